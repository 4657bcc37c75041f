"""One-step errors: what a short autoregression on a series' own past fails to predict."""

import math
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
_TINY = float(np.finfo(float).tiny)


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
    if rows < _FEWEST_ROWS + len(lags):
        return np.append(np.nan, np.diff(values))
    known = values[:fitted][is_ordinary[:fitted]]
    values = values - known.sum() / len(known)
    bridged = values
    if len(odd := np.flatnonzero(~is_ordinary)):
        ordinary = np.flatnonzero(is_ordinary)
        bridged = values.copy()
        bridged[odd] = np.interp(odd, ordinary, values[ordinary])
    # With the values last, one Gram matrix holds XᵀX and Xᵀy.
    past = np.ones((len(lags) + 2, len(values) - first))
    for column, lag in zip(past[1:], (*lags, 0), strict=True):
        column[:] = bridged[first - lag : len(values) - lag]
    columns = past[:, : len(is_fitted)]
    if rows < len(is_fitted):
        columns = columns * is_fitted
    products = columns @ columns.T
    gram = products[:-1, :-1]
    weights = solve_ridge(gram, products[-1, :-1], _RIDGE * gram.diagonal() + _TINY)
    errors = np.full(len(values), np.nan)
    errors[first:] = values[first:] - weights @ past[:-1]
    # Errors on the rows that were fitted are too small, by the part that the fit used up.
    errors /= math.sqrt(1 - len(weights) / rows)
    return errors
