"""Array types, and the small pieces of linear algebra that several modules share."""

import math
from collections.abc import Iterable
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from .errors import FitFailedError

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# A ridge that is only enough to keep a fit on overlapping columns solvable.
_SOLVABLE = 1e-3
# Enough for a few years of hours. More would take memory to spare only long orders a little time.
_KEPT_NORMALS = 2**15


def solve(systems: Floats, sides: Floats) -> Floats:
    # NumPy's solver takes whole stacks, and unlike SciPy's lets other threads run meanwhile.
    try:
        return np.asarray(np.linalg.solve(systems, sides), dtype=np.float64)
    except np.linalg.LinAlgError:
        raise FitFailedError("the features are numerically singular") from None


def solve_ridge(gram: Floats, cross: Floats, penalties: Floats | float) -> Floats:
    """(gram + diag(penalties))⁻¹ cross."""
    system = gram.copy()
    system.flat[:: len(system) + 1] += penalties
    return solve(system, cross)


def less_fit(series: Floats, known: Floats) -> Floats:
    """(series, rows) less their fit on (columns, rows) that have a mean square of about 1."""
    weights = solve_ridge(known @ known.T, known @ series.T, _SOLVABLE * known.shape[1])
    return series - weights.T @ known


def spans(length: int, count: int) -> list[slice]:
    """`length` rows cut into at most `count` consecutive runs of nearly equal size."""
    runs = min(count, length)
    edges = [*(int(number * (length / runs)) for number in range(runs)), length]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def span_sums(values: Floats, count: int) -> Floats:
    """Sums along the last axis over each of `spans`."""
    return np.add.reduceat(values, [run.start for run in spans(values.shape[-1], count)], axis=-1)


def consecutive(widths: Iterable[int]) -> list[Ints]:
    """The positions of blocks of these widths, laid end to end."""
    return [np.arange(start, stop) for start, stop in pairwise(np.cumsum([0, *widths]))]


def fixed_normals(*shape: int) -> Floats:
    """The same standard normal draws every time, from a seed that no simulated data would share."""
    count = math.prod(shape)
    draws = _first_normals(_KEPT_NORMALS) if count <= _KEPT_NORMALS else _draw_normals(count)
    return draws[:count].reshape(shape).copy()


def _draw_normals(count: int) -> Floats:
    return np.random.default_rng(list(b"fixed normals")).standard_normal(count)


_first_normals = cache(_draw_normals)
