"""`buy_many` beside a loop of `buy`, each on a new server at its default settings."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from gainmarket import Buyer, Purchase

from .markets import Served, auckland_data, served
from .measure import Row, show

HORIZON = 24
BID = 120
# Shops depend on a few streets each, and so differ in which streams help them.
_CONCENTRATION = 0.2


def stores(count: int = 200) -> Iterator[Row]:
    streams = auckland_data().table.iloc[:-HORIZON, 1:]
    sales = sales_of(streams, count).iloc[:-HORIZON]
    with _market(streams) as market:
        theirs = _timed(lambda: _loop(market.buyer, sales))
    with _market(streams) as market:
        first = _timed(lambda: _batch(market.buyer, sales))
        again = _timed(lambda: _batch(market.buyer, sales))
    work = f"`buy_many` of {count} series × a year of hours, on {streams.shape[1]} streams"
    beside = f"a loop of `buy`: {show(theirs)}"
    yield Row(work, show(first), beside, first / theirs, 1 / 3)
    yield Row("the same, with worker processes running", show(again), beside, again / theirs)


def sales_of(streams: pd.DataFrame, count: int) -> pd.DataFrame:
    """Each store's customers are drawn from its own mix of the streets' foot traffic."""
    rng = np.random.default_rng(0)
    mixes = rng.dirichlet(np.full(streams.shape[1], _CONCENTRATION), count)
    traffic = streams.interpolate().bfill().to_numpy() @ mixes.T
    names = [f"store-{number}" for number in range(count)]
    return pd.DataFrame(rng.poisson(traffic), streams.index, names, dtype=float)


@contextmanager
def _market(streams: pd.DataFrame) -> Iterator[Served]:
    """It has served one order, and has started no worker process."""
    with served() as market:
        market.seller.upload(streams, progress=False)
        market.buyer.buy(streams.iloc[:-HORIZON, :3].sum(axis=1), horizon=HORIZON, bid=BID)
        market.operator.settle()
        yield market


def _timed(shop: Callable[[], list[Purchase]]) -> float:
    start = time.perf_counter()
    orders = shop()
    seconds = time.perf_counter() - start
    if sum(order.payment > 0 for order in orders) < 0.9 * len(orders):
        raise RuntimeError("little was sold, so this would time too little")
    return seconds


def _loop(buyer: Buyer, sales: pd.DataFrame) -> list[Purchase]:
    return [buyer.buy(sales[name], horizon=HORIZON, bid=BID, name=name) for name in sales]


def _batch(buyer: Buyer, sales: pd.DataFrame) -> list[Purchase]:
    return list(buyer.buy_many(sales, horizon=HORIZON, bid=BID, progress=False).values())
