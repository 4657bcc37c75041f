"""A buyer's orders by name. Each name is a series of its own, with its own actual values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

import pandas as pd

from gainmarket import Purchase
from gainmarket.shared.outcomes import outcomes_by_name
from gainmarket.shared.scoring import overall
from gainmarket.shared.tables import Table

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
    def realised(self) -> float | None:
        """The gain that came true in the orders that are charted, if that is known."""
        gain = float(overall([score for its in self.forecasts for score in its.scores])["realised"])
        return None if math.isnan(gain) else gain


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
    outcomes = {} if actuals is None else outcomes_by_name(actuals, charted, None, field="actuals")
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
