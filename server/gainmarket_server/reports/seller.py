"""A seller's page: what each stream earned, and why."""

import math
from typing import Any

import pandas as pd

from gainmarket import Seller

from .charts import spread_chart, sums_chart
from .page import latest, on_wall_clock, ranked, render, total


def seller_report(
    seller: Seller,
    *,
    title: str | None = None,
    credit: str | None = None,
    timezone: str | None = None,
) -> str:
    """A seller's earnings as an HTML page."""
    statement = on_wall_clock(seller.statement(), timezone)
    on_sale = seller.streams()
    payouts = {str(name): rows for name, rows in statement.groupby("stream")}
    streams = (
        {"name": name, "on_sale": name in on_sale.index, **_earnings(payouts.get(name))}
        for name in sorted({*payouts, *on_sale.index})
    )
    orders = statement.groupby("order_id").agg(time=("time", "first"), share=("share", "sum"))
    return render(
        "seller",
        title=title,
        credit=credit,
        timezone=timezone,
        balance=seller.balance(),
        earned=total(statement.earned),
        withheld=total(statement.withheld),
        order_count=len(orders),
        stream_count=len(on_sale),
        value_count=int(on_sale["rows"].sum()),
        earnings_chart=sums_chart("Earnings", statement, "earned"),
        share_chart=spread_chart("Share of each order", orders, "share", as_percent=True),
        streams=ranked(streams, "earned"),
        rules=sorted(set(statement.rule)),
        payout_count=len(statement),
        latest=latest(statement),
    )


def _earnings(payouts: pd.DataFrame | None) -> dict[str, Any]:
    if payouts is None:
        return {"orders": 0, "earned": total([]), "withheld": total([])}
    return {
        "orders": len(payouts),
        "earned": total(payouts.earned),
        "withheld": total(payouts.withheld),
        "share": payouts.share.mean(),
        # Each order is sampled apart from the others, so their errors add in squares.
        "share_error": math.hypot(*payouts.share_error) / len(payouts),
    }
