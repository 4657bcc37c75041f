"""Labels that follow the sun, and so take no notice when the clocks change."""

from datetime import timedelta, timezone, tzinfo

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Floats, Ints
from .timeline import DAY, HOUR, WEEK, usual_step, wall_clock

# The week after a change is compared with the same weekdays in so many weeks before it.
_WEEKS_BEFORE = 3
# The sun's clock must leave less than this part of the wall clock's misfit.
_CLEARLY_BETTER = 0.5
# Daylight is 0 for at least so many hours, peaks between these, and is this like an arch.
_DARK_HOURS = 6
_NOON = (10.5, 14.5)
_LIKE_AN_ARCH = 0.99


def solar_zone(labels: Series, wanted: Ints, zone: tzinfo) -> tzinfo | None:
    """The zone without its summer time, if the labels keep to that and the clocks do change."""
    times = labels.times
    if zone.utcoffset(None) is not None or usual_step(times) > HOUR:
        return None
    every_time = np.append(times, wanted)
    offsets = wall_clock(every_time, zone) - every_time
    if not np.ptp(offsets):
        return None
    standard = int(offsets.min())
    changes = np.flatnonzero(np.diff(offsets[: len(times)])) + 1
    misfits = np.zeros(2)
    for change in changes:
        misfits += _misfits(labels, int(times[change]), int(offsets[change] - offsets[change - 1]))
    by_sun, by_wall = misfits
    follows = by_sun < _CLEARLY_BETTER * by_wall if by_wall else _is_daylight(labels, standard)
    return timezone(timedelta(microseconds=standard)) if follows else None


def _misfits(labels: Series, change: int, jump: int) -> Floats:
    """Of the daily pattern across a change, by the sun and by the wall clock. 0 if too short."""
    after = labels.between(change, change + WEEK - 1)
    earlier = after.times - WEEK * np.arange(1, _WEEKS_BEFORE + 1)[:, None]
    is_known = earlier >= labels.times[0]
    hours = after.times % DAY // HOUR
    if len(np.unique(hours[is_known[0]])) < 20:
        return np.zeros(2)
    hours = np.broadcast_to(hours, earlier.shape)[is_known]

    def pattern(values: Floats) -> Floats:
        means = np.bincount(hours, values[is_known]) / np.maximum(np.bincount(hours), 1)
        return _standardised(means[np.unique(hours)])

    seen = pattern(np.broadcast_to(after.values, earlier.shape))
    before = (np.interp(earlier + shift, labels.times, labels.values) for shift in (0, jump))
    return np.array([np.sum((seen - pattern(values)) ** 2) for values in before])


def _is_daylight(labels: Series, offset: int) -> bool:
    """Before any change has been seen, only the shape of the day can tell."""
    recent = labels.between(int(labels.times[-1]) - _WEEKS_BEFORE * WEEK, int(labels.times[-1]))
    hours = (recent.times + offset) % DAY // HOUR
    means = np.bincount(hours, recent.values, 24) / np.maximum(np.bincount(hours, None, 24), 1)
    lit = np.count_nonzero(means > 0.01 * means.max())
    if means.min() < -0.01 * means.max() or not 3 <= lit <= 24 - _DARK_HOURS:
        return False
    noon = np.average(np.arange(24), weights=means)
    arches = (
        np.cos(np.pi * np.minimum(np.abs(np.arange(24) - noon) / length, 0.5))
        for length in range(lit - 2, lit + 2)
    )
    likeness = max(_standardised(arch) @ _standardised(means) for arch in arches)
    return bool(_NOON[0] <= noon <= _NOON[1] and likeness > _LIKE_AN_ARCH)


def _standardised(values: Floats) -> Floats:
    centred: Floats = values - values.mean()
    return centred / max(float(np.linalg.norm(centred)), np.finfo(float).tiny)
