"""The operator's page: prices, revenue, payouts and the audit."""

from gainmarket import Operator

from .charts import spread_chart, sums_chart
from .page import latest, on_wall_clock, ranked, records, render, total


def operator_report(
    operator: Operator,
    *,
    title: str | None = None,
    credit: str | None = None,
    timezone: str | None = None,
) -> str:
    """The whole market as an HTML page. Making it runs an audit."""
    sales = on_wall_clock(operator.sales(), timezone)
    buyers = (
        {"name": name, "orders": len(own), "gain": own.gain.mean(), "paid": total(own.payment)}
        for name, own in sales.groupby("account")
    )
    return render(
        "operator",
        title=title,
        credit=credit,
        timezone=timezone,
        status=operator.status(),
        audit=operator.audit(),
        price_chart=spread_chart("Price offered", sales, "price"),
        revenue_chart=sums_chart("Revenue", sales, "payment"),
        sellers=ranked((row for row in records(operator.accounts()) if row["earned"]), "earned"),
        buyers=ranked(buyers, "paid"),
        order_count=len(sales),
        latest=latest(sales),
    )
