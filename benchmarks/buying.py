"""`buy` through the SDK, commit included, beside the arithmetic that it cannot avoid."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from sklearn.linear_model import LinearRegression

from .markets import Data, Served, auckland_data, served, synthetic_data
from .measure import Row, at_best_threads, show, side_by_side, timed
from .released import RELEASE, served_by_release

_ROUNDS = 31
_PEER_LAGS = (1, 2, 3)
# As a part of each label. It makes every order's labels new, and leaves the gain as it was.
_LABEL_NOISE = 0.02


class _Shopper:
    """Buys Auckland's next hour, on labels that the server has never seen.

    The market starts some hours before the data's end, so that it can move on by an hour a round.
    """

    def __init__(self, market: Served) -> None:
        self._market = market
        self._table = auckland_data().table
        self._now = len(self._table) - _ROUNDS - 2
        self._rng = np.random.default_rng(0)
        market.seller.upload(self._table.iloc[: self._now, 1:], progress=False)

    def time_order(self, *, is_new_hour: bool, with_division: bool) -> float:
        market = self._market
        if is_new_hour:
            market.seller.upload(self._table.iloc[[self._now], 1:], progress=False)
            self._now += 1
        table = self._table.iloc[: self._now + 1].copy()
        table.iloc[:, 0] *= self._rng.lognormal(0, _LABEL_NOISE, len(table))
        market.data = Data(table)
        order = timed(market.buy)
        division = timed(market.operator.settle)
        return order + division * with_division

    def share_error(self) -> float:
        """In points: the largest in an order, on average."""
        errors = self._market.seller.statement().groupby("order_id").share_error.max()
        return 100 * errors.mean()


def auckland() -> Iterator[Row]:
    features, labels = _lagged_streams(auckland_data())
    peer, _ = at_best_threads(lambda: LinearRegression().fit(features, labels))
    with served() as market:
        shopper = _Shopper(market)
        memory = market.memory()
        for work, order in _occasions("one-step `buy` on Auckland", with_division=False):
            ours, theirs = side_by_side(_ROUNDS, partial(order, shopper), peer)
            beside = f"`LinearRegression().fit` on {features.shape[1]} columns: {show(theirs)}"
            yield Row(work, show(ours), beside, ours / theirs, 2, megabytes=memory.peak)


def beside_release() -> Iterator[Row]:
    with served() as market, served_by_release() as released:
        new = _Shopper(market)
        old = _Shopper(released)
        for work, order in _occasions("that order and its division", with_division=True):
            ours, theirs = side_by_side(_ROUNDS, partial(order, new), partial(order, old))
            measured = f"{show(ours)}, to {new.share_error():.2f} points"
            beside = f"release {RELEASE}: {show(theirs)}, to {old.share_error():.2f} points"
            yield Row(work, measured, beside, theirs / ours, 3, at_least=True)


def _occasions(work: str, *, with_division: bool) -> Iterator[tuple[str, Callable[..., float]]]:
    """Orders in one hour share the work on the streams, which the first of each hour must do."""
    order = partial(_Shopper.time_order, with_division=with_division)
    yield work, partial(order, is_new_hour=False)
    yield "the same, as the first order of a new hour", partial(order, is_new_hour=True)


def _lagged_streams(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Three lags of each stream, the hours and the weekdays; and the labels."""
    table = data.table.ffill().bfill()
    rows = np.arange(max(_PEER_LAGS), len(table) - 24)
    streams = table.to_numpy(np.float64)[:, 1:]
    times = table.index[rows]
    hours = times.hour.to_numpy()[:, None] == np.arange(1, 24)
    weekdays = times.day_of_week.to_numpy()[:, None] == np.arange(1, 7)
    lagged = [streams[rows - lag] for lag in _PEER_LAGS]
    return np.hstack([*lagged, hours, weekdays]), table.iloc[rows, 0].to_numpy()


def thousand_streams() -> Iterator[Row]:
    data = synthetic_data(1000, 8760)
    features, _ = data.design_matrix()
    peer, _ = at_best_threads(lambda: features.T @ features, rounds=1)
    with served(data) as market:
        memory, divisions = market.memory(), []

        def buy() -> float:
            seconds = timed(market.buy)
            divisions.append(timed(market.operator.settle))
            return seconds

        ours, theirs = side_by_side(5, buy, peer)
        beside = f"XᵀX on {features.shape[1]:,} columns: {show(theirs)}"
        yield Row("`buy` on 1,000 streams × 8,760 rows", show(ours), beside, ours / theirs, 3)
        yield Row("its server's memory", "", "2 GB", memory.peak / 2000, 1, megabytes=memory.peak)
        division, error = statistics.median(divisions), market.seller.statement().share_error.max()
        yield Row("its division", show(division), "that `buy`", division / ours, 10)
        yield Row(
            "its largest standard error", f"{100 * error:.2f} points", "0.5", error / 0.005, 1
        )
