"""`buy` through the SDK, commit included, beside the arithmetic that it cannot avoid."""

import statistics
from collections.abc import Iterator

from sklearn.linear_model import LinearRegression

from .markets import auckland_data, served, synthetic_data
from .measure import Row, at_best_threads, show, side_by_side, timed


def auckland() -> Iterator[Row]:
    features, labels = auckland_data().design_matrix()
    peer, _ = at_best_threads(lambda: LinearRegression().fit(features, labels))
    with served(auckland_data()) as market:
        memory = market.memory()
        ours, theirs = side_by_side(41, market.time_buy, peer)
        beside = f"`LinearRegression().fit` on {features.shape[1]} columns: {show(theirs)}"
        yield Row("`buy` on Auckland", show(ours), beside, ours / theirs, 2, megabytes=memory.peak)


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
