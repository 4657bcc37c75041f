"""Shapley values: exact (Theorem 3.1) and sampled (Algorithm 2, Theorem 5.3).

    φ(m) = E[ worth(those before m, and m) − worth(those before m) ]

Players arrive at independent exponential times. Equal rates make every order equally likely, which
is the paper's value; unequal rates give a weighted Shapley value. For marginals in a range of
width R, K ≥ R²·ln(2M/δ) / (2ε²) permutations put every φ within ε with probability 1 − δ.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...forecasting.arrays import Floats
from .games import Game, Teams, coalitions_of

# Beyond 2⁹ coalitions, sampling is quicker.
_EXACT_UP_TO = 9
# Fewer samples than this give a standard error too rough to stop on.
_FIRST_LOOK = 16


@dataclass(frozen=True)
class Values:
    """Shapley values with their standard errors. `permutations` is 0 if they are exact."""

    values: Floats
    errors: Floats
    permutations: int


@dataclass(frozen=True)
class Effort:
    """When to stop sampling: at the first of these three limits.

    Attributes:
        epsilon, delta: K from Hoeffding's bound, for values within ε with probability 1 − δ.
        share_error: A standard error this small, as a fraction of the whole. 0 never stops early.
        max_refits: This many model fits, in a game where each coalition costs one.
    """

    epsilon: float = 0.01
    delta: float = 0.05
    share_error: float = 0.003
    max_refits: int = 256


def permutations_needed(players: int, epsilon: float, delta: float, width: float = 2.0) -> int:
    """Hoeffding's K. Gains lie in [0, 1], so marginals lie in a range of width 2."""
    return math.ceil(width**2 * math.log(2 * players / delta) / (2 * epsilon**2))


def exact_shapley(game: Game, teams: Teams | None = None, rates: Floats | None = None) -> Values:
    """Sum over all 2^M coalitions, each by the chance that it is the first to have arrived."""
    teams, rates = _defaults(game, teams, rates)
    count = len(teams)
    bits = 1 << np.arange(count)
    present = (np.arange(2**count)[:, None] & bits) > 0
    worths = game.worths(coalitions_of(teams, present))
    chances = np.zeros(2**count)
    chances[0] = 1
    values = np.zeros(count)
    for coalition, row in enumerate(present[:-1]):
        absent = ~row
        steps = chances[coalition] * rates[absent] / rates[absent].sum()
        chances[coalition | bits[absent]] += steps
        values[absent] += steps * (worths[coalition | bits[absent]] - worths[coalition])
    return Values(values, np.zeros(count), 0)


def sampled_shapley(
    game: Game,
    permutations: int,
    rng: np.random.Generator,
    *,
    teams: Teams | None = None,
    rates: Floats | None = None,
    share_error: float = 0.0,
    strata: int = 1,
) -> Values:
    """Algorithm 2, with every player's marginal taken from the same permutations.

    Args:
        permutations: K, the most to draw.
        share_error: Stop once every standard error is this fraction of the total, or less.
        strata: Draw permutations in groups of this size, with each player's arrival times spread
            evenly across a group (a Latin hypercube). 1 is the paper's independent sampling.
    """
    teams, rates = _defaults(game, teams, rates)
    count = len(teams)
    wanted = max(2, math.ceil(permutations / strata))
    samples = np.empty((0, count))
    while True:
        groups = min(wanted - len(samples), max(_FIRST_LOOK, len(samples) // 4))
        layers = rng.permuted(np.tile(np.arange(strata), (groups, count, 1)), axis=2)
        quantiles = ((layers + rng.random(layers.shape)) / strata).transpose(0, 2, 1)
        orders = np.argsort(-np.log1p(-quantiles.reshape(-1, count)) / rates, axis=1)
        marginals = np.empty(orders.shape)
        steps = np.diff(game.prefix_worths(teams, orders), axis=1, prepend=0.0)
        np.put_along_axis(marginals, orders, steps, axis=1)
        samples = np.vstack([samples, marginals.reshape(groups, strata, count).mean(axis=1)])
        values = samples.mean(axis=0)
        errors = samples.std(axis=0, ddof=1) / math.sqrt(len(samples))
        if len(samples) >= wanted or errors.max() < share_error * np.maximum(values, 0).sum():
            return Values(values, errors, len(samples) * strata)


def shapley(
    game: Game,
    effort: Effort,
    rng: np.random.Generator,
    *,
    teams: Teams | None = None,
    rates: Floats | None = None,
    strata: int = 1,
) -> Values:
    """Exact values where the players are few enough, and sampled ones elsewhere."""
    teams, rates = _defaults(game, teams, rates)
    if 2 ** len(teams) <= (effort.max_refits if game.refits else 2**_EXACT_UP_TO):
        return exact_shapley(game, teams, rates)
    permutations = permutations_needed(len(teams), effort.epsilon, effort.delta)
    if game.refits:
        permutations = min(permutations, effort.max_refits // len(teams))
    return sampled_shapley(
        game,
        permutations,
        rng,
        teams=teams,
        rates=rates,
        share_error=effort.share_error,
        strata=max(1, min(strata, permutations // 8)),
    )


def _defaults(game: Game, teams: Teams | None, rates: Floats | None) -> tuple[Teams, Floats]:
    teams = [[player] for player in range(game.size)] if teams is None else teams
    return teams, np.ones(len(teams)) if rates is None else rates
