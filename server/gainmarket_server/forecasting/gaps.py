"""Gaps are filled with what the buyer already expects there, so that a gap carries no news."""

import numpy as np

from .arrays import Floats, Ints, solve_ridge

# Only enough to keep a fit on overlapping calendar columns solvable.
_RIDGE = 1e-3


def fill_gaps(columns: Floats, known: Floats, training: int) -> None:
    """Fill each NaN from `known` in the same row, by a fit on the training rows. In place.

    Both arrays are (columns, rows).
    """
    patterns: dict[bytes, tuple[Ints, list[int]]] = {}
    for index, column in enumerate(columns):
        gaps = np.isnan(column).nonzero()[0]
        if len(gaps):
            column[gaps] = 0
            patterns.setdefault(gaps.tobytes(), (gaps, []))[1].append(index)
    if not patterns:
        return
    seen = known[:, :training]
    gram = seen @ seen.T
    cross = seen @ columns[:, :training].T
    for gaps, indices in patterns.values():
        unseen = seen[:, gaps[gaps < training]]
        weights = solve_ridge(gram - unseen @ unseen.T, cross[:, indices], _RIDGE * training)
        columns[np.array(indices)[:, None], gaps] = weights.T @ known[:, gaps]
