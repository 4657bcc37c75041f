"""The mechanism alone, beside scikit-learn refits and beside ls-spa."""

import json
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_limits

from gainmarket_server import mechanism as m

from .markets import auckland_data
from .measure import Memory, Row, at_best_threads, show, side_by_side, timed

_PERMUTATIONS = 4096


class Literal:
    """A ladder's order with one scikit-learn fit for each rung and each prefix.

    It is handed the fast path's design and penalties, and so does less than the whole job.
    """

    refits = False

    def __init__(self, ladder: m.Ladder) -> None:
        self._ladder, self._fast = ladder, ladder.game()
        self.size, self.linear_view = self._fast.size, self._fast.linear_view
        self._clean = [player.block.values for player in ladder.design.players]
        (fit,) = ladder._fits
        self._penalties = fit.engine.penalties[1:]
        self._free = self._penalties[: len(ladder.design.baseline) - 1]
        self._alone = self._error([], self._free)

    def gains(self, noise: m.KeyedNoise) -> np.ndarray:
        players, rungs = self._ladder.design.players, range(len(m.NOISE_LEVELS))
        noisy = [player.allocation.degrade(player.block, rungs, noise) for player in players]
        errors = [self._error([block[rung] for block in noisy], self._penalties) for rung in rungs]
        return 1 - np.array(errors) / self._alone

    def worth(self, players: Sequence[int]) -> float:
        penalties = [self._free, *(self._fast.penalties[self._fast.blocks[p]] for p in players)]
        error = self._error([self._clean[p] for p in players], np.concatenate(penalties))
        return max(0, 1 - error / self._alone)

    def worths(self, coalitions: Sequence[frozenset[int]]) -> np.ndarray:
        return np.array([self.worth(sorted(coalition)) for coalition in coalitions])

    def prefix_worths(self, teams: Any, orders: np.ndarray) -> np.ndarray:
        ends = range(1, len(teams) + 1)
        return np.array(
            [[self.worth([p for t in o[:n] for p in teams[t]]) for n in ends] for o in orders]
        )

    def _error(self, sold: Sequence[np.ndarray], penalties: np.ndarray) -> float:
        design = self._ladder.design
        features = np.vstack([design.baseline[1:], *sold]).T / np.sqrt(penalties)
        model = Ridge(alpha=design.training.stop).fit(
            features[design.training], design.labels[design.training]
        )
        errors = model.predict(features[design.held_out]) - design.labels[design.held_out]
        return float(np.sqrt(np.mean(errors**2)))


def whole_order() -> Iterator[Row]:
    task, noise, rule, learner = (
        auckland_data().task(),
        m.KeyedNoise(b""),
        m.WeightedRule(),
        m.AdaHedge(),
    )
    offers = m.Offers.grid(learner.prices(1000), 1000, None)
    results = {}

    def finish(name: str, gains: np.ndarray, sale: m.Sale) -> None:
        payments = m.charge(gains, m.thresholds(offers, [m.GaussianNoise()]), 100).payments
        learner.update(learner.start(len(offers)), payments / 1000)
        results[name] = gains, rule.divide(sale)

    def fast() -> None:
        ladder = m.Ladder(task, noise)
        finish("fast", ladder.gains, rule.record(ladder, m.CLEAN))

    with threadpool_limits(1):
        ladder, memory = m.Ladder(task, noise), Memory()
        (ours,) = side_by_side(9, partial(timed, fast))
        megabytes = memory.peak
    literal = Literal(ladder)
    sale = replace(rule.record(ladder, m.CLEAN), game=literal)
    _, threads = at_best_threads(lambda: [literal.worth(range(n)) for n in range(12)])
    with threadpool_limits(threads):
        theirs = timed(lambda: finish("literal", literal.gains(noise), sale))

    (gains, shares), (literal_gains, literal_shares) = results["fast"], results["literal"]
    gain_gap = np.abs(gains - literal_gains)[gains > 0].max()
    share_gap = np.abs(shares.paid - literal_shares.paid).max()
    if gain_gap > 0.02 or share_gap > 1e-6 or shares.permutations != literal_shares.permutations:
        raise RuntimeError(f"the paths disagree: gains by {gain_gap}, shares by {share_gap}")
    yield Row(
        f"Whole order on Auckland's lagged columns, {shares.permutations:,} permutations",
        show(ours),
        f"literal refits, run once: {show(theirs)}; gains within {gain_gap:.3f}, the same shares",
        theirs / ours,
        200,
        at_least=True,
        megabytes=megabytes,
    )


def shapley(peer_python: str) -> Iterator[Row]:
    for features, target in ((20, 10), (100, 5)):
        rng = np.random.default_rng(0)
        x = rng.normal(size=(8760, features)) + rng.normal(size=(8760, 1))
        y = x @ rng.uniform(0, 1, features) + features / 2 * rng.normal(size=8760)
        yield _beside_ls_spa(peer_python, (x[:7008], y[:7008], x[7008:], y[7008:]), target)


def _beside_ls_spa(peer_python: str, arrays: tuple[np.ndarray, ...], target: float) -> Row:
    results: dict[str, Any] = {}

    def ours() -> None:
        game = m.LeastSquaresGame.from_arrays(*arrays)
        results["ours"] = m.sampled_shapley(game, _PERMUTATIONS, np.random.default_rng(0))

    def peer() -> float:
        script = Path(__file__).with_name("ls_spa_peer.py")
        results.update(
            json.loads(subprocess.check_output([peer_python, script, path, str(_PERMUTATIONS)]))
        )
        return results["seconds"]

    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        np.savez(path := Path(folder, "arrays.npz"), *arrays)
        memory = Memory()
        our_time, their_time = side_by_side(3, partial(timed, ours), peer)
    values = results["ours"]
    gap = abs(values.values.sum() - results["r_squared"])
    if gap > 1e-9 or (np.abs(values.values - results["values"]) > 6 * values.errors).any():
        raise RuntimeError(f"ls-spa disagrees: R² by {gap}")
    return Row(
        f"Shapley, {arrays[0].shape[1]} features, {_PERMUTATIONS:,} permutations",
        show(our_time),
        f"ls-spa: {show(their_time)}; the same R²",
        their_time / our_time,
        target,
        at_least=True,
        megabytes=memory.peak,
    )
