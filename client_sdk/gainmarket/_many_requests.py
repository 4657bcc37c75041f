"""The arguments of a call on many series, turned into one order's request for each."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import pandas as pd

from ._order_request import OrderRequest, order_request
from ._warnings import warn
from .errors import FailedSeriesWarning, InvalidInputError, MarketError
from .shared.many_series import by_name, rows_by_name, split_series
from .shared.options import OPTIONS, tables_in
from .shared.series import check_name
from .shared.tables import Table, as_frame, to_pandas

# A warning names no more. The result has them all.
_MOST_NAMED = 3


def order_requests(
    labels: Table, zone: str | None, *, predict_at: Any, horizon: Any, options: Mapping[str, Any]
) -> dict[str, OrderRequest | MarketError]:
    """By name, in the table's order. A series that cannot be ordered is given as its error."""
    series = split_series(labels, zone, options.get("task"))
    if not series:
        raise InvalidInputError("There are no series. Give at least one.", field="labels")
    # The first series would use an iterator up.
    options = {field: list(v) if isinstance(v, Iterator) else v for field, v in options.items()}
    options |= {field: _split_table(table, field) for field, table in tables_in(options).items()}
    if (baseline := options.get("baseline")) is not None:
        options["baseline"] = _each_baseline(baseline, series, zone)
    times = _for_each(predict_at, series, "predict_at")
    horizons = _for_each(horizon, series, "horizon")
    by_series = {
        field: _for_each(value, series, field)
        for field, value in options.items()
        if OPTIONS[field].by_series
    }
    requests: dict[str, OrderRequest | MarketError] = {}
    for name, its_labels in series.items():
        if isinstance(its_labels, MarketError):
            requests[name] = its_labels
            continue
        its_own = {field: values.get(name) for field, values in by_series.items()}
        try:
            check_name(name, field="labels")
            requests[name] = order_request(
                its_labels,
                zone,
                predict_at=times.get(name),
                horizon=horizons.get(name),
                options=options | its_own,
            )
        except InvalidInputError as error:
            requests[name] = error
    return requests


def report_failures(failures: Mapping[str, MarketError], series: int, outcome: str) -> None:
    """Raise the first if all of so many series failed, and otherwise warn of any."""
    if len(failures) == series:
        name, error = next(iter(failures.items()))
        if any(str(other) != str(error) for other in failures.values()):
            error.add_note(f"That is for {name!r}. All {series:,} series failed.")
        raise error
    if failures:
        named = [f"{name!r} ({error})" for name, error in list(failures.items())[:_MOST_NAMED]]
        warn(
            f"{len(failures):,} of the {series:,} series {outcome}: {'; '.join(named)}. "
            "The result's failures has each one's error.",
            FailedSeriesWarning,
        )


def _for_each(argument: Any, names: Collection[str], field: str) -> dict[str, Any]:
    if not isinstance(argument, Mapping):
        return dict.fromkeys(names, argument)
    values = by_name(argument.items(), field=field)
    strays = [name for name in values if name not in names]
    # Unless a series goes without, the strays are spare entries and not misspelt names.
    if strays and any(name not in values for name in names):
        warn(f"In {field}, {strays[0]!r} names no series of the labels, and is not used.")
    return values


def _each_baseline(baseline: Any, names: Collection[str], zone: str | None) -> Any:
    """A wide table has a column of forecasts for each series, under its name."""
    if isinstance(baseline, Mapping):
        return baseline
    frame = as_frame(baseline, zone, field="baseline")
    by_series = by_name(frame.items(), field="baseline")
    return by_series if len(by_series) > 1 or by_series.keys() & names else frame


def _split_table(table: Any, field: str) -> Any:
    """A table with the column `unique_id` holds each series' own rows."""
    if isinstance(table, Mapping) or not hasattr(table, "shape"):
        return table
    frame = to_pandas(table, field=field)
    if "unique_id" in frame.index.names:
        frame = frame.reset_index("unique_id")
    if "unique_id" not in frame.columns:
        return frame
    if "ds" in frame.columns:
        frame = frame.set_index("ds")
    own: pd.DataFrame = frame.drop(columns="unique_id")
    rows = rows_by_name(frame[["unique_id"]], field=field)
    return {name: own.iloc[its] for name, its in rows.items()}
