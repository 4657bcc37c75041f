"""The last weeks of 2024 on a real server, with each count revealed only once its hour is over."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Self

import pandas as pd

from gainmarket import Audit, Buyer, MarketError, Operator, Seller

from ..console import Console, Outcomes
from ..local import LocalMarket
from ..reports import buyer_report, operator_report, seller_report
from .auckland import CREDIT, load_auckland

# Every fourth counter by name buys, at these values for a gain of 1. The others sell.
_BIDS = (240, 150, 200, 300, 180)
_INTERVAL = 0.9
_LAST_DAY = pd.Timestamp("2024-12-31")
_TITLE = "Auckland foot traffic"
_HOUR = pd.Timedelta(hours=1)
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Demo:
    """What the demo's market bought, sold and reported.

    Attributes:
        forecasts: Each buyer's prediction, baseline and actual count, by time.
        reports: A page for the operator, the seller that earned most, and the first buyer.
    """

    bids: dict[str, int]
    forecasts: dict[str, pd.DataFrame]
    sales: pd.DataFrame
    earnings: dict[str, Decimal]
    audit: Audit
    reports: dict[str, str]


class DemoMarket:
    """A market whose clock moves only as it trades. It serves until it is closed."""

    def __init__(self, days: int) -> None:
        self._counts = load_auckland().loc["2024":]
        self._bids = dict(zip(self._counts.columns[2::4], _BIDS, strict=True))
        first = _LAST_DAY - (days - 1) * _DAY
        dates = pd.date_range(first, self._counts.index[-1] - _DAY)
        # The hour to predict moves through the shops' opening hours.
        self._moments = [date + (8 + 5 * number % 12) * _HOUR for number, date in enumerate(dates)]
        self._days = days
        self._now = self._moments[0]
        self._unsent = dict.fromkeys(self._counts.columns, self._counts.index[0])
        self._outcomes = Outcomes()
        with ExitStack() as stack:
            self._market = stack.enter_context(LocalMarket(clock=self._clock))
            sellers = [name for name in self._counts.columns if name not in self._bids]
            self._sellers = {name: self._market.seller(name) for name in sellers}
            self._buyers = {
                name: self._market.buyer(name, funds=bid * days) for name, bid in self._bids.items()
            }
            self._resources = stack.pop_all()

    def run(self, on_day: Callable[[pd.Timestamp], object]) -> Demo:
        """Trade once on each of the days."""
        bought = []
        for moment in self._moments[: self._days]:
            on_day(moment)
            self._now = moment
            for name in self._sellers:
                self._sell(name)
            bought.append({name: self._buy(name) for name in self._buyers})
        operator = self._market.operator
        operator.settle()
        forecasts = {
            name: pd.concat(day[name] for day in bought).join(self._counts[name].rename("actual"))
            for name in self._buyers
        }
        earnings = self._earnings()
        return Demo(
            self._bids, forecasts, operator.sales(), earnings, operator.audit(), self._reports()
        )

    def open_consoles(self) -> dict[str, str]:
        """By role, the address of a console for each of those that have a report."""
        seller, buyer = self._featured()
        clients: dict[str, tuple[Buyer | Seller | Operator, str]] = {
            "operator": (self._market.operator, _TITLE),
            "seller": (self._sellers[seller], seller),
            "buyer": (self._buyers[buyer], buyer),
        }
        self._reveal_outcomes()
        shared: dict[str, Any] = {
            "credit": CREDIT,
            "outcomes": self._outcomes,
            "clock": self._clock,
        }
        return {
            role: self._resources.enter_context(Console(client, title=title, **shared)).url
            for role, (client, title) in clients.items()
        }

    def keep_trading(self) -> Iterator[pd.Timestamp]:
        """Trade on one more day each time, until the counts run out."""
        for moment in self._moments[self._days :]:
            self._now = moment
            # From a console, a visitor may suspend any account or revoke its key.
            for name in self._sellers:
                with suppress(MarketError):
                    self._sell(name)
            for name in self._buyers:
                with suppress(MarketError):
                    self._top_up(name)
                    self._buy(name)
            self._reveal_outcomes()
            yield moment

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def _clock(self) -> float:
        return self._now.timestamp()

    def _sell(self, name: str) -> None:
        self._sellers[name].upload(self._counts[name].loc[self._unsent[name] : self._now - _HOUR])
        self._unsent[name] = self._now

    def _buy(self, name: str) -> pd.DataFrame:
        labels = self._counts[name].loc[: self._now - _DAY]
        purchase = self._buyers[name].buy(
            labels, predict_at=[self._now], bid=self._bids[name], interval=_INTERVAL, name=name
        )
        return purchase.to_frame()

    def _top_up(self, name: str) -> None:
        if self._buyers[name].balance() < self._bids[name]:
            self._market.operator.deposit(name, self._bids[name] * self._days)

    def _reveal_outcomes(self) -> None:
        known = self._counts.loc[self._moments[0] : self._now - _HOUR]
        self._outcomes.add({name: known[name] for name in self._buyers})

    def _earnings(self) -> dict[str, Decimal]:
        return {name: seller.balance() for name, seller in self._sellers.items()}

    def _featured(self) -> tuple[str, str]:
        """The seller that has earned most, and the first buyer."""
        earnings = self._earnings()
        return max(earnings, key=earnings.__getitem__), next(iter(self._buyers))

    def _reports(self) -> dict[str, str]:
        seller, buyer = self._featured()
        actuals = self._counts[buyer]
        return {
            "operator": operator_report(self._market.operator, title=_TITLE, credit=CREDIT),
            "seller": seller_report(self._sellers[seller], title=seller, credit=CREDIT),
            "buyer": buyer_report(self._buyers[buyer], actuals=actuals, title=buyer, credit=CREDIT),
        }
