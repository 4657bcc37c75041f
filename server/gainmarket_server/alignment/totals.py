"""Running totals, such as a meter's register: series that only rise, but for their resets."""

from dataclasses import dataclass
from datetime import tzinfo
from itertools import product

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Flags, Floats, Ints
from ..forecasting.task import can_fit
from .timeline import DAY, usual_step, wall_clock, weekdays

# A series that only trends seldom rises so often without a fall.
FEWEST_RISES = 20
# A reset is a fall by half, or by so many usual rises. A series may have one, and this part more.
_RESET = 20
_RARE = 0.005
# A total starts afresh each period if it has fallen at this part of their starts, and only there.
_MOST_STARTS = 0.8
_PERIODS = ("day", "week", "month", "year")


@dataclass(frozen=True)
class RunningTotal:
    """How a total starts afresh.

    Attributes:
        period: One of `_PERIODS`, or empty if it does so on no schedule.
        closes_period: Whether a value at midnight is the last of the period before.
    """

    zone: tzinfo
    period: str = ""
    closes_period: bool = False

    def periods(self, times: Ints) -> Ints:
        """Numbers the period of each time, in rising order."""
        if not self.period:
            return np.zeros(len(times), np.int64)
        wall = np.maximum.accumulate(wall_clock(times - self.closes_period, self.zone))
        if self.period == "week":
            mondays: Ints = wall // DAY - weekdays(wall)
            return mondays
        unit = self.period[0].upper()
        return wall.astype("datetime64[us]").astype(f"datetime64[{unit}]").astype(np.int64)

    def never_falling(self, labels: Series, times: Ints, forecasts: Floats) -> Floats:
        """Forecasts for these times, along the first axis, raised to the most before them."""
        periods = self.periods(np.append(labels.times[-1], times))
        values = np.insert(forecasts, 0, labels.values[-1], axis=0)
        parts = np.split(values, np.flatnonzero(np.diff(periods)) + 1)
        rising = [np.maximum.accumulate(part) for part in parts]
        return np.concatenate([rising[0][1:], *(np.maximum(part, 0) for part in rising[1:])])


def restarting(labels: Series, zone: tzinfo) -> RunningTotal | None:
    """Find the schedule of labels that count up from 0 each day, week, month or year."""
    rises = np.diff(labels.values)
    falls = rises < 0
    # A period has at least four values.
    if not 2 <= np.count_nonzero(falls) <= len(rises) / 4 or labels.values.min() < 0:
        return None
    if not _has_rises(labels, ~falls) or not _is_reset(labels.values)[falls].all():
        return None
    for period, closes_period in product(_PERIODS, (False, True)):
        total = RunningTotal(zone, period, closes_period)
        starts = np.diff(total.periods(labels.times)) > 0
        if starts[falls].all() and falls[starts].mean() >= _MOST_STARTS and starts.mean() < 0.25:
            return total
    return None


def continued(labels: Series) -> Series | None:
    """If the labels are a total: as it would have read had the latest meter always been there."""
    rises = np.diff(labels.values)
    falls = rises < 0
    if not are_rare(falls) or not _has_rises(labels, ~falls):
        return None
    if not _is_reset(labels.values)[falls].all():
        return None
    return Series(labels.times, _carried_back(labels.values))


def without_resets(values: Floats) -> Floats:
    """Values that rise in most steps and fall only by resets, carried across them. Or the same."""
    rises = np.diff(values)
    falls = rises < 0
    is_total = falls.any() and np.count_nonzero(rises > 0) > max(3 * falls.sum(), FEWEST_RISES)
    return _carried_back(values) if is_total and _is_reset(values)[falls].all() else values


def _carried_back(values: Floats) -> Floats:
    rises = np.diff(values)
    lost = np.where(rises < 0, rises - np.median(rises), 0)
    carried: Floats = values + np.append(np.cumsum(lost[::-1])[::-1], 0)
    return carried


def steps_between(times: Ints) -> Floats:
    return np.maximum(np.round(np.diff(times) / usual_step(times)), 1)


def are_rare(falls: Flags) -> bool:
    return bool(np.count_nonzero(falls) <= 1 + _RARE * len(falls))


def _has_rises(labels: Series, is_kept: Flags) -> bool:
    """Whether there are enough, and they vary. A straight line needs no help."""
    rises = np.diff(labels.values)
    # Rounding in a large total makes its equal rises differ a little.
    grain = 1e-9 * np.abs(labels.values).max()
    return bool(np.count_nonzero(rises > 0) >= FEWEST_RISES) and all(
        can_fit(np.round(each[is_kept] / grain)) and np.ptp(each[is_kept]) > grain
        for each in (rises, rises / steps_between(labels.times))
    )


def _is_reset(values: Floats) -> Flags:
    rises = np.diff(values)
    usual = np.median(rises[rises > 0])
    is_reset: Flags = -rises > np.minimum(np.abs(values[:-1]) / 2, _RESET * usual)
    return is_reset
