"""Shapley values from few coalitions, against the exact sum over them all."""

from functools import cache

import numpy as np
import pytest

from gainmarket_server.mechanism import Effort, FunctionGame, exact_shapley, sampled_shapley
from gainmarket_server.mechanism.division.surrogate import surrogate_shapley

RATES = np.array([8, 3, 3, 2, 1, 1, 1, 0.5, 0.2, 0.05])
TEAMS = [[player] for player in range(10)]
JITTER = np.random.default_rng(0).normal(size=2**10) / 30


@cache
def like_trees(coalition):
    """Returns diminish, two players need each other, and each fit has luck of its own."""
    saturating = 1 - np.exp(-RATES[list(coalition)].sum() / 8)
    return saturating + ({1, 4} <= coalition) / 5 + JITTER[sum(1 << p for p in coalition)]


GAME = FunctionGame(10, like_trees, refits=True)


def estimate(game, seed=0, **effort):
    rng = np.random.default_rng(seed)
    return surrogate_shapley(game, Effort(**effort), rng, teams=TEAMS, rates=RATES)


def test_it_is_unbiased_honest_about_its_error_and_better_than_permutations():
    exact = exact_shapley(GAME, rates=RATES).values
    runs = [estimate(GAME, seed, max_refits=100, share_error=0) for seed in range(100)]
    misses = np.array([run.values for run in runs]) - exact
    errors = np.array([run.errors for run in runs])
    assert (np.abs(misses.mean(axis=0)) < 4 * misses.std(axis=0) / 10).all()
    # The stated error leans to caution where the surrogate needs each coalition that it has.
    overstated = errors.mean(axis=0) / misses.std(axis=0)
    assert 0.85 < overstated.min() < overstated.max() < 2
    assert np.mean(np.abs(misses) < 2 * errors) > 0.93
    np.testing.assert_allclose(misses.sum(axis=1), 0, atol=1e-6)
    rng = np.random.default_rng(0)
    plain = np.array([sampled_shapley(GAME, 10, rng, rates=RATES).values for _ in range(100)])
    assert misses.std(axis=0).max() < plain.std(axis=0).max() / 3


@pytest.mark.parametrize(
    ("effort", "fits"),
    [
        ({"max_refits": 150, "share_error": 0}, 150),
        ({"max_refits": 500, "share_error": 0.05}, 64),
        ({"max_refits": 1}, 20),
        ({"max_refits": 1024}, 1024),
    ],
)
def test_it_fits_no_more_coalitions_than_it_must(effort, fits):
    asked = set()
    values = estimate(FunctionGame(10, lambda s: asked.add(s) or like_trees(s), True), **effort)
    assert len(asked) == fits
    assert values.errors.any() == (fits < 1024)
