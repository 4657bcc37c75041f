"""Each kind of order beside the same on the last release, in turns. None may get slower."""

import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np

from support.releases import RELEASES

from .many_series import sales_of
from .markets import Data, Served, auckland_data, served, synthetic_data
from .measure import Row, show, side_by_side, timed
from .released import served_by_release

_TARGET = 1.1
_RELEASE = RELEASES[-1]
# Enough for any price floor, so that both sides sell the same.
_BID = 10**5

_Work = Callable[[Served], Callable[[], float]]


def single_orders() -> Iterator[Row]:
    with _both(auckland_data()) as markets:
        yield _row("one-step `buy`", 41, markets, _buying())
        yield _row("that order and its division", 21, markets, _buying(with_division=True))
        yield _row("`buy` under `mae`", 21, markets, _buying(metric="mae"))
        yield _row("`buy` of 24 steps", 21, markets, _buying(steps=24))
        yield _row("`gradient_boosting`", 5, markets, _buying(model="gradient_boosting"))
    with _both(synthetic_data(1000, 8760)) as markets:
        yield _row("`buy` on 1,000 streams", 15, markets, _buying())


def many_orders() -> Iterator[Row]:
    with _both(auckland_data(), no_divide=None) as markets:
        yield _row("48 orders from 8 buyers at once", 7, markets, _eight_buyers)
        yield _row("`buy_many` of 40 series × a year", 5, markets, partial(_batch, 40, 0))
        yield _row("`buy_many` of 200 series × 200 hours", 5, markets, partial(_batch, 200, -200))


def hour_by_hour() -> Iterator[Row]:
    for work, rounds, subscriptions in (
        ("the first `buy` of a new hour", 31, 0),
        ("a subscription's new forecast", 31, 1),
        ("an hour of 60 subscriptions", 7, 60),
    ):
        with _both(None, no_divide=None) as markets:
            yield _row(work, rounds, markets, partial(_next_hour, subscriptions))


@contextmanager
def _both(data: Data | None, **settings: object) -> Iterator[list[Served]]:
    with served(data, **settings) as ours, served_by_release(data, _RELEASE, **settings) as theirs:
        yield [ours, theirs]


def _row(work: str, rounds: int, markets: list[Served], prepare: _Work) -> Row:
    measures = list(map(prepare, markets))
    # Once more than `side_by_side` does by itself, for worker processes to start.
    side_by_side(1, *measures)
    ours, theirs = side_by_side(rounds, *measures)
    return Row(work, show(ours), f"release {_RELEASE[:7]}: {show(theirs)}", ours / theirs, _TARGET)


def _buying(steps: int = 1, *, with_division: bool = False, **options: object) -> _Work:
    def order(market: Served) -> float:
        table = market.data.table
        labels = table.iloc[:-24, 0]
        seconds = timed(partial(market.buyer.buy, labels, table.index[-steps:], _BID, **options))
        return seconds + with_division * timed(market.operator.settle)

    return lambda market: partial(order, market)


def _eight_buyers(market: Served) -> Callable[[], float]:
    buyers = [market.new_buyer(str(number)) for number in range(8)]

    def rush() -> None:
        with ThreadPoolExecutor(len(buyers)) as pool:
            list(pool.map(lambda buyer: [market.buy(buyer) for _ in range(6)], buyers))

    return partial(timed, rush)


def _batch(count: int, first_row: int, market: Served) -> Callable[[], float]:
    sales = sales_of(market.data.table.iloc[:, 1:], count).iloc[:-25].iloc[first_row:]
    buy = partial(market.buyer.buy_many, sales, horizon=24, bid=_BID, progress=False)
    return partial(timed, buy)


def _next_hour(subscriptions: int, market: Served) -> Callable[[], float]:
    """The labels are three hours behind the streams. With no subscriptions, it buys afresh."""
    table = auckland_data().table[:"2024-12-12"]
    hours = itertools.count(len(table) - 50)
    start = next(hours)
    rng = np.random.default_rng(0)
    stores = [table.iloc[:, 0] * rng.lognormal(0, 0.03, len(table)) for _ in range(subscriptions)]
    market.seller.upload(table.iloc[: start + 4, 1:], progress=False)
    following = [market.buyer.subscribe(each[: start + 1], horizon=6, bid=_BID) for each in stores]
    list(map(next, following))

    def serve(hour: int) -> None:
        if not subscriptions:
            market.buyer.buy(table.iloc[: hour + 1, 0], horizon=1, bid=_BID)
        for forecasts, store in zip(following, stores, strict=True):
            forecasts.send(store[hour : hour + 1])
        list(map(next, following))

    def measure() -> float:
        hour = next(hours)
        market.seller.upload(table.iloc[[hour + 3], 1:], progress=False)
        return timed(partial(serve, hour))

    return measure
