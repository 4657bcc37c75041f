"""What a buyer sees: forecasts by name, orders and their bills, and subscriptions."""

import functools
from typing import Any

import pandas as pd
from flask import Response, render_template, request, url_for

from gainmarket import Buyer, NotFoundError, Purchase

from ..reports.charts import spread_chart, sums_chart
from ..reports.forecasts import forecasts_of
from ..reports.page import latest, on_wall_clock, records, total
from . import forms
from .cache import History
from .downloads import download, download_predictions
from .forms import Done, Pages
from .listing import NEWEST_FIRST, Sort, listing, matching
from .outcomes import Outcomes

# Each order takes a call to fetch and some milliseconds to join. This is three days of hourly ones.
_MOST_ORDERS_CHARTED = 72
# Those of a few names, so that a page that refreshes itself fetches only the new ones.
_PURCHASES_KEPT = 4 * _MOST_ORDERS_CHARTED
# An order that is billed on outcomes gets its payment later. This is how soon an old one shows it.
_RECHECK_SECONDS = 300
_NAME_SORTS = {
    "latest": Sort("Latest first", "time"),
    "paid": Sort("Paid most", "paid"),
    "gain": Sort("Highest gain", "gain"),
    "name": Sort("By name", "name", ascending=True),
}


class BuyerPages:
    """A name is given in the address. The empty one is that of the orders without a name."""

    def __init__(self, buyer: Buyer, outcomes: Outcomes, timezone: str | None) -> None:
        self._buyer = buyer
        self._outcomes = outcomes
        self._timezone = timezone
        self._orders = History(
            lambda count: buyer.orders(latest=count).reset_index(), ["order_id"], _RECHECK_SECONDS
        )
        # For predictions only, since a bill may change.
        self._purchase = functools.lru_cache(_PURCHASES_KEPT)(buyer.order)

    def add_to(self, pages: Pages) -> None:
        pages.add("/", self.home)
        pages.add("/forecast", self.forecast)
        pages.add("/forecast.csv", self.forecast_csv)
        pages.add("/forecasts.csv", self.forecasts_csv)
        pages.add("/orders", self.orders)
        pages.add("/orders.csv", self.orders_csv)
        pages.add("/orders/<order_id>", self.order)
        pages.add("/orders/<order_id>/forecast.csv", self.order_csv)
        pages.add("/subscriptions", self.subscriptions)
        pages.add("/subscriptions/<key>", self.subscription, cancel=self._cancel)

    def home(self) -> str:
        history = self._orders.read()
        orders = history.frame
        names = listing(_by_name(orders), ["name"], _NAME_SORTS)
        first = names.rows[0]["name"] if names.rows else None
        return render_template(
            "buyer/home.html",
            history=history,
            balance=self._buyer.balance(),
            price=self._buyer.price(),
            spent=total(orders["payment"]),
            mean_gain=orders["gain"].mean() if len(orders) else None,
            names=names,
            first=first,
            **self._charted(self._latest_of(orders[orders["name"] == first]), first or ""),
        )

    def forecast(self) -> str:
        name = request.args["name"]
        orders = self._orders_named(name)
        return render_template(
            "buyer/forecast.html",
            name=name,
            orders=latest(orders),
            **self._charted(self._latest_of(orders), name),
        )

    def forecast_csv(self) -> Response:
        return download_predictions(self._latest_of(self._orders_named(request.args["name"])))

    def forecasts_csv(self) -> Response:
        """The latest order of each name that the search finds."""
        orders = matching(self._orders.whole(), ["name"])
        newest = orders.drop_duplicates("name", keep="last")
        return download_predictions(map(self._buyer.order, newest["order_id"]))

    def orders(self) -> str:
        history = self._orders.read()
        on_clock = on_wall_clock(history.frame, self._timezone)
        return render_template(
            "buyer/orders.html",
            history=history,
            orders=listing(history.frame, ["name", "order_id"], NEWEST_FIRST),
            gain_chart=spread_chart("Gain", on_clock, "gain", as_percent=True),
            spending_chart=sums_chart("Spending", on_clock, "payment"),
        )

    def orders_csv(self) -> Response:
        return download("orders", self._buyer.orders().reset_index(), self._timezone)

    def order(self, order_id: str) -> str:
        purchase = self._buyer.order(order_id)
        table = purchase.to_frame().rename_axis("time").reset_index()
        by_time = {"time": Sort("By time", ascending=True)}
        return render_template(
            "buyer/order.html",
            order=purchase,
            columns=dict.fromkeys(table.columns, "number") | {"time": "name"},
            rows=listing(table, [], by_time),
            **self._charted([purchase], purchase.name),
        )

    def order_csv(self, order_id: str) -> Response:
        return download_predictions([self._buyer.order(order_id)])

    def subscriptions(self) -> str:
        found = listing(self._buyer.subscriptions().reset_index(), ["name", "state"], NEWEST_FIRST)
        return render_template("buyer/subscriptions.html", subscriptions=found)

    def subscription(self, key: str) -> str:
        periods = self._buyer.periods(key)
        subscriptions = self._buyer.subscriptions()
        found = records(subscriptions[subscriptions.index == key])
        if not found:
            raise NotFoundError("You have no such subscription. Look for it in your list.")
        return render_template(
            "buyer/subscription.html",
            subscription=found[0],
            periods=listing(periods, [], NEWEST_FIRST),
        )

    def _cancel(self, key: str) -> Done:
        self._buyer.unsubscribe(key, request_id=forms.request_id())
        return Done(url_for("subscriptions"), "The subscription is cancelled. Its orders stay.")

    def _orders_named(self, name: str) -> pd.DataFrame:
        orders = self._buyer.orders(name, latest=_MOST_ORDERS_CHARTED).reset_index()
        if orders.empty:
            raise NotFoundError(f"You have no order named {name!r}. Look for it in your list.")
        return orders

    def _latest_of(self, orders: pd.DataFrame) -> list[Purchase]:
        return list(map(self._purchase, orders["order_id"].tail(_MOST_ORDERS_CHARTED)))

    def _charted(self, purchases: list[Purchase], name: str) -> dict[str, Any]:
        forecasts = forecasts_of(purchases, self._outcomes.of(name))
        return {"forecasts": forecasts, "outcomes_problem": self._outcomes.problem}


def _by_name(orders: pd.DataFrame) -> pd.DataFrame:
    names = orders.groupby("name", sort=False).agg(
        orders=("gain", "size"),
        gain=("gain", "mean"),
        paid=("payment", "sum"),
        time=("time", "max"),
    )
    return names.reset_index()
