import numpy as np
import pytest

from gainmarket_server.forecasting.outliers import outlier_bounds


@pytest.mark.parametrize(("count", "low", "high"), [(20, 1, 18), (39, 1, 37), (1000, 50, 949)])
def test_bounds_widen_the_middle_nine_tenths_and_leave_the_values_alone(count, low, high):
    values = np.random.default_rng(0).permutation([*range(count), np.nan, np.nan])
    before = values.copy()
    assert outlier_bounds(values, widths=2) == (low - 2 * (high - low), high + 2 * (high - low))
    np.testing.assert_array_equal(values, before)


@pytest.mark.parametrize("values", [np.arange(19.0), np.append(np.zeros(99), 1e9)])
def test_too_few_or_nearly_constant_values_have_no_bounds(values):
    assert outlier_bounds(values) == (-np.inf, np.inf)
