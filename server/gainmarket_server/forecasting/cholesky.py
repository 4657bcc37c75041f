"""Solves positive definite systems in half the time of a general solver."""

import numpy as np

from .arrays import Floats, solve
from .compiled import compiled


def solve_with_penalties(systems: Floats, penalties: Floats, sides: Floats) -> Floats:
    """(systems + penalties)⁻¹ sides, for (..., size, size) systems and (..., size) sides."""
    penalised = np.reshape(systems + penalties, (-1, *penalties.shape))
    stacked = np.array(sides).reshape(len(penalised), -1)
    try:
        _solve_in_place(penalised, stacked)
    except np.linalg.LinAlgError:
        # Rounding has left a matrix just short of definite.
        return solve(systems + penalties, sides[..., None])[..., 0]
    return stacked.reshape(sides.shape)


# SciPy's own solver would keep other threads waiting meanwhile.
@compiled
def _solve_in_place(systems: Floats, sides: Floats) -> None:
    for number in range(len(systems)):
        lower = np.linalg.cholesky(systems[number])
        side = sides[number]
        for row in range(len(side)):
            total = side[row]
            for column in range(row):
                total -= lower[row, column] * side[column]
            side[row] = total / lower[row, row]
        for row in range(len(side) - 1, -1, -1):
            side[row] /= lower[row, row]
            for column in range(row):
                side[column] -= lower[row, column] * side[row]
