"""A buyer's page: predictions against the baseline and what happened, gain, and spending."""

from collections.abc import Sequence

import pandas as pd

from gainmarket import Buyer, NotFoundError
from gainmarket.shared.tables import Table

from .charts import spread_chart, sums_chart
from .named_series import latest_of_each, named_series
from .page import latest, on_wall_clock, render, total


def buyer_report(
    buyer: Buyer,
    *,
    actuals: Table | None = None,
    order_ids: Sequence[str] | None = None,
    names: str | Sequence[str] | None = None,
    title: str | None = None,
    credit: str | None = None,
    timezone: str | None = None,
) -> str:
    """A buyer's orders as an HTML page. The orders of each name are drawn as one series.

    Args:
        actuals: What happened, which is not sent: a Series on times, or a file with one column.
            For several names, any table of many series that `Buyer.buy_many` takes.
        order_ids: The orders whose predictions to chart. By default, each name's latest.
        names: Report only on the orders of these names.
    """
    orders = on_wall_clock(_of_names(buyer.orders(), names), timezone)
    charted = latest_of_each(orders) if order_ids is None else order_ids
    series = named_series(orders, list(map(buyer.order, charted)), actuals)
    return render(
        "buyer",
        title=title,
        credit=credit,
        timezone=timezone,
        balance=buyer.balance(),
        spent=total(orders.payment),
        order_count=len(orders),
        free_count=int((orders.payment == 0).sum()),
        mean_gain=orders.gain.mean() if len(orders) else None,
        forecasts=[forecast for its in series if not its.name for forecast in its.forecasts],
        named=[its for its in series if its.name and its.forecasts],
        uncharted=[its for its in series if its.name and not its.forecasts],
        was_given_actuals=actuals is not None,
        gain_chart=spread_chart("Gain", orders, "gain", as_percent=True),
        spending_chart=sums_chart("Spending", orders, "payment"),
        latest=latest(orders),
    )


def _of_names(orders: pd.DataFrame, names: str | Sequence[str] | None) -> pd.DataFrame:
    if names is None:
        return orders
    wanted = [names] if isinstance(names, str) else list(map(str, names))
    if unknown := sorted(set(wanted) - set(orders["name"])):
        raise NotFoundError(
            f"You have no order named {unknown[0]!r}. List your orders to find the names.",
            field="names",
        )
    return orders[orders["name"].isin(wanted)]
