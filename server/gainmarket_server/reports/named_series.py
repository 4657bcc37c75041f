"""A buyer's orders by name. Each name is a series of its own, with its own actual values."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from gainmarket import InvalidInputError, Purchase
from gainmarket.shared.many_series import split_series
from gainmarket.shared.tables import Table, as_frame

from .forecasts import Forecast, forecasts_of
from .page import total

# Each order takes a call to fetch, so more would make the report slow: of one name, and in all.
_MOST_ORDERS_A_NAME = 200
_MOST_ORDERS = 1000
# Each name adds a line to the page, and some kilobytes of chart.
_MOST_NAMES = 500


@dataclass(frozen=True)
class NamedSeries:
    """All the orders of one name. Those without a name have the empty one."""

    name: str
    order_count: int
    mean_gain: float
    paid: Decimal
    forecasts: list[Forecast]

    @property
    def cut(self) -> float | None:
        """The fraction of the baseline's error that the predictions removed, if that is known."""
        return next((its.score.cut for its in self.forecasts if its.score), None)


def latest_of_each(orders: pd.DataFrame) -> list[str]:
    """The ids of the orders to chart. Of too many names, those that paid most have some."""
    paid = orders.groupby("name", sort=False).payment.agg(total)
    names = sorted(paid.index, key=lambda name: (name != "", -paid[name]))[:_MOST_NAMES]
    each = min(_MOST_ORDERS_A_NAME, _MOST_ORDERS // max(1, len(names)))
    return list(orders[orders["name"].isin(names)].groupby("name").tail(each).index)


def named_series(
    orders: pd.DataFrame, purchases: Sequence[Purchase], actuals: Table | None
) -> list[NamedSeries]:
    """For each name in `orders`, those that paid most first. `purchases` are the ones to chart."""
    charted: dict[str, list[Purchase]] = {}
    for purchase in sorted(purchases, key=lambda purchase: purchase.time):
        charted.setdefault(purchase.name, []).append(purchase)
    outcomes = {} if actuals is None else _outcomes(actuals, charted)
    series = [
        NamedSeries(
            name=str(name),
            order_count=len(its),
            mean_gain=its.gain.mean(),
            paid=total(its.payment),
            forecasts=forecasts_of(charted.get(str(name), []), outcomes.get(str(name))),
        )
        for name, its in orders.groupby("name", sort=False)
    ]
    return sorted(series, key=lambda its: -its.paid)


def actuals_by_name(actuals: Table) -> dict[str, "pd.Series[Any]"]:
    """Each series of a table, less any that cannot be read, unless none can."""
    given = _each_given(actuals)
    readable = {name: its for name, its in given.items() if not isinstance(its, InvalidInputError)}
    return {name: _one_series(its) for name, its in (readable or given).items()}


def _outcomes(actuals: Table, names: Collection[str]) -> dict[str, "pd.Series[Any]"]:
    """A lone series needs no name if there is no doubt what it is of."""
    given = _each_given(actuals)
    matched = {name: given[name] for name in names if name in given}
    if not matched and len(given) == 1 and (len(names) == 1 or "" in names):
        matched = dict.fromkeys([""] if "" in names else names, *given.values())
    if names and not matched:
        raise InvalidInputError(
            f"The actual values have {len(given)} column{'s' if len(given) > 1 else ''}, and none "
            "is named as an order is. Name them so, or pass one series and report on one name.",
            field="actuals",
        )
    return {name: _one_series(its) for name, its in matched.items()}


def _each_given(actuals: Table) -> Mapping[str, Any]:
    # A file's column of words is read as classes, as a table's is.
    task = "classification" if isinstance(actuals, str | os.PathLike) else None
    try:
        return split_series(actuals, None, task)
    except InvalidInputError as error:
        error.field = "actuals"
        raise


def _one_series(given: Any) -> "pd.Series[Any]":
    if isinstance(given, InvalidInputError):
        given.field = "actuals"
        raise given
    column = as_frame(given, None, field="actuals", classes=True).iloc[:, 0]
    return column[~column.isin([np.inf, -np.inf])]
