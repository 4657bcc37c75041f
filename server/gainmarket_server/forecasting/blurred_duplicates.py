"""Streams that would be identical up to scale and shift, but for each one's own blur.

Only blurred values and the blur's size are read. Two streams are twins if a straight line from one
to the other leaves just what their blurs explain (York's fit, and a χ² test), and if those blurs
are too slight to hide a difference that matters. At the default blur that takes about 400 rows.
With fewer, honest neighbours would pass too, so twins stay apart and the division finds them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from .arrays import Flags, Floats, Ints, fixed_normals, spans
from .one_step import one_step_errors

# How often true twins fail each test. Less would let more streams pass that are only similar.
_MISSED = 1e-4
# As a part of the one-step error's variance: the largest difference that the blurs may hide.
_HIDDEN = 0.18
# A lasting difference shows in the means of so many runs of rows: few for drift, more for spells.
_RUNS = (6, 36)
# A blur's variance is clearly less below this part of another's. Twins' differ a little by chance.
CLEARLY_LESS = 0.6
# A stream stands for another only if it has this part of the other's values.
_COVERED = 0.95
_FEWEST_ROWS = 24
# Every pair is tried on so many rows, and may differ there by so many times the blurs' variance.
_SCREEN_ROWS = 256
_SCREEN_SLACK = 1.8
# Only a stream's closest few get the full test, so that a crowd of look-alikes stays cheap.
_MOST_TESTED = 3
# Bounds the screen's memory.
_SCREENED_AT_ONCE = 64
_YORK_STEPS = 2
# Of a standard normal variable.
_MEDIAN_SQUARE = 0.455
# The variance of rounding, for a stream that has passed through single precision.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Readings:
    """A standardised stream, row by row.

    Attributes:
        variances: Of the blur in each value.
        is_new: Whether a row has a value that the row before did not, and so a blur of its own.
        cycle: The values in its shortest season, or 1.
    """

    values: Floats
    variances: Floats
    is_new: Flags
    cycle: int

    @cached_property
    def blur(self) -> float:
        """The mean variance."""
        return float(self.variances[self.is_new].mean())

    @cached_property
    def surprise(self) -> float:
        """The variance that neither its past nor its blur accounts for, on an ordinary row.

        A mean would be set by the rare days, such as holidays, on which all neighbours move alike.
        """
        errors = one_step_errors(self.values[self.is_new], [self.cycle])
        sizes = (self.variances[self.is_new] + _ROUNDING) / (self.blur + _ROUNDING)
        return float(np.nanmedian(errors**2 / sizes)) / _MEDIAN_SQUARE - self.blur

    def covers(self, other: "Readings") -> bool:
        return bool(self.is_new[other.is_new].mean() >= _COVERED)


def group_blurred(streams: Sequence[Readings]) -> list[list[int]]:
    """Partition streams, given oldest first. The first of a group is the one to stand for it.

    That is the oldest, unless a later one is clearly less blurred.
    """
    groups: dict[int, list[int]] = {}
    for index, suspects in enumerate(_suspects(streams)):
        standing = [other for other in suspects.tolist() if other in groups]
        groups[index] = [index]
        for other in standing[:_MOST_TESTED]:
            if (slope := _slope_of_twins(streams[other], streams[index])) is None:
                continue
            is_sharper = slope**2 * streams[index].blur < CLEARLY_LESS * streams[other].blur
            first, second = (index, other) if is_sharper else (other, index)
            if streams[first].covers(streams[second]):
                groups[first] += groups.pop(second)
                break
    return list(groups.values())


def _suspects(streams: Sequence[Readings]) -> Iterator[Ints]:
    """For each stream, the older ones that may be its twins by a sample of rows, closest first."""
    rows = np.flatnonzero(np.any([stream.is_new for stream in streams], axis=0))
    # Evenly spaced rows could all fall at one hour of the day.
    rows = rows[np.argsort(fixed_normals(len(rows)))[:_SCREEN_ROWS]]
    is_seen = np.array([stream.is_new[rows] for stream in streams])
    seen = is_seen.astype(np.float64)
    values = np.where(is_seen, [stream.values[rows] for stream in streams], 0)
    slack = _SCREEN_SLACK * seen * [stream.variances[rows] + _ROUNDING for stream in streams]
    least_squares = values**2 - slack
    for newer in spans(len(streams), 1 + len(streams) // _SCREENED_AT_ONCE):
        older = slice(newer.stop)
        counts = np.maximum(seen[newer] @ seen[older].T, 1)
        sums = values[newer] @ seen[older].T
        other_sums = seen[newer] @ values[older].T
        products = values[newer] @ values[older].T - sums * other_sums / counts
        spreads = least_squares[newer] @ seen[older].T - sums**2 / counts
        other_spreads = seen[newer] @ least_squares[older].T - other_sums**2 / counts
        # With more than the blur's variance taken off, twins correlate by more than 1.
        is_close = products**2 >= np.maximum(spreads, 0) * np.maximum(other_spreads, 0)
        for index, flags in enumerate(is_close, newer.start):
            close = np.flatnonzero(flags[:index])
            if len(close) > 1:
                close = close[np.argsort(-_likeness(values, seen, index, close), kind="stable")]
            yield close


def _likeness(values: Floats, seen: Floats, index: int, others: Ints) -> Floats:
    """The squared cosine with each of the others, on the rows that both have."""
    lengths = (seen[others] @ values[index] ** 2) * (values[others] ** 2 @ seen[index])
    likeness: Floats = (values[others] @ values[index]) ** 2 / np.maximum(lengths, _ROUNDING)
    return likeness


def _slope_of_twins(older: Readings, newer: Readings) -> float | None:
    """The older one's change for each unit of the newer's, or `None` if they are not twins."""
    rows = np.flatnonzero(older.is_new & newer.is_new)
    if len(rows) < _FEWEST_ROWS or not (older.blur or newer.blur):
        return None
    slope, misfits = _york_fit(
        newer.values[rows], newer.variances[rows], older.values[rows], older.variances[rows]
    )
    freedom = len(rows) - 2
    limit = float(chdtri(freedom, _MISSED))
    if not misfits @ misfits <= limit or _is_patterned(misfits, rows, older.cycle):
        return None
    blurs = older.blur + slope**2 * newer.blur
    scaled = (older, 1), (newer, slope**2)
    surprise = min(scale * stream.surprise for stream, scale in scaled if stream.blur)
    return slope if blurs * (limit / freedom - 1) < _HIDDEN * surprise else None


def _is_patterned(misfits: Floats, rows: Ints, cycle: int) -> bool:
    """Honest neighbours differ in ways that last or recur, and blur does neither."""
    places = np.arange(len(rows))
    slots = rows // np.diff(rows).min() % cycle
    for groups in (slots, *(places * runs // len(rows) for runs in _RUNS)):
        counts = np.bincount(groups)
        squares = np.bincount(groups, misfits) ** 2 / np.maximum(counts, 1)
        if squares.sum() > chdtri(np.count_nonzero(counts), _MISSED):
            return True
    return False


def _york_fit(
    x: Floats, x_variances: Floats, y: Floats, y_variances: Floats
) -> tuple[float, Floats]:
    """The slope of a line through points with errors in both directions, and their z-scores."""
    y_variances = y_variances + _ROUNDING

    def centred(slope: float) -> tuple[Floats, Floats, Floats]:
        weights = 1 / (y_variances + slope**2 * x_variances)
        total = weights.sum()
        return weights, x - weights @ x / total, y - weights @ y / total

    slope = float(np.sign(x @ y - x.sum() * y.mean()) * y.std() / max(x.std(), _ROUNDING))
    for _ in range(_YORK_STEPS):
        weights, across, up = centred(slope)
        unblurred = weights**2 * (across * y_variances + slope * up * x_variances)
        if run := float(unblurred @ across):
            slope = float(unblurred @ up) / run
    weights, across, up = centred(slope)
    return slope, np.sqrt(weights) * (up - slope * across)
