"""Finds a recent jump in the labels' level that their history gives no reason to expect.

A regression follows a jump only if it has seen others, so a first one is handled apart.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints

# Labels on each side of a jump that measure it. More would take a gradual change for a jump.
_WINDOW = 24
# A jump must be this many standard deviations of the earlier differences between such windows, and
# this many times all but the largest hundredth of them, since real series have heavy tails.
_DEVIATIONS = 4.5
_BEYOND_PRECEDENT = 1.5
_LEAST_PRECEDENTS = 20
# Every other way to measure a jump must find at least this part of it.
_AGREEMENT = 0.5
# So few labels on each side show whether it came at once.
_ABRUPT = 4
# Labels wander if their steps have less than this part of their variance.
_WANDERING = 0.1


@dataclass(frozen=True)
class LevelShift:
    """A jump in the labels' level.

    Attributes:
        start: The first row at the new level.
        labels: How many have been seen there.
        may_pass: Whether the history has had bursts that passed.
        is_followed: Whether forecasts move with it.
    """

    start: int
    size: float
    labels: int
    may_pass: bool
    is_followed: bool

    @property
    def is_settled(self) -> bool:
        """Whether all the labels that measure it have been seen."""
        return self.labels >= _WINDOW

    @property
    def doubt(self) -> float:
        """A standard deviation to allow for its not lasting, which fades as it lasts."""
        return abs(self.size) / (self.labels + 0.5)

    def lasting(self, ages: Ints) -> Floats:
        """How much of it is expected so many rows on. A burst lasts about as long again."""
        parts: Floats = np.minimum(self.labels / ages, 1) ** (2 if self.may_pass else 0)
        return parts


def find_level_shift(adjusted: Floats) -> LevelShift | None:
    """In the latest third of labels from which the seasons have been removed."""
    rows = np.flatnonzero(~np.isnan(adjusted))
    total = len(rows)
    if total < _LEAST_PRECEDENTS:
        return None
    values = adjusted[rows] - adjusted[rows].mean()
    sums = np.append(0, np.cumsum(values))
    before = min(_WINDOW, total // 5)

    def jumps(starts: Ints, after: Ints | int) -> Floats:
        later = (sums[starts + after] - sums[starts]) / after
        sizes: Floats = later - (sums[starts] - sums[starts - before]) / before
        return sizes

    starts = np.arange(total - total // 3, total)
    afters = np.minimum(total - starts, _WINDOW)
    candidates = jumps(starts, afters)
    best = np.argmax(np.abs(candidates) / np.sqrt(1 / afters + 1 / before))
    start = int(starts[best])
    after = int(afters[best])
    precedents = jumps(np.arange(before, start - after + 1), after)
    if len(precedents) < _LEAST_PRECEDENTS:
        return None
    # A steady trend makes the same difference between any two windows.
    trend = float(np.median(precedents))
    jump = float(candidates[best]) - trend
    sizes = np.abs(precedents - trend)
    rare = max(
        _DEVIATIONS * np.sqrt(np.mean(sizes**2)), _BEYOND_PRECEDENT * np.quantile(sizes, 0.99)
    )
    if abs(jump) <= max(rare, 1e-9):
        return None
    just_before = values[start - before : start].mean()
    others = [
        # It came at once, it is still there, and it is not the end of a burst.
        values[start : start + _ABRUPT].mean() - values[start - _ABRUPT : start].mean(),
        values[-max(1, after // 3) :].mean() - just_before,
        np.median(values[start:]) - np.median(values[max(0, start - 10 * before) : start]),
    ]
    if np.min(np.array(others) / jump) < _AGREEMENT:
        return None
    # The median size of a normal variable is two thirds of its standard deviation.
    may_pass = sizes.max() > _DEVIATIONS * 1.5 * np.median(sizes)
    # One label alone is more often a fault than a new level, unless the labels wander.
    do_wander = np.diff(values[:start]).var() < _WANDERING * values[:start].var()
    is_followed = bool(total - start > 1 or do_wander)
    return LevelShift(int(rows[start]), jump, total - start, bool(may_pass), is_followed)
