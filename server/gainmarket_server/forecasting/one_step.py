"""One-step errors: what a short autoregression on a series' own past fails to predict."""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats, solve_ridge
from .outliers import outlier_bounds

_NEAR_LAGS = (1, 2, 3)
# A lag is used once the series is so many times as long. With fewer rows it would fit by chance.
_ROWS_A_LAG = 4
_FEWEST_ROWS = 16
# Only enough to keep the fit solvable where a series repeats exactly.
_RIDGE = 1e-9


def one_step_errors(values: Floats, seasons: Sequence[int]) -> Floats:
    """Each value less its forecast. NaN where it is a gap, or too early to be forecast.

    Args:
        values: Evenly spaced. NaN is a gap.
        seasons: The rows in each season that the series may have.
    """
    errors = np.full(len(values), np.nan)
    low, high = outlier_bounds(values)
    is_ordinary = (values >= low) & (values <= high)
    ordinary = np.flatnonzero(is_ordinary)
    if len(ordinary) < _FEWEST_ROWS:
        errors[1:] = np.diff(values)
        return errors
    values = values - values[ordinary].mean()
    bridged = values
    if len(ordinary) < len(values):
        bridged = np.interp(np.arange(len(values)), ordinary, values[ordinary])
    fitting = [rows for rows in seasons if 1 < rows <= len(values) // _ROWS_A_LAG]
    lags = sorted({*_NEAR_LAGS, *fitting, *(rows + 1 for rows in fitting)})
    first = lags[-1]
    past = np.array([np.ones(len(values) - first), *(bridged[first - n : -n] for n in lags)])
    # A bridged value is half made of the one after it, so it must not be used to forecast that one.
    is_usable = is_ordinary[first:] & is_ordinary[first - 1 : -1]
    if np.count_nonzero(is_usable) < _FEWEST_ROWS // 2 + len(past):
        errors[1:] = np.diff(values)
        return errors
    fitted = past * is_usable
    gram = fitted @ fitted.T
    penalties = _RIDGE * np.diag(gram) + np.finfo(float).tiny
    weights = solve_ridge(gram, fitted @ bridged[first:], penalties)
    errors[first:] = values[first:] - weights @ past
    # Errors on the rows that were fitted are too small, by the part that the fit used up.
    errors /= np.sqrt(1 - len(past) / np.count_nonzero(is_usable))
    return errors
