"""Minimum payments, against a search over every bid."""

import numpy as np
import pytest

from gainmarket_server.mechanism.payment import charge
from gainmarket_server.mechanism.staircase import Staircase
from gainmarket_server.mechanism.tariff import tier_levels

BIDS = np.linspace(0, 400, 81)


def random_ladders(seed):
    """Three tiers of four rungs, under five offers. Gains need not rise, and some are 0."""
    rng = np.random.default_rng(seed)
    gains = rng.random(12) * (rng.random(12) > 0.2)
    lowest = np.tile(np.sort(rng.uniform(10, 100, (5, 4))), 3)
    minimums = np.repeat([0, *np.sort(rng.integers(1, 150, 2))], 4).astype(float)
    return gains, lowest, minimums, rng.choice([np.inf, 20, 60])


def charge_with_minimums(gains, lowest, minimums, bid, budget=np.inf):
    return Staircase.of(gains, lowest, minimums, budget=budget).at(bid)


def by_bid(*ladder, budget):
    outcomes = [charge_with_minimums(*ladder, bid, budget) for bid in BIDS]
    return [np.array([getattr(each, name) for each in outcomes]).T for name in vars(outcomes[0])]


@pytest.mark.parametrize("seed", range(12))
def test_no_lie_pays_every_minimum_is_met_and_no_tier_harms_the_buyer(seed):
    gains, lowest, minimums, budget = random_ladders(seed)
    rungs, delivered, paid = by_bid(gains, lowest, minimums, budget=budget)
    truthful = BIDS * delivered - paid
    utilities = BIDS[:, None] * delivered[:, None] - paid[:, None]
    assert (utilities.max(axis=2) <= truthful + 1e-9).all()
    assert (truthful >= -1e-9).all()
    assert (paid <= budget).all()
    assert (paid >= np.append(minimums, 0)[rungs]).all()
    assert (delivered == np.append(gains, 0)[rungs]).all()

    for kept in (np.r_[:4], np.r_[:8], np.r_[:4, 8:12]):
        _, fewer, cost = by_bid(gains[kept], lowest[:, kept], minimums[kept], budget=budget)
        assert (truthful >= BIDS * fewer - cost - 1e-9).all()
        # A cheaper tier can put a dearer one off, by leaving the buyer better served without it.
        assert kept[-1] == 11 or (delivered >= fewer).all()


@pytest.mark.parametrize("seed", range(4))
def test_without_minimums_it_is_the_plain_rule(seed):
    gains, lowest, minimums, budget = random_ladders(seed)
    for bid in BIDS[:25]:
        plain = charge(np.sort(gains[:4]), lowest[:, :4], bid, budget)
        tiered = charge_with_minimums(np.sort(gains[:4]), lowest[:, :4], minimums[:4], bid, budget)
        assert tiered.gains.tolist() == plain.gains.tolist()
        assert tiered.payments == pytest.approx(plain.payments)


def test_a_worked_example():
    """A gain of 0.1 costs 10. The next 0.2 must bring in 40 more, and so needs a bid of 200."""
    ladder = np.array([0.1, 0.3]), np.array([[100.0, 100.0]]), np.array([0.0, 50.0])
    paid = [charge_with_minimums(*ladder, bid).payments[0] for bid in (99, 100, 199, 201, 999)]
    assert paid == pytest.approx([0, 10, 10, 50, 50])


def test_a_flood_of_minimums_moves_no_earlier_one_and_makes_few_tiers():
    minimums = [5_000_000, 0, *range(1_000_001, 900_000_000, 1_000_000)]
    levels = tier_levels(minimums, 1e9)
    assert levels[:2] == [5_000_000, 0]
    assert len(set(levels)) <= 30
    assert all(
        minimum <= level <= 2 * minimum for minimum, level in zip(minimums, levels, strict=True)
    )
