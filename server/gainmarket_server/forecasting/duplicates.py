"""Streams that are identical up to scale and shift become one player (Assumption 2)."""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats, fixed_normals

# In standard deviations. Loose enough for a copy that has passed through single precision.
_TOLERANCE = 1e-5


def group_duplicates(blocks: Sequence[Floats]) -> list[list[int]]:
    """Partition standardised (lags, rows) blocks. Groups and their members keep their order."""
    if not blocks:
        return []
    # Equal blocks have equal projections, so only blocks with close ones need comparing.
    rows = blocks[0].shape[1]
    probe = fixed_normals(rows).clip(-1, 1) / rows
    marks = np.abs([np.einsum("i,i", block[0], probe) for block in blocks])
    groups: dict[int, list[int]] = {}
    for index, block in enumerate(blocks):
        close = np.flatnonzero(np.abs(marks[:index] - marks[index]) <= _TOLERANCE).tolist()
        twins = (other for other in close if other in groups and _same(block, blocks[other]))
        groups.setdefault(next(twins, index), []).append(index)
    return list(groups.values())


def _same(one: Floats, other: Floats) -> bool:
    if one.shape != other.shape:
        return False
    sign = np.sign(one[0] @ other[0])
    return all(
        np.mean((a - sign * b) ** 2) <= _TOLERANCE**2 for a, b in zip(one, other, strict=True)
    )
