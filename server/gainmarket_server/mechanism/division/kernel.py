"""A compiled loop: every prefix of many permutations of a least-squares problem.

LAPACK spends longer setting up than computing at these sizes.
"""

import numpy as np

from ...forecasting.arrays import Floats, Ints
from ...forecasting.compiled import compiled

# Rows are padded to a multiple of this, which is two of the widest vector registers.
_VECTOR = 16


@compiled
def prefix_losses(
    gram: Floats, sides: Floats, target: Floats, starts: Ints, orders: Ints, losses: Floats
) -> None:
    """Fill `losses` (orders, teams), with NaN where the Gram matrix is singular.

    Row j of `sides` is column j's product with the training labels, then column j itself on the
    held-out rows. `target` is the labels on those rows. Team t has columns starts[t]:starts[t + 1].

    Cholesky elimination runs down [gram | sides] in the permuted order. It leaves in each row the
    column's coefficient and its held-out values, both net of all earlier columns, and their product
    is what that column adds to the predictions.
    """
    size, width = sides.shape
    # Rows are padded to whole vectors, and indexed without a sign, so that the loops vectorise.
    length = np.uint64(-(-(size + width) // _VECTOR) * _VECTOR)
    rows = np.zeros((size, length))
    row = np.zeros(length)
    columns = np.empty(size, np.int64)
    errors = np.empty(width - 1)
    for number in range(len(orders)):
        done = 0
        for team in orders[number]:
            for column in range(starts[team], starts[team + 1]):
                columns[done] = column
                done += 1
        for i in range(width - 1):
            errors[i] = target[i]
        done = 0
        for place in range(orders.shape[1]):
            team = orders[number, place]
            for j in range(done, done + starts[team + 1] - starts[team]):
                first = np.uint64(j - j % _VECTOR)
                column = columns[j]
                for i in range(j, size):
                    row[np.uint64(i)] = gram[column, np.uint64(columns[i])]
                for i in range(width):
                    row[np.uint64(size + i)] = sides[column, i]
                # Four earlier rows at a pass, since memory is what limits this loop.
                for k in range(0, j - 3, 4):
                    a = rows[k, j]
                    b = rows[k + 1, j]
                    c = rows[k + 2, j]
                    d = rows[k + 3, j]
                    for u in range(first, length):
                        row[u] -= (
                            a * rows[k, u]
                            + b * rows[k + 1, u]
                            + c * rows[k + 2, u]
                            + d * rows[k + 3, u]
                        )
                for k in range(j - j % 4, j):
                    a = rows[k, j]
                    for u in range(first, length):
                        row[u] -= a * rows[k, u]
                scale = 1 / np.sqrt(row[j]) if row[j] > 0 else np.nan
                for u in range(np.uint64(j), length):
                    rows[j, u] = row[u] * scale
                coefficient = row[size] * scale * scale
                for i in range(width - 1):
                    errors[i] -= coefficient * row[np.uint64(size + 1 + i)]
            done += starts[team + 1] - starts[team]
            loss = 0.0
            for i in range(width - 1):
                loss += errors[i] * errors[i]
            losses[number, place] = loss
