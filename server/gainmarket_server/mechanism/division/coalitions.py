"""The held-out loss of every coalition in a least-squares problem, by Gaussian elimination.

The last team is left out, or fitted and taken off the other columns. Each half is then a problem
with one team fewer. Half of all the problems have only one team left, so the work is little more
than 2^teams small eliminations.

A matrix of products is kept as its lower triangle, row by row, with the target first. Leaving out
its last columns is then a slice. Many problems are worked on side by side, along a second axis.
"""

from collections.abc import Sequence

import numpy as np

from ...forecasting.arrays import Floats
from ...forecasting.compiled import compiled
from ...forecasting.errors import FitFailedError

# More problems side by side take fewer calls, but spill out of the processor's cache.
_AT_ONCE = 128


def coalition_losses(training: Floats, held_out: Floats, widths: Sequence[int]) -> Floats:
    """The first team is the highest bit of a coalition's number.

    Args:
        training, held_out: Products of the target, and then of each team's columns in turn.
    """
    lower = np.tril_indices(len(training))
    losses = _losses(training[lower][:, None], held_out[lower][:, None], widths).ravel()
    if not np.isfinite(losses).all():
        raise FitFailedError("the features are numerically singular")
    return losses


def _losses(training: Floats, held_out: Floats, widths: Sequence[int]) -> Floats:
    """(coalitions, problems)."""
    if not widths:
        return held_out
    *earlier, width = widths
    size = 1 + sum(earlier)
    kept = slice(size * (size + 1) // 2)
    net_training = training.copy()
    net_held_out = held_out.copy()
    _eliminate(net_training, net_held_out, size, width)
    halves = (training[kept], held_out[kept]), (net_training[kept], net_held_out[kept])
    problems = training.shape[1]
    if problems < _AT_ONCE:
        both = [np.concatenate(pair, axis=1) for pair in zip(*halves, strict=True)]
        losses = _losses(both[0], both[1], earlier)
    else:
        losses = np.concatenate([_losses(*half, earlier) for half in halves], axis=1)
    return losses.reshape(-1, problems)


@compiled
def _eliminate(training: Floats, held_out: Floats, size: int, width: int) -> None:
    """Take from the first `size` columns their fit on the `width` after them, in place."""
    problems = training.shape[1]
    slopes = np.empty((size + width, problems))
    overlaps = np.empty((size + width, problems))
    for column in range(size + width - 1, size - 1, -1):
        start = column * (column + 1) // 2
        pivots = training[start + column]
        squares = held_out[start + column]
        place = 0
        for one in range(column):
            for n in range(problems):
                slopes[one, n] = training[start + one, n] / pivots[n]
                overlaps[one, n] = held_out[start + one, n] - slopes[one, n] * squares[n] / 2
            for other in range(one + 1):
                for n in range(problems):
                    training[place, n] -= slopes[one, n] * training[start + other, n]
                for n in range(problems):
                    held_out[place, n] -= (
                        slopes[one, n] * overlaps[other, n] + slopes[other, n] * overlaps[one, n]
                    )
                place += 1
