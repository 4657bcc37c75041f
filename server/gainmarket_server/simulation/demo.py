"""The last weeks of 2024 on a real server, with each count revealed only once its hour is over."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal

import pandas as pd

from gainmarket import Audit

from ..local import LocalMarket
from ..reports import buyer_report, operator_report, seller_report
from .auckland import CREDIT, load_auckland

# Every fourth counter by name buys, at these values for a gain of 1. The others sell.
_BIDS = (240, 150, 200, 300, 180)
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


def run_demo(days: int, on_day: Callable[[pd.Timestamp], object]) -> Demo:
    counts = load_auckland().loc["2024":"2024"]
    bids = dict(zip(counts.columns[2::4], _BIDS, strict=True))
    dates = pd.date_range(end="2024-12-31", periods=days)
    # The hour to predict moves through the shops' opening hours.
    moments = [date + (8 + 5 * number % 12) * _HOUR for number, date in enumerate(dates)]
    now = moments[0]
    with LocalMarket(clock=lambda: now.timestamp()) as market:
        sellers = {name: market.seller(name) for name in counts.columns if name not in bids}
        buyers = {name: market.buyer(name, funds=bid * days) for name, bid in bids.items()}
        bought: dict[str, list[pd.DataFrame]] = {name: [] for name in bids}
        unsent = counts.index[0]
        for now in moments:
            on_day(now)
            for name, seller in sellers.items():
                seller.upload(counts[name].loc[unsent : now - _HOUR])
            unsent = now
            for name, buyer in buyers.items():
                labels = counts[name].loc[: now - _DAY]
                bought[name].append(buyer.buy(labels, predict_at=[now], bid=bids[name]).to_frame())
        market.operator.settle()
        earnings = {name: seller.balance() for name, seller in sellers.items()}
        top = max(earnings, key=earnings.__getitem__)
        first = next(iter(buyers))
        reports = {
            "operator": operator_report(
                market.operator, title="Auckland foot traffic", credit=CREDIT
            ),
            "seller": seller_report(sellers[top], title=top, credit=CREDIT),
            "buyer": buyer_report(buyers[first], actuals=counts[first], title=first, credit=CREDIT),
        }
        forecasts = {
            name: pd.concat(rows).join(counts[name].rename("actual"))
            for name, rows in bought.items()
        }
        return Demo(
            bids, forecasts, market.operator.sales(), earnings, market.operator.audit(), reports
        )
