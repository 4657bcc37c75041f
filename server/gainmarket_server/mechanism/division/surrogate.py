"""Weighted Shapley values from few coalitions, for a game in which each costs a fit.

A value is a sum over all coalitions, φ = Σ c(S)·worth(S). A permutation uses each coalition for two
players. Here each counts for all of them, and a surrogate game g, fitted to the sample, stands in
for those left out:

    φ ≈ φ(g) + Σ over the sample of c(S)·[worth(S) − g(S) + (1/π(S) − 1)·e(S)]

π is a coalition's chance of being sampled, and e the error there of a surrogate fitted without it.
The last term is Horvitz and Thompson's, so a poor surrogate adds variance and not bias. Compare
Witter, Liu and Musco, "Regression-adjusted Monte Carlo Estimators for Shapley Values".
"""

import math

import numpy as np

from ...forecasting.arrays import Flags, Floats
from .games import Game, Teams, coalitions_of
from .shapley import Effort, Values, exact_shapley

# The surrogate is a kernel ridge regression. A faster decay follows more interactions among players
# and needs more coalitions. A heavier ridge suits worths that jump about, as those of trees do.
_DECAY = 3.0
_RIDGE = 0.3
# The sample is thinned from this many times its size. More would cost time and choose no better.
_CANDIDATES = 32
# Fewer coalitions than this give a standard error too rough to stop on.
_FIRST_LOOK = 64
# Beyond this many, the surrogate would take longer than the fits.
_MOST_COALITIONS = 2048


def surrogate_shapley(
    game: Game, effort: Effort, rng: np.random.Generator, *, teams: Teams, rates: Floats
) -> Values:
    """Exact if `max_refits` allows. It samples at least two coalitions for each team."""
    least = 2 * len(teams)
    if 2 ** len(teams) <= max(effort.max_refits, least):
        return exact_shapley(game, teams, rates)
    most = max(min(effort.max_refits, _MOST_COALITIONS), least)
    sampler = _Sampler(rates, math.ceil(_CANDIDATES * most / len(teams)), rng)
    size = min(max(_FIRST_LOOK, least), most)
    while True:
        present, coefficients, chances = sampler.first(size)
        worths = game.worths(coalitions_of(teams, present))
        values, errors = _estimate(present, coefficients, chances, worths, rates)
        if size == most or errors.max() < effort.share_error * np.maximum(values, 0).sum():
            return Values(values, errors, sampler.permutations)
        size = min(2 * size, most)


class _Sampler:
    """Ranks the prefixes of many permutations, so that the first few have chances that follow ‖c‖.

    This is priority sampling (Duffield, Lund and Thorup). A larger sample holds each smaller one.
    """

    def __init__(self, rates: Floats, permutations: int, rng: np.random.Generator) -> None:
        self.permutations = permutations
        count = len(rates)
        places = (rng.exponential(size=(permutations, count)) / rates).argsort().argsort()
        prefixes = (places[:, None] < np.arange(count + 1)[:, None]).reshape(-1, count)
        self._present = np.array(list({row.tobytes(): row for row in prefixes}.values()))
        self._coefficients = _values_of_bumps(self._present, rates, np.zeros(count))
        # A prefix is entered once and left once, but for the two that every permutation has.
        is_inner = self._present.any(axis=1) & ~self._present.all(axis=1)
        in_one = np.minimum(np.abs(self._coefficients).sum(axis=1) / 2, 1 - 1e-12)
        self._in_any = np.where(is_inner, -np.expm1(permutations * np.log1p(-in_one)), 1)
        sizes = np.linalg.norm(self._coefficients / self._in_any[:, None], axis=1)
        self._weights = np.where(is_inner, sizes, np.inf)
        self._priorities = self._weights / (1 - rng.random(len(sizes)))

    def first(self, size: int) -> tuple[Flags, Floats, Floats]:
        """(coalitions, teams) of who is present, the same of c, and each coalition's π."""
        ranked = np.argsort(-self._priorities, kind="stable")
        chosen = ranked[:size]
        chances = self._in_any[chosen]
        if len(ranked) > size:
            chances *= np.minimum(self._weights[chosen] / self._priorities[ranked[size]], 1)
        return self._present[chosen], self._coefficients[chosen], chances


def _estimate(
    present: Flags, coefficients: Floats, chances: Floats, worths: Floats, rates: Floats
) -> tuple[Floats, Floats]:
    """The values, by the formula above, and their standard errors."""
    # Coalitions differ the more, the weightier the teams that only one of them has.
    distances = _DECAY * np.sqrt(rates) / np.sqrt(rates).sum()
    one_way = (present * distances) @ ~present.T
    # The 1 gives the surrogate a constant, which has no Shapley value.
    inverse = np.linalg.inv(1 + np.exp(-one_way - one_way.T) + _RIDGE * np.eye(len(present)))
    # With a = inverse · worths: g is a sum of bumps with heights a, worth − g = ridge·a, and e is a
    # over the diagonal. So the estimate is linear in a, and in the worths.
    diagonal = np.diag(inverse)
    corrections = _RIDGE + (1 / chances - 1) / diagonal
    by_height = _values_of_bumps(present, rates, np.exp(-distances))
    by_worth = inverse @ (by_height + coefficients * corrections[:, None])
    left_out_errors = inverse @ worths / diagonal
    return worths @ by_worth, np.sqrt(((1 - chances) * left_out_errors**2) @ by_worth**2)


def _values_of_bumps(peaks: Flags, rates: Floats, factors: Floats) -> Floats:
    """(peaks, teams): the values of games that are worth 1 at one coalition, their peak.

    Each team on which a coalition differs from the peak multiplies its worth by that team's factor.
    Teams arrive independently, so the expected worth at any time is a product over them. A team's
    value is the part of that product's change that its own arrival makes, summed over time.
    """
    # In log time, where the product's width falls with the root of the number of teams.
    step = min(0.25, 1 / math.sqrt(len(rates)))
    times = np.exp(np.arange(math.log(1e-9 / rates.sum()), math.log(30 / rates.min()), step))
    # Beyond this, a team has arrived for sure and its chance of absence would round to 0.
    elapsed = np.minimum(np.outer(rates, times), 100)
    absent = np.exp(-elapsed)
    arrived = -np.expm1(-elapsed)
    inside = arrived + absent * factors[:, None]
    outside = absent + arrived * factors[:, None]
    products = np.exp(peaks @ np.log(inside) + ~peaks @ np.log(outside))
    changes = step * elapsed * absent * (1 - factors[:, None])
    as_members: Floats = products @ (changes / inside).T
    as_others: Floats = -products @ (changes / outside).T
    return np.where(peaks, as_members, as_others)
