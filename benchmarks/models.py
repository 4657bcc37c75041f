"""Orders under other metrics and models than the default, each with its division."""

import statistics
from collections.abc import Iterator
from functools import partial
from typing import Any

from .markets import Served, auckland_data, served
from .measure import Row, show, side_by_side, timed
from .released import RELEASE, served_by_release


class _Orders:
    """Times one kind of order, and then the wait for its division."""

    def __init__(self, market: Served, **options: Any) -> None:
        self._market = market
        self._buy = partial(market.buy, **options)
        self._divisions: list[float] = []

    def __call__(self) -> float:
        seconds = timed(self._buy)
        self._divisions.append(timed(self._market.operator.settle))
        return seconds

    @property
    def division(self) -> float:
        """The median, without the first round, as in `side_by_side`."""
        return statistics.median(self._divisions[1:])


def _largest_error(market: Served) -> float:
    """Of a share in the latest order, in points."""
    errors = market.seller.statement().groupby("order_id", sort=False).share_error.max()
    return 100 * errors.iloc[-1]


def metrics() -> Iterator[Row]:
    with served(auckland_data()) as market:
        rmse = _Orders(market)
        others = {"mae": _Orders(market, metric="mae"), "pinball": _Orders(market, quantile=0.9)}
        plain, *times = side_by_side(15, rmse, *others.values())
        beside = f"under `rmse`: {show(plain)}; divided in {show(rmse.division)}"
        for (name, orders), seconds in zip(others.items(), times, strict=True):
            measured = f"{show(seconds)}; divided in {show(orders.division)}"
            yield Row(f"`buy` on Auckland under `{name}`", measured, beside, seconds / plain, 3)


def boosting() -> Iterator[Row]:
    with served(auckland_data()) as market, served_by_release(auckland_data()) as release:
        ours, theirs = (_Orders(each, model="gradient_boosting") for each in (market, release))
        now, then = side_by_side(3, ours, theirs)
        for work, mine, released in (
            ("`gradient_boosting` on Auckland", now, then),
            ("its division", ours.division, theirs.division),
        ):
            beside = f"release {RELEASE}: {show(released)}"
            yield Row(work, show(mine), beside, released / mine, 4, at_least=True)
        error = _largest_error(market)
        beside = f"2; the release: {_largest_error(release):.1f}"
        yield Row("its largest standard error", f"{error:.1f} points", beside, error / 2, 1)


def forest() -> Iterator[Row]:
    with served(auckland_data()) as market:
        # A small forest starts the workers, for far less than a whole round would cost.
        market.buy(model="random_forest", model_params={"n_estimators": 5, "max_depth": 5})
        market.operator.settle()
        order = timed(partial(market.buy, model="random_forest"))
        division = timed(market.operator.settle)
        divided = f"divided in {show(division)}, to {_largest_error(market):.1f} points"
        yield Row("`random_forest` on Auckland", f"{show(order)}; {divided}")
