"""The search for a ridge penalty."""

from collections.abc import Callable, Sequence
from functools import cache

from .arrays import Floats


def descend(candidates: Sequence[Floats], error: Callable[[Floats], float]) -> Floats:
    """Walk downhill from the middle of a range of ever stronger penalties."""
    error_at = cache(lambda place: error(candidates[place]))
    place = len(candidates) // 2
    for step in (-1, 1):
        while 0 <= place + step < len(candidates) and error_at(place + step) < error_at(place):
            place += step
    if not 0 < place < len(candidates) - 1:
        return candidates[place]
    # Settle between neighbours, so that a slight change in the data makes no jump in the penalty.
    below, above = (error_at(place + step) - error_at(place) for step in (-1, 1))
    lean = (below - above) / (2 * (below + above)) if below + above > 0 else 0.0
    neighbour = candidates[place + (1 if lean > 0 else -1)]
    between: Floats = candidates[place] ** (1 - abs(lean)) * neighbour ** abs(lean)
    return between
