"""A least-squares fit of one series by straight lines in another, joined at given knots."""

import numpy as np

from ...forecasting.arrays import Floats
from ...forecasting.compiled import compiled

# Only enough to keep a fit with an unused knot solvable.
_RIDGE = 1e-9


@compiled
def fitted_curve(x: Floats, y: Floats, knots: Floats) -> Floats:
    """The fit at each `x`. The knots rise, from the least of `x` to the greatest.

    The unknowns are the curve's heights at the knots. Each point lies between two of them, so the
    normal equations are tridiagonal, and are summed in one pass.
    """
    spans = np.zeros(len(x), np.uint64)
    for knot in range(1, len(knots) - 1):
        for row in range(len(x)):
            spans[row] += x[row] >= knots[knot]
    along = np.empty(len(x))
    diagonal = np.full(len(knots), _RIDGE)
    beside = np.zeros(len(knots))
    heights = np.zeros(len(knots))
    for row in range(len(x)):
        left = spans[row]
        right = left + np.uint64(1)
        along[row] = part = (x[row] - knots[left]) / (knots[right] - knots[left])
        diagonal[left] += (1 - part) ** 2
        diagonal[right] += part**2
        beside[left] += part * (1 - part)
        heights[left] += (1 - part) * y[row]
        heights[right] += part * y[row]
    _solve_tridiagonal(diagonal, beside, heights)
    for row in range(len(x)):
        left = spans[row]
        along[row] = heights[left] + along[row] * (heights[left + np.uint64(1)] - heights[left])
    return along


@compiled
def _solve_tridiagonal(diagonal: Floats, beside: Floats, sides: Floats) -> None:
    """Thomas's algorithm, for a symmetric matrix. The solution replaces `sides`."""
    for row in range(1, len(sides)):
        factor = beside[row - 1] / diagonal[row - 1]
        diagonal[row] -= factor * beside[row - 1]
        sides[row] -= factor * sides[row - 1]
    sides[-1] /= diagonal[-1]
    for row in range(len(sides) - 2, -1, -1):
        sides[row] = (sides[row] - beside[row] * sides[row + 1]) / diagonal[row]
