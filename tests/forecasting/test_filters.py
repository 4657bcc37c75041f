"""The compiled loops against pandas and brute force."""

import numpy as np
import pandas as pd
import pytest

from gainmarket_server.forecasting.cholesky import solve_with_penalties
from gainmarket_server.forecasting.series.filters import SlotIndex, holt_winters, smoothed

RNG = np.random.default_rng(0)
VALUES = np.where(RNG.random(400) < 0.1, np.nan, RNG.normal(size=400))
SLOTS = (np.arange(400) % 7)[None]


def seasonal(values):
    return holt_winters(values, SLOTS, np.zeros(400, bool), 7, np.array([0.1, 0, 0.1]), np.inf)


def test_running_means_are_pandas():
    series = pd.Series(VALUES)
    latest, recent, mean = smoothed(VALUES, 1, 0.3, 0)
    np.testing.assert_allclose(latest, series.ffill())
    np.testing.assert_allclose(mean, series.expanding().mean())
    expected = series.ewm(alpha=0.3, adjust=False, ignore_na=True).mean()
    np.testing.assert_allclose(recent[100:], expected[100:], atol=1e-9)


def test_the_latest_row_in_a_slot_is_found():
    slots = RNG.integers(5, size=300)
    rows = np.arange(300)
    cutoffs = rows - RNG.integers(0, 120, size=300)
    expected = [
        max((r for r in range(cutoff + 1) if slots[r] == slots[row]), default=-1)
        for row, cutoff in zip(rows, cutoffs, strict=True)
    ]
    assert SlotIndex(slots).latest(rows, cutoffs).tolist() == expected


def test_holt_winters_learns_a_pattern_and_is_linear():
    pattern = 10.0 * SLOTS[0] ** 2
    expected, adjusted, _ = seasonal(pattern + 0 * VALUES)
    assert np.ptp(expected[300:] - pattern[300:]) < 0.5
    np.testing.assert_allclose(
        seasonal(pattern + 3 * VALUES)[1], adjusted + 3 * seasonal(VALUES)[1]
    )


def test_no_later_value_changes_an_earlier_output():
    changed = np.append(VALUES[:200], VALUES[200:] + 50)
    for before, after in zip(seasonal(VALUES), seasonal(changed), strict=True):
        np.testing.assert_array_equal(before[..., :200], after[..., :200])


@pytest.mark.parametrize("ridge", [1, -50], ids=["definite", "indefinite"])
def test_penalised_systems_are_solved_as_numpy_does(ridge):
    columns = RNG.normal(size=(3, 8, 50))
    systems = columns @ columns.swapaxes(1, 2)
    sides = RNG.normal(size=(3, 8))
    expected = np.linalg.solve(systems + ridge * np.eye(8), sides[..., None])[..., 0]
    np.testing.assert_allclose(solve_with_penalties(systems, ridge * np.eye(8), sides), expected)
