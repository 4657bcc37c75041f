"""A buyer's page: predictions against the baseline and what happened, gain, and spending."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gainmarket import Buyer, InvalidInputError
from gainmarket.shared.tables import as_frame

from .charts import spread_chart, sums_chart
from .forecasts import forecasts_of
from .page import latest, on_wall_clock, render, total

# Each order takes a call to fetch, so more would make the report slow.
_MOST_ORDERS_CHARTED = 200


def buyer_report(
    buyer: Buyer,
    *,
    actuals: "pd.Series[Any] | str | os.PathLike[str] | None" = None,
    order_ids: Sequence[str] | None = None,
    title: str | None = None,
    credit: str | None = None,
    timezone: str | None = None,
) -> str:
    """A buyer's orders as an HTML page.

    Args:
        actuals: What happened: a Series on times, or a file with one column. It is not sent.
        order_ids: The orders whose predictions to chart. By default, the latest 200.
    """
    outcomes = None if actuals is None else _one_series(actuals)
    orders = on_wall_clock(buyer.orders(), timezone)
    charted = orders.index[-_MOST_ORDERS_CHARTED:] if order_ids is None else order_ids
    purchases = sorted(map(buyer.order, charted), key=lambda purchase: purchase.time)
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
        forecasts=forecasts_of(purchases, outcomes),
        was_given_actuals=outcomes is not None,
        gain_chart=spread_chart("Gain", orders, "gain", as_percent=True),
        spending_chart=sums_chart("Spending", orders, "payment"),
        latest=latest(orders),
    )


def _one_series(actuals: object) -> "pd.Series[Any]":
    frame = as_frame(actuals, None, field="actuals", classes=True)
    if frame.shape[1] != 1:
        raise InvalidInputError(
            f"The actual values have {frame.shape[1]} columns. Pass only the predicted one.",
            field="actuals",
        )
    column = frame.iloc[:, 0]
    return column[~column.isin([np.inf, -np.inf])]
