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
from ...forecasting.compiled import compiled
from .games import Game, Teams, coalitions_of, weighted_parts
from .least_squares import LeastSquaresGame

# With more players, sampling is quicker. Least squares solves all its coalitions in one pass.
_EXACT_UP_TO = 9
_LEAST_SQUARES_EXACT_UP_TO = 16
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
    max_refits: int = 160


def permutations_needed(players: int, epsilon: float, delta: float, width: float = 2.0) -> int:
    """Hoeffding's K. Gains lie in [0, 1], so marginals lie in a range of width 2."""
    return math.ceil(width**2 * math.log(2 * players / delta) / (2 * epsilon**2))


def exact_shapley(game: Game, teams: Teams | None = None, rates: Floats | None = None) -> Values:
    """Sum over all 2^M coalitions, each by the chance that it is the first to have arrived."""
    teams, rates = _defaults(game, teams, rates)
    worths = np.zeros(2 ** len(teams))
    for part, weight in weighted_parts(game):
        worths += weight * _all_worths(part, teams)
    return Values(_expected_marginals(worths, np.array(rates, np.float64)), np.zeros(len(teams)), 0)


def _all_worths(game: Game, teams: Teams) -> Floats:
    """Bit t of a coalition's number says whether team t is in it."""
    if isinstance(game, LeastSquaresGame):
        return game.all_worths(teams)
    present = (np.arange(2 ** len(teams))[:, None] & 1 << np.arange(len(teams))) > 0
    return game.worths(coalitions_of(teams, present))


@compiled
def _expected_marginals(worths: Floats, rates: Floats) -> Floats:
    chances = np.zeros(len(worths))
    chances[0] = 1
    values = np.zeros(len(rates))
    for coalition in range(len(worths) - 1):
        waiting = 0.0
        for team in range(len(rates)):
            waiting += rates[team] * (~coalition >> team & 1)
        for team in range(len(rates)):
            joined = coalition | 1 << team
            step = chances[coalition] / waiting * rates[team] * (joined != coalition)
            chances[joined] += step
            values[team] += step * (worths[joined] - worths[coalition])
    return values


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
        errors = _standard_errors(samples, strata)
        if len(samples) >= wanted or errors.max() < share_error * np.maximum(values, 0).sum():
            return Values(values, errors, len(samples) * strata)


def _standard_errors(samples: Floats, strata: int) -> Floats:
    """Of the means of (groups of permutations, players).

    Among like players, the first to arrive adds the most. One that has not yet come first shows too
    little variance, just when its value is too low. So a variance below the players' mean is drawn
    toward it, which counts for as many permutations as give each player one turn at coming first.
    """
    groups, players = samples.shape
    own = samples.var(axis=0, ddof=1)
    weight = players / (players + groups * strata)
    errors: Floats = np.sqrt((own + weight * np.maximum(own.mean() - own, 0)) / groups)
    return errors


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
    is_least_squares = all(isinstance(part, LeastSquaresGame) for part, _ in weighted_parts(game))
    few = _LEAST_SQUARES_EXACT_UP_TO if is_least_squares else _EXACT_UP_TO
    if 2 ** len(teams) <= (effort.max_refits if game.refits else 2**few):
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
