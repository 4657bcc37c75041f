"""One-step errors: what a short autoregression on a series' own past fails to predict."""

from collections.abc import Sequence

import numpy as np

from .arrays import Flags, Floats, Ints, solve_ridge
from .compiled import compiled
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
    products = _lagged_products(bridged, is_fitted, np.array([*lags, 0]))
    gram = products[:-1, :-1]
    weights = solve_ridge(gram, products[-1, :-1], _RIDGE * gram.diagonal() + _TINY)
    errors = _less_forecasts(values, bridged, np.array(lags), weights)
    # Errors on the rows that were fitted are too small, by the part that the fit used up.
    errors *= (1 - len(weights) / rows) ** -0.5
    return errors


# These two run for every stream in every order, and spare it a matrix of its lags.
@compiled
def _lagged_products(values: Floats, is_fitted: Flags, lags: Ints) -> Floats:
    """The Gram matrix of a constant and the lags. `is_fitted` starts at the longest lag's row."""
    first = lags[-2]
    products = np.empty((1 + len(lags), 1 + len(lags)))
    column = np.empty(len(is_fitted))
    for one in range(len(products)):
        lagged = values[first - lags[one - 1] :]
        total = 0.0
        for row in range(len(column)):
            column[row] = is_fitted[row] * (lagged[row] if one else 1.0)
            total += column[row]
        products[one, 0] = products[0, one] = total
        for other in range(1, one + 1):
            lagged = values[first - lags[other - 1] :]
            total = 0.0
            for row in range(len(column)):
                total += column[row] * lagged[row]
            products[one, other] = products[other, one] = total
    return products


@compiled
def _less_forecasts(values: Floats, bridged: Floats, lags: Ints, weights: Floats) -> Floats:
    """The first weight is the constant's."""
    first = lags[-1]
    errors = np.empty(len(values))
    for row in range(len(values)):
        errors[row] = values[row] - weights[0] if row >= first else np.nan
    later = errors[first:]
    for number in range(len(lags)):
        lagged = bridged[first - lags[number] :]
        weight = weights[1 + number]
        for row in range(len(later)):
            later[row] -= weight * lagged[row]
    return errors
