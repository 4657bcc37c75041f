"""One-step errors: what a short autoregression on a series' own past fails to predict."""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats, solve_ridge
from .outliers import outlier_bounds

_NEAR_LAGS = (1, 2, 3)
# A lag is used once the series is so many times as long. With fewer rows it would fit by chance.
_ROWS_A_LAG = 4
_FEWEST_ROWS = 10
# Only enough to keep the fit solvable where a series repeats exactly.
_RIDGE = 1e-9


def one_step_errors(values: Floats, seasons: Sequence[int], fitted: int | None = None) -> Floats:
    """Each value less its forecast. NaN where it is a gap, or too early to be forecast.

    Args:
        values: Evenly spaced. NaN is a gap.
        seasons: The rows in each season that the series may have.
        fitted: How many of the first values to fit on. By default, all.
    """
    fitted = fitted or len(values)
    low, high = outlier_bounds(values[:fitted])
    is_ordinary = (values >= low) & (values <= high)
    usable = [rows for rows in seasons if 1 < rows <= fitted // _ROWS_A_LAG]
    lags = sorted({*_NEAR_LAGS, *usable, *(rows + 1 for rows in usable)})
    first = lags[-1]
    # A bridged value is half made of the one after it, so it must not be used to forecast that one.
    is_fitted = (is_ordinary[first:] & is_ordinary[first - 1 : -1])[: max(fitted - first, 0)]
    rows = np.count_nonzero(is_fitted)
    errors = np.full(len(values), np.nan)
    if rows < _FEWEST_ROWS + len(lags):
        errors[1:] = np.diff(values)
        return errors
    values = values - values[:fitted][is_ordinary[:fitted]].mean()
    bridged = values
    if not is_ordinary.all():
        ordinary = np.flatnonzero(is_ordinary)
        bridged = np.interp(np.arange(len(values)), ordinary, values[ordinary])
    past = np.array([np.ones(len(values) - first), *(bridged[first - n : -n] for n in lags)])
    columns = past[:, : len(is_fitted)] * is_fitted
    gram = columns @ columns.T
    penalties = _RIDGE * np.diag(gram) + np.finfo(float).tiny
    weights = solve_ridge(gram, columns @ bridged[first:fitted], penalties)
    errors[first:] = values[first:] - weights @ past
    # Errors on the rows that were fitted are too small, by the part that the fit used up.
    errors /= np.sqrt(1 - len(past) / rows)
    return errors
