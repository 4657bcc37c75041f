"""Myerson's payment against the integral it stands for, and thresholds against their formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gainmarket_server.mechanism import (
    BASELINE,
    KEPT_FRACTIONS,
    NOISE_LEVELS,
    BernoulliMask,
    GaussianNoise,
    Offers,
    charge,
    thresholds,
)

ladders = st.lists(st.floats(0, 1), min_size=13, max_size=13).map(np.array)
allocations = st.sampled_from(
    [[GaussianNoise()], [BernoulliMask()], [GaussianNoise(), BernoulliMask(scaled=False)]]
)
scales = st.sampled_from([0, 0.5, 1, 20, 300])
bids = st.floats(0, 150)


def offer(price, scale):
    return Offers(np.array([float(price)]), np.array([float(scale)]), 1000)


def test_a_worked_example():
    gains, lowest = np.array([0.1, 0.05, 0.3, 0.4]), np.array([[10.0, 20, 50, 100]])
    expected = {
        9: (BASELINE, 0, 0),
        10: (0, 0.1, 1),
        49: (0, 0.1, 1),
        50: (2, 0.3, 1 + 50 * 0.2),
        500: (3, 0.4, 1 + 10 + 100 * 0.1),
    }
    for bid, result in expected.items():
        outcome = charge(gains, lowest, bid)
        assert (outcome.rungs[0], outcome.gains[0], outcome.payments[0]) == pytest.approx(result)
    assert charge(gains, lowest, 500, budget=20).rungs[0] == 2


@given(ladders, allocations, scales, bids)
def test_the_payment_is_myersons_integral(gains, used, scale, bid):
    lowest = thresholds(offer(100, scale), used)
    grid = (np.arange(20_000) + 0.5) * bid / 20_000
    reached = np.where(lowest[0] <= np.append(grid, bid)[:, None], gains, 0).max(axis=1)
    outcome = charge(gains, lowest, bid)
    assert outcome.gains[0] == reached[-1] == np.append(gains, 0)[outcome.rungs[0]]
    assert outcome.payments[0] == pytest.approx(bid * (reached[-1] - reached[:-1].mean()), abs=0.01)


@given(ladders, allocations, scales, bids, bids, st.floats(0, 100))
def test_no_bid_beats_the_value_even_where_noise_helps(gains, used, scale, value, lie, budget):
    lowest = thresholds(offer(100, scale), used)
    honest, lying = (charge(gains, lowest, bid, budget) for bid in (value, lie))
    utility = value * honest.gains[0] - honest.payments[0]
    assert utility >= max(0, value * lying.gains[0] - lying.payments[0] - 1e-9)
    assert 0 <= lying.payments[0] <= budget


@given(scales, bids)
def test_a_bid_reaches_the_rungs_that_the_formulas_allow(scale, bid):
    bid += 1e-6
    noise = scale * max(0, 100 - bid) / 1000
    kept = min(bid / 100, 1)
    for allocation, allowed in [
        (GaussianNoise(), noise <= NOISE_LEVELS),
        (BernoulliMask(), kept**scale >= KEPT_FRACTIONS),
        (BernoulliMask(scaled=False), kept >= KEPT_FRACTIONS),
    ]:
        reached = thresholds(offer(100, scale), [allocation])[0] <= bid
        assert reached.tolist() == (allowed & (bid >= 10)).tolist()
