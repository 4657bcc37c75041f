"""A buyer's arguments, checked and turned into the parts of a purchase."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from .errors import InvalidInputError
from .shared import wire
from .shared.series import Series, Times, Values, check_name, tidy
from .shared.tables import CheckedTable, Table, as_frame, as_times, numbers, to_micros, zone_name
from .v1 import buyer_pb2 as pb

Horizon = int | str | timedelta
"""A number of the labels' own steps, or a length of time such as "6h"."""

_TASKS = {"regression": pb.TASK_REGRESSION, "classification": pb.TASK_CLASSIFICATION}
_NAMED_KINDS = ("boolean", "string", "categorical")
_LONGEST_HORIZON = 1_000_000


@dataclass(frozen=True)
class OrderRequest:
    """`wanted` is the times as the buyer gave them, and `wanted_micros` their instants."""

    labels: Series
    name: Any
    wanted: pd.DatetimeIndex
    wanted_micros: Times
    features: CheckedTable | None
    terms: pb.Terms

    def parts(self, kind: type[pb.PurchaseRequest | pb.EstimateRequest]) -> Iterator[Any]:
        for rows in wire.row_chunks(len(self.labels)):
            part = kind()
            wire.put_times(part.labels.times, self.labels.times[rows])
            wire.put_values(part.labels.values, self.labels.values[rows])
            yield part
        for times, columns in self.features.chunks() if self.features else ():
            part = kind()
            wire.put_frame(part.features, times, columns)
            yield part
        for rows in wire.row_chunks(len(self.wanted_micros)):
            part = kind()
            wire.put_times(part.predict_at, self.wanted_micros[rows])
            yield part
        yield kind(terms=self.terms)


def order_request(
    labels: Table,
    zone: str | None,
    *,
    predict_at: Any,
    horizon: Horizon | None,
    features: Table | None,
    task: str | None,
    metric: str | None,
    quantile: float | None,
    model: str | None,
    model_params: Mapping[str, float] | None,
) -> OrderRequest:
    frame = as_frame(labels, zone, field="labels", classes=task == "classification")
    if frame.shape[1] != 1:
        raise InvalidInputError(
            f"has {frame.shape[1]} columns; pick the one to predict", field="labels"
        )
    column, index = frame.iloc[:, 0], pd.DatetimeIndex(frame.index)
    if task is None:
        is_named = pd.api.types.infer_dtype(column) in _NAMED_KINDS
        task = "classification" if is_named else "regression"
    if not isinstance(task, str) or task not in _TASKS:
        raise InvalidInputError(
            f"{task!r:.40} is unknown; choose from {', '.join(_TASKS)}", field="task"
        )
    classes: list[wire.ClassName] = []
    if task == "classification":
        values, classes = _encode_classes(column)
    else:
        values = numbers(column, field="labels")
    series = tidy(to_micros(index, field="labels"), values, field="labels")

    if (predict_at is None) == (horizon is None):
        raise InvalidInputError("give either this or horizon", field="predict_at")
    if horizon is not None:
        predict_at = _times_ahead(index, index[~np.isnan(values)], horizon)
    wanted = _wanted_times(predict_at)
    placed = as_times(wanted, zone, field="predict_at")
    own = None if features is None else as_frame(features, zone, field="features")
    for name, times in (("predict_at", placed), ("features", index if own is None else own.index)):
        if len(times) and (pd.DatetimeIndex(times).tz is None) != (index.tz is None):
            raise InvalidInputError(
                "and the labels must both have a time zone or both lack one; use tz_localize(), "
                "or give the client timezone=",
                field=name,
            )
    terms = pb.Terms(
        task=_TASKS[task],
        classes=map(wire.class_message, classes),
        metric=_name(metric, "metric"),
        quantile=optional_number(quantile, "quantile"),
        model=_name(model, "model"),
        model_params=_parameters(model_params),
        timezone=zone_name(index.tz, field="labels"),
    )
    return OrderRequest(
        series,
        labels.name if isinstance(labels, pd.Series) else column.name,
        wanted,
        to_micros(placed, field="predict_at"),
        None if own is None else CheckedTable.of(own, field="features"),
        terms,
    )


