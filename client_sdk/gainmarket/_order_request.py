"""A buyer's arguments, checked and turned into the parts of a purchase."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, timedelta
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ._files import ZONE_WAS_STATED
from ._flow import new_request_id
from ._given_times import wanted_times
from ._indicators import with_indicators
from .errors import InvalidInputError
from .shared import wire
from .shared.money import Money, to_millionths
from .shared.options import OPTIONS, tables_in
from .shared.rhythm import TOMORROW, Horizon, times_ahead
from .shared.series import Series, Times, Values, check_name
from .shared.tables import (
    CheckedTable,
    Table,
    as_frame,
    as_times,
    numbers,
    tidy_series,
    to_micros,
    zone_name,
)
from .v1 import buyer_pb2 as pb

_TASKS = {"regression": pb.TASK_REGRESSION, "classification": pb.TASK_CLASSIFICATION}
# Labels of these kinds, as pandas infers them, are classes.
_CLASS_KINDS = ("boolean", "string", "categorical")


@dataclass(frozen=True)
class Witnessed:
    """Stands in for a buyer's labels: a series that a witness has granted. See `Buyer.grants`.

    Attributes:
        witness: The name of the witness's account.
        series: The name of its stream.
    """

    witness: str
    series: str


@dataclass(frozen=True)
class OrderRequest:
    """An order that has passed the client's checks, ready to send.

    Attributes:
        name: The labels' name, which the predictions take.
        wanted: The times to predict, as the buyer gave them, or `None` if the market finds them.
        wanted_micros: The instants of those times.
        tables: The options that are data, such as the features, by name.
    """

    labels: Series
    name: Any
    wanted: pd.DatetimeIndex | None
    wanted_micros: Times
    tables: Mapping[str, CheckedTable]
    terms: pb.Terms

    def parts(
        self, kind: type[pb.PurchaseRequest | pb.EstimateRequest | pb.BacktestRequest]
    ) -> Iterator[Any]:
        """The order as messages that each fit the size limit. The terms come last."""
        yield from data_parts(kind, self.labels, self.tables)
        for rows in wire.row_chunks(len(self.wanted_micros)):
            part = kind()
            wire.put_times(part.predict_at, self.wanted_micros[rows])
            yield part
        yield kind(terms=self.terms)


def data_parts(
    kind: type[Any], labels: Series, tables: Mapping[str, CheckedTable]
) -> Iterator[Any]:
    for rows in wire.row_chunks(len(labels)):
        part = kind()
        wire.put_times(part.labels.times, labels.times[rows])
        wire.put_values(part.labels.values, labels.values[rows])
        yield part
    for name, table in tables.items():
        for times, columns in table.chunks():
            part = kind()
            wire.put_frame(getattr(part, name), times, columns)
            yield part


def order_request(
    labels: Table | Witnessed,
    zone: str | None,
    *,
    predict_at: Any,
    horizon: Horizon | None,
    options: Mapping[str, Any],
) -> OrderRequest:
    tables = tables_in(options)
    task = options.get("task")
    if isinstance(labels, Witnessed):
        request = _on_witnessed_labels(labels, zone, predict_at, horizon, tables, task)
    else:
        request = _on_own_labels(labels, zone, predict_at, horizon, tables, task)
    for name, option in OPTIONS.items():
        if options.get(name) is not None:
            fields = option.kind.to_terms(options[name], name, request.terms.timezone)
            request.terms.MergeFrom(pb.Terms(**fields))
    return request


def _on_witnessed_labels(
    labels: Witnessed,
    zone: str | None,
    predict_at: Any,
    horizon: Horizon | None,
    tables: Mapping[str, Table],
    task: str | None,
) -> OrderRequest:
    _check_one_is_given(predict_at, horizon)
    names = [check_name(str(name), field="labels") for name in (labels.witness, labels.series)]
    terms = pb.Terms(
        task=_TASKS[_task_of(pd.Series(dtype=float), task)],
        witnessed_labels=pb.WitnessedLabels(witness=names[0], series=names[1]),
    )
    wanted = None if predict_at is None else wanted_times(predict_at)
    in_zone = as_times(pd.DatetimeIndex([]) if wanted is None else wanted, zone, field="predict_at")
    terms.timezone = zone_name(in_zone.tz, field="predict_at")
    terms.MergeFrom(horizon_terms(horizon))
    # The market refuses features on such labels, and says why.
    own = {name: _own_table(table, zone, pd.DataFrame(), name) for name, table in tables.items()}
    return OrderRequest(
        labels=Series.joined([]),
        name=labels.series,
        wanted=wanted,
        wanted_micros=to_micros(in_zone, field="predict_at"),
        tables={name: CheckedTable.of(table, field=name) for name, table in own.items()},
        terms=terms,
    )


def _on_own_labels(
    labels: Table,
    zone: str | None,
    predict_at: Any,
    horizon: Horizon | None,
    tables: Mapping[str, Table],
    task: str | None,
) -> OrderRequest:
    frame = as_frame(labels, zone, field="labels", classes=_may_be_classes(labels, task))
    if frame.shape[1] != 1:
        raise InvalidInputError(
            f"The table has {frame.shape[1]} columns. Give only the one to predict. To order "
            "several series at once, use buy_many.",
            field="labels",
        )
    column = frame.iloc[:, 0]
    index = pd.DatetimeIndex(frame.index)
    task = _task_of(column, task)
    classes: list[wire.ClassName] = []
    if task == "classification":
        values, classes = _encode_classes(column)
    else:
        values = numbers(column, field="labels")
    series = tidy_series(index, to_micros(index, field="labels"), values, field="labels")

    _check_one_is_given(predict_at, horizon)
    is_tomorrow = isinstance(horizon, str) and horizon == TOMORROW
    if horizon is not None and not is_tomorrow:
        predict_at = times_ahead(index, ~np.isnan(values), horizon)
    wanted = index[:0] if is_tomorrow else wanted_times(predict_at)
    # Times written as a file writes its own are on that file's clock.
    file_zone = index.tz if frame.attrs.get(ZONE_WAS_STATED) else None
    wanted_in_zone = as_times(wanted, zone or file_zone, field="predict_at")
    own = {name: _own_table(table, zone, frame, name) for name, table in tables.items()}
    _check_zones_agree(wanted_in_zone, index, subject="The times to predict", field="predict_at")
    for name, table in own.items():
        _check_zones_agree(table.index, index, subject=f"The {name}", field=name)
    terms = pb.Terms(
        task=_TASKS[task],
        classes=map(wire.class_message, classes),
        timezone=zone_name(index.tz, field="labels"),
    )
    terms.MergeFrom(horizon_terms(horizon if is_tomorrow else None))
    return OrderRequest(
        labels=series,
        name=labels.name if isinstance(labels, pd.Series) else column.name,
        wanted=None if is_tomorrow else wanted,
        wanted_micros=to_micros(wanted_in_zone, field="predict_at"),
        tables={name: CheckedTable.of(table, field=name) for name, table in own.items()},
        terms=terms,
    )


def _check_one_is_given(predict_at: Any, horizon: Horizon | None) -> None:
    if predict_at is None and horizon is None:
        raise InvalidInputError(
            "Nothing says which times to predict. Give either predict_at or horizon.",
            field="predict_at",
        )
    if predict_at is not None and horizon is not None:
        raise InvalidInputError(
            "Give either predict_at or horizon, but not both.", field="predict_at"
        )


def _may_be_classes(labels: Table, task: str | None) -> bool:
    if task is None and isinstance(labels, pd.DataFrame | pd.Series):
        kinds = labels.dtypes if isinstance(labels, pd.DataFrame) else [labels.dtype]
        return not any(kind.kind in "iuf" for kind in kinds)
    return task == "classification"


def baseline_frame(table: Table, zone: str | None, *, is_excerpt: bool = False) -> pd.DataFrame:
    frame = as_frame(table, zone, field="baseline", is_excerpt=is_excerpt)
    if frame.shape[1] != 1:
        raise InvalidInputError(
            f"The table has {frame.shape[1]} columns. Give only your forecasts of the labels.",
            field="baseline",
        )
    if frame.empty:
        raise InvalidInputError("There are no forecasts. Give some, or None.", field="baseline")
    return frame.set_axis(["baseline"], axis=1)


def _own_table(table: Table, zone: str | None, labels: pd.DataFrame, field: str) -> pd.DataFrame:
    if field == "baseline":
        frame = baseline_frame(table, zone)
    else:
        frame = with_indicators(as_frame(table, zone, field=field, classes=True))
    # A heading such as "time (UTC)" says no more than is assumed of times without a zone.
    label_zone = pd.DatetimeIndex(labels.index).tz
    table_zone = pd.DatetimeIndex(frame.index).tz
    if label_zone is None and table_zone == UTC and frame.attrs.get(ZONE_WAS_STATED):
        return frame.tz_localize(None)
    if table_zone is None and label_zone == UTC and labels.attrs.get(ZONE_WAS_STATED):
        return frame.tz_localize(UTC)
    return frame


def bid_terms(
    bid: Money | None, max_spend: Money | None, name: str | None, request_id: str | None
) -> pb.Terms:
    """The terms that a purchase has and an estimate lacks."""
    if bid is None:
        raise InvalidInputError(
            "The bid is missing. Give the amount that a gain of 1 is worth to you.", field="bid"
        )
    terms = pb.Terms(
        request_id=new_request_id(request_id),
        bid_millionths=to_millionths(bid, field="bid", exact=False),
        name="" if name is None else check_name(str(name), field="name"),
    )
    if max_spend is not None:
        terms.max_spend_millionths = to_millionths(max_spend, field="max_spend", exact=False)
    return terms


def horizon_terms(horizon: Horizon | None) -> pb.Terms:
    """The terms that leave it to the market to find the times."""
    if isinstance(horizon, Integral):
        # The market refuses what is too long, in words.
        return pb.Terms(horizon_steps=min(max(int(horizon), 0), sys.maxsize))
    if isinstance(horizon, timedelta):
        return pb.Terms(horizon_length=f"{horizon // timedelta(microseconds=1)}us")
    return pb.Terms() if horizon is None else pb.Terms(horizon_length=str(horizon))


def _task_of(labels: "pd.Series[Any]", given: str | None) -> str:
    if given is None:
        are_classes = pd.api.types.infer_dtype(labels) in _CLASS_KINDS
        return "classification" if are_classes else "regression"
    if not isinstance(given, str) or given not in _TASKS:
        raise InvalidInputError(
            f"The task {given!r:.40} is unknown. Choose from {', '.join(_TASKS)}.", field="task"
        )
    return given


def _check_zones_agree(
    times: "pd.Index[Any]", label_times: pd.DatetimeIndex, *, subject: str, field: str
) -> None:
    if len(times) and (pd.DatetimeIndex(times).tz is None) != (label_times.tz is None):
        raise InvalidInputError(
            f"{subject} and the labels must both have a time zone or both lack one. "
            "To set the zone, use tz_localize(), or give the client timezone=.",
            field=field,
        )


def _encode_classes(column: "pd.Series[Any]") -> tuple[Values, list[wire.ClassName]]:
    codes, found = pd.factorize(column, sort=True)
    names = [name.item() if isinstance(name, np.generic) else name for name in found]
    if len(names) < 2:
        raise InvalidInputError(
            f"The labels are constant. Send labels with 2 to {wire.MOST_CLASSES} classes.",
            field="labels",
        )
    if len(names) > wire.MOST_CLASSES:
        raise InvalidInputError(
            f"The labels have {len(names):,} classes, and classification takes 2 to "
            f'{wire.MOST_CLASSES}. Merge the rare classes, or give task="regression" for numbers.',
            field="labels",
        )
    for name in names:
        overflows_int64 = isinstance(name, int) and abs(name) >= 2**63
        if not isinstance(name, wire.ClassName) or overflows_int64:
            raise InvalidInputError(
                f"The labels have a class of type {type(name).__name__} that cannot be sent. "
                "Convert them to text with astype(str).",
                field="labels",
            )
    return np.where(codes < 0, np.nan, codes), names
