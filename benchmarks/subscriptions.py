"""A subscription's new forecast beside a fresh order, and an hour of 200 subscriptions."""

import statistics
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from gainmarket import Subscription
from gainmarket_server.mechanism.updating import REFIT_EVERY

from .markets import Served, auckland_data, served
from .measure import Row, show, timed

_HORIZON = 6
_SUBSCRIPTIONS = 200
_HOURS = 3
# In hours. The buyer's labels come in so much later than the sellers' 20 streams.
_LABEL_DELAY = 3


def _upload(market: Served, first: int, last: int) -> None:
    """The streams that go with the labels of these rows."""
    rows = slice(first and first + _LABEL_DELAY, last + _LABEL_DELAY)
    market.seller.upload(auckland_data().table.iloc[rows, 1:], progress=False)


def _labels() -> pd.Series:
    """A year of hours, but for the last holidays."""
    return auckland_data().table.iloc[:, 0][:"2024-12-12"]


def _read(forecasts: Subscription) -> None:
    if not next(forecasts).payment:
        raise RuntimeError("nothing was sold, so this would time too little")


def one_forecast(horizon: int = _HORIZON) -> Iterator[Row]:
    """From `send` to `next`, each hour of one cycle of updates and its full fit."""
    labels = _labels()
    start = len(labels) - REFIT_EVERY
    updates = []
    orders = []
    with served() as market:
        _upload(market, 0, start)
        forecasts = market.buyer.subscribe(labels[:start], horizon=horizon, bid=120)
        _read(forecasts)

        def update(hour: int) -> None:
            forecasts.send(labels[hour : hour + 1])
            _read(forecasts)

        for hour in range(start, len(labels)):
            _upload(market, hour, hour + 1)
            # Whichever comes first reads the streams' new values for both, so neither is timed so.
            fresh = partial(market.buyer.buy, labels[: hour + 1], horizon=horizon, bid=120)
            fresh()
            for times, work in ((updates, partial(update, hour)), (orders, fresh)):
                market.operator.settle()
                times.append(timed(work))
    ours = statistics.median(updates)
    theirs = statistics.median(orders)
    measured = f"{show(ours)}; with refits, a mean of {show(statistics.mean(updates))}"
    work = f"a subscription's new forecast, {horizon} steps"
    yield Row(work, measured, f"a fresh `buy`: {show(theirs)}", ours / theirs, 0.2)


def two_hundred() -> Iterator[Row]:
    """One account's, each with its own open stream. From the first `send` to the last `next`."""
    labels = _labels()
    start = len(labels) - _HOURS
    rng = np.random.default_rng(0)
    stores = [
        labels * rng.uniform(0.5, 2) * rng.lognormal(0, 0.03, len(labels))
        for _ in range(_SUBSCRIPTIONS)
    ]
    with served() as market:
        _upload(market, 0, start)
        following = []
        for store in stores:
            following.append(market.buyer.subscribe(store[:start], horizon=_HORIZON, bid=120))
            _read(following[-1])

        def serve_all(hour: int) -> None:
            for forecasts, store in zip(following, stores, strict=True):
                forecasts.send(store[hour : hour + 1])
            for forecasts in following:
                _read(forecasts)

        memory = market.memory()
        hours = []
        for hour in range(start, len(labels)):
            market.operator.settle()
            _upload(market, hour, hour + 1)
            hours.append(timed(partial(serve_all, hour)))
        work = f"{_SUBSCRIPTIONS} hourly subscriptions, the slowest of {_HOURS} hours"
        yield Row(work, show(max(hours)), "10 s", max(hours) / 10, 1, megabytes=memory.peak)
