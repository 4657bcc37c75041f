"""What the operator sees: orders, revenue, the price, waiting divisions and the audit."""

from collections.abc import Callable

import pandas as pd
from flask import Response, render_template, url_for

from gainmarket import Audit, Operator

from ..reports.charts import spread_chart, sums_chart
from ..reports.page import latest, on_wall_clock
from .cache import Cached, History
from .downloads import download
from .forms import Done, Pages
from .listing import NEWEST_FIRST, listing

# An order that is billed on outcomes gets its payment later. This is how soon an old one shows it.
_RECHECK_SECONDS = 300
# An audit reads the whole journal, so one is kept this long unless the operator asks for another.
_AUDIT_SECONDS = 600
# In seconds: how long a page waits for an audit before it says that one is running.
_AUDIT_PATIENCE = 1


class OperatorPages:
    """`sales` is the history of the whole market's orders."""

    def __init__(
        self, operator: Operator, timezone: str | None, clock: Callable[[], float]
    ) -> None:
        self._operator = operator
        self._timezone = timezone
        self._clock = clock
        self._status = Cached(operator.status)
        self._audit = Cached(self._run_audit, _AUDIT_SECONDS)
        self.sales = History(
            lambda count: operator.sales(latest=count).reset_index(), ["order_id"], _RECHECK_SECONDS
        )

    def add_to(self, pages: Pages) -> None:
        pages.add("/", self.home)
        pages.add("/orders", self.orders)
        pages.add("/orders.csv", self.orders_csv)
        pages.add("/audit", self.audit, audit=self._audit_again)

    def home(self) -> str:
        status = self._status.get()
        history = self.sales.read()
        sales = on_wall_clock(history.frame, self._timezone)
        return render_template(
            "operator/home.html",
            status=status,
            audited=self._audit.get_within(_AUDIT_PATIENCE),
            history=history,
            orders=latest(history.frame),
            price_chart=spread_chart("Price offered", sales, "price"),
            revenue_chart=sums_chart("Revenue", sales, "payment"),
        )

    def orders(self) -> str:
        history = self.sales.read()
        orders = listing(history.frame, ["account", "order_id"], NEWEST_FIRST)
        return render_template("operator/orders.html", history=history, orders=orders)

    def orders_csv(self) -> Response:
        return download("orders", self._operator.sales().reset_index(), self._timezone)

    def audit(self) -> str:
        return render_template(
            "operator/audit.html",
            status=self._status.get(),
            audited=self._audit.get_within(_AUDIT_PATIENCE),
        )

    def _audit_again(self) -> Done:
        self._audit.forget()
        return Done(url_for("audit"), "A new audit was started.")

    def _run_audit(self) -> tuple[Audit, pd.Timestamp]:
        started = pd.Timestamp(int(self._clock()), unit="s", tz="UTC")
        return self._operator.audit(), started
