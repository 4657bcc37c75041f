"""What a seller sees: its streams, their earnings, and what buyers want."""

import math
from collections.abc import Callable
from typing import Any

import pandas as pd
from flask import Response, render_template, request

from gainmarket import NotFoundError, Seller

from ..reports.charts import sums_chart
from ..reports.page import latest, on_wall_clock, total
from .cache import Cached, History
from .downloads import download
from .forms import Pages
from .listing import NEWEST_FIRST, Sort, listing

# A stream is behind once it lacks this many values, at its own mean pace.
_STEPS_BEHIND = 3
_SORTS = {
    "earned": Sort("Earned most", "earned"),
    "stalest": Sort("Stalest first", "end", ascending=True),
    "sat-out": Sort("Sat out most", "sat_out"),
    "name": Sort("By name", "stream", ascending=True),
}
# Each column of `participation` but the first: in a word, and with what would mend it.
_CAUSES = {
    "stale": ("Too old", "It ended too long before the buyer’s history did. Upload more often."),
    "short_overlap": (
        "Too short",
        "It covered too little of the buyer’s history. Upload its past.",
    ),
    "copy": ("A copy", "It repeats an older stream, whose pay it may have shared."),
    "terms": ("Your terms", "Your own terms kept it out. Loosen them to sell more."),
    "suspect": ("Odd values", "Its latest values were out of keeping with its history."),
    "no_gain": ("No gain", "It added nothing that the buyer paid for, or the bid was too low."),
    "not_shortlisted": (
        "Not shortlisted",
        "Among very many streams, it was not one of those that best matched the buyer’s history.",
    ),
}


class SellerPages:
    """`streams` has a row for each stream that the seller has ever had."""

    def __init__(self, seller: Seller, timezone: str | None, clock: Callable[[], float]) -> None:
        self._seller = seller
        self._timezone = timezone
        self._clock = clock
        self.streams = Cached(lambda: _all_streams(seller))
        # A payout never changes.
        self._payouts = History(
            lambda count: seller.statement(latest=count), ["order_id", "stream"], math.inf
        )

    def add_to(self, pages: Pages) -> None:
        pages.add("/", self.home)
        pages.add("/stream", self.stream)
        pages.add("/payouts", self.payouts)
        pages.add("/payouts.csv", self.payouts_csv)
        pages.add("/demand", self.demand)

    def home(self) -> str:
        streams = self._with_freshness(self.streams.get())
        payouts = self._payouts.read()
        return render_template(
            "seller/home.html",
            balance=self._seller.balance(),
            earned=total(streams["earned"]),
            listed_count=int(streams["is_listed"].sum()),
            behind_count=int(streams["is_behind"].sum()),
            value_count=int(streams["rows"].sum()),
            streams=listing(streams, ["stream"], _SORTS),
            most_earned=max(streams["earned"], default=0),
            causes=_CAUSES,
            history=payouts,
            chart=sums_chart("Earnings", on_wall_clock(payouts.frame, self._timezone), "earned"),
        )

    def stream(self) -> str:
        name = request.args["name"]
        streams = self.streams.get()
        found = self._with_freshness(streams[streams["stream"] == name])
        if found.empty:
            raise NotFoundError(f"You have no stream named {name!r}. Look for it in your list.")
        history = self._payouts.read()
        payouts = history.frame[history.frame["stream"] == name]
        return render_template(
            "seller/stream.html",
            stream=found.to_dict("records")[0],
            causes=_CAUSES,
            history=history,
            payouts=latest(payouts),
            chart=sums_chart("Earnings", on_wall_clock(payouts, self._timezone), "earned"),
        )

    def payouts(self) -> str:
        history = self._payouts.read()
        return render_template(
            "seller/payouts.html",
            history=history,
            payouts=listing(history.frame, ["stream", "order_id"], NEWEST_FIRST),
            rules=sorted(history.frame["rule"].unique()),
        )

    def payouts_csv(self) -> Response:
        return download("payouts", self._seller.statement(), self._timezone)

    def demand(self) -> str:
        groups = self._seller.demand().to_dict("records")
        return render_template("seller/demand.html", groups=groups)

    def _with_freshness(self, streams: pd.DataFrame) -> pd.DataFrame:
        now = pd.Timestamp(self._clock(), unit="s", tz="UTC").floor("s").as_unit("us")
        step = (streams["end"] - streams["start"]) / (streams["rows"] - 1).clip(lower=1)
        return streams.assign(is_behind=(now - streams["end"]) / _STEPS_BEHIND > step)


def _all_streams(seller: Seller) -> pd.DataFrame:
    # In this order, a stream that opens meanwhile is only left out until the next read.
    earnings = seller.earnings()
    streams = earnings.join(seller.participation()).join(seller.streams())
    causes: Any = streams[list(_CAUSES)].astype(int)
    return streams.assign(
        is_listed=streams["rows"].notna(),
        rows=streams["rows"].astype(float).fillna(0).astype(int),
        start=pd.to_datetime(streams["start"], utc=True),
        end=pd.to_datetime(streams["end"], utc=True),
        sat_out=causes.sum(axis=1),
        main_cause=causes.idxmax(axis=1),
    ).reset_index()