def optional_number(value: object, field: str) -> float | None:
    if value is not None and not isinstance(value, Real):
        raise InvalidInputError(f"{value!r:.40} is not a number; give one", field=field)
    return None if value is None else float(value)


def _name(value: object, field: str) -> str:
    if value is not None and not isinstance(value, str):
        raise InvalidInputError(
            f"is a {type(value).__name__}; give a name, since no code is sent to the market",
            field=field,
        )
    return check_name(value, field=field) if value else ""


def _parameters(given: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(given or {}, Mapping) or not all(
        isinstance(v, Real) for v in (given or {}).values()
    ):
        raise InvalidInputError('must map names to numbers: {"max_depth": 3}', field="model_params")
    return {str(key): float(value) for key, value in (given or {}).items()}


def _encode_classes(column: "pd.Series[Any]") -> tuple[Values, list[wire.ClassName]]:
    codes, found = pd.factorize(column, sort=True)
    names = [name.item() if isinstance(name, np.generic) else name for name in found]
    if not 2 <= len(names) <= wire.MOST_CLASSES:
        problem = "are constant" if len(names) < 2 else f"have {len(names):,} classes"
        raise InvalidInputError(
            f"{problem}; classification needs 2 to {wire.MOST_CLASSES} classes", field="labels"
        )
    for name in names:
        if not isinstance(name, wire.ClassName) or (isinstance(name, int) and abs(name) >= 2**63):
            raise InvalidInputError(
                f"has a class of type {type(name).__name__}; use astype(str)", field="labels"
            )
    return np.where(codes < 0, np.nan, codes), names


def _wanted_times(times: Any) -> pd.DatetimeIndex:
    if isinstance(times, str | date | np.datetime64 | pd.Period):
        times = [times]
    elif hasattr(times, "to_pandas"):
        times = times.to_pandas()
    try:
        index = pd.Index(times)
        if index.inferred_type == "string":
            index = pd.to_datetime(index, format="ISO8601")
    except (TypeError, ValueError):
        raise InvalidInputError(
            "is not a list of times; give a DatetimeIndex, or text like 2024-01-31 18:00",
            field="predict_at",
        ) from None
    return as_times(index, None, field="predict_at")


def _times_ahead(
    index: pd.DatetimeIndex, labelled: pd.DatetimeIndex, horizon: Horizon
) -> pd.DatetimeIndex:
    """The labels' own rhythm, carried on past the last one that has a value."""
    times = index.unique().sort_values()
    if len(times) < 3 or not len(labelled):
        raise InvalidInputError("too few to show their spacing; send more", field="labels")
    step, last = _spacing(times), labelled.max()
    try:
        if isinstance(horizon, Integral):
            count, end = int(horizon), None
        else:
            length: Any = to_offset(horizon) if isinstance(horizon, str) else horizon
            end = last + length
            count = (end - last) // (times[1:] - times[:-1])[-200:].min() + 1
        if not 0 < count <= _LONGEST_HORIZON:
            raise ValueError
        ahead = pd.date_range(last, periods=count + 1, freq=step, name=index.name)
        ahead = ahead[ahead > last][:count]
        ahead = ahead if end is None else ahead[ahead <= end]
        if not len(ahead):
            raise ValueError
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(
            f"{horizon!r:.40} is not 1 to {_LONGEST_HORIZON:,} of the labels' steps; give a count "
            'such as 6, or a length such as "6h"',
            field="horizon",
        ) from None
    return ahead


def _spacing(times: pd.DatetimeIndex) -> Any:
    """The usual step between the latest times, as a calendar has it. Gaps do not hide it."""
    times = times[-200:]
    wall = times.tz_localize(None)
    step = pd.Timedelta(pd.Series(wall[1:] - wall[:-1]).mode().iloc[0])
    months = round(step.days / 30.4)
    if months and wall.is_month_end.all():
        return pd.offsets.MonthEnd(months)
    if months and (wall.day == wall[0].day).all():
        return pd.DateOffset(months=months)
    if step.days and step == pd.Timedelta(days=step.days):
        is_business = step.days == 1 and len(wall) > 10 and (wall.day_of_week < 5).all()
        return pd.offsets.BDay() if is_business else pd.DateOffset(days=step.days)
    return step
