"""A weekly timetable: some weekdays, each with its own times of day."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..series import Times
from .fit import DAY, Counts, Fit, Mask

_WEEK = 7 * DAY
# Days and weeks are counted from 1970-01-01, a Thursday.
_IS_WEEKEND = np.array([False, False, True, True, False, False, False])
# A weekday or time is kept if it has labels at this fraction of the usual rate. Random gaps seldom
# take it lower, and special openings seldom take it higher.
_LEAST_RATE = 0.35
# Christmas and New Year's Day close the same weekday twice running.
_FEWEST_WEEKS_CLOSED = 3
# Closing on a Saturday or Sunday is common, so it takes less evidence than another day.
_CLOSED_WEEKEND_DAY_BITS = 3
_CLOSED_WEEKDAY_BITS = 6
# The cost of naming one time of day, such as an opening or closing time.
_TIME_BITS = 8
# Where there are opening hours, a weekday's own are common. In a series that otherwise runs around
# the clock, they are more often two outages a week apart.
_OWN_HOURS_BITS = 3
_OWN_HOURS_AROUND_THE_CLOCK_BITS = 18
# Random gaps pass for one weekday's shorter hours in about one history in 2 to this power.
_SHORTER_HOURS_BITS = 8


@dataclass(frozen=True)
class Weekly:
    """A slot at each of `offsets` from the start of every week."""

    offsets: Times
    bits: float

    def fit(self, times: Times) -> Fit:
        weeks, offsets = np.divmod(times, _WEEK)
        places = self.offsets.searchsorted(offsets)
        is_stray = self.offsets.take(places, mode="clip") != offsets
        slots = weeks * len(self.offsets) + places
        return Fit(is_stray, np.diff(slots[~is_stray]) - 1)

    def after(self, time: int, count: int) -> Times:
        week, offset = divmod(time, _WEEK)
        first = self.offsets.searchsorted(offset, side="right")
        weeks, places = np.divmod(first + np.arange(count), len(self.offsets))
        slots: Times = (week + weeks) * _WEEK + self.offsets[places]
        return slots


def weekly_rhythms(times: Times) -> Iterator[Weekly]:
    days = np.unique(times // DAY)
    times_of_day, hits, chances = _tally(times, days)
    usual_hours = _is_kept(hits.sum(axis=0), chances.sum(axis=0))
    if not usual_hours.any():
        return
    tables = [np.tile(usual_hours, (7, 1))]
    own_hours = _hours_by_weekday(hits, chances, usual_hours)
    if (own_hours != usual_hours).any():
        tables.append(own_hours)
    offsets = DAY * np.arange(7)[:, None] + times_of_day
    hours_bits = _hours_bits(times_of_day[usual_hours])
    own_hours_bits = _OWN_HOURS_BITS if hours_bits else _OWN_HOURS_AROUND_THE_CLOCK_BITS
    day_bits = np.where(_IS_WEEKEND, _CLOSED_WEEKEND_DAY_BITS, _CLOSED_WEEKDAY_BITS)
    for is_open in _sets_of_weekdays(days):
        for table in tables:
            further_kinds = len({row.tobytes() for row in table[is_open]}) - 1
            bits = hours_bits + day_bits[~is_open].sum() + own_hours_bits * further_kinds
            slots = offsets[table & is_open[:, None]]
            if len(slots):
                yield Weekly(slots, float(bits))


def _tally(times: Times, days: Counts) -> tuple[Times, Counts, Counts]:
    """The times of day seen, and by weekday how often each had a label and could have had one.

    Only `days` that have some label count, so that a holiday says nothing of the hours.
    """
    times_of_day, columns = np.unique(times % DAY, return_inverse=True)
    width = len(times_of_day)
    hits = np.bincount(times // DAY % 7 * width + columns, minlength=7 * width).reshape(7, width)
    chances = np.repeat(np.bincount(days % 7, minlength=7)[:, None], width, axis=1)
    chances[days[0] % 7, : columns[0]] -= 1
    chances[days[-1] % 7, columns[-1] + 1 :] -= 1
    return times_of_day, hits, chances


def _is_kept(hits: Counts, chances: Counts) -> Mask:
    """Whether each time recurs, at not far below the rate of the median label's time."""
    rates = hits / np.maximum(chances, 1)
    usual_rate = np.median(np.repeat(rates.ravel(), hits.ravel()))
    is_kept: Mask = (hits > 1) & (rates >= _LEAST_RATE * usual_rate)
    return is_kept


def _hours_by_weekday(hits: Counts, chances: Counts, usual_hours: Mask) -> Mask:
    """Each weekday's times: the usual ones, plus its own, less those that it clearly lacks."""
    is_kept = _is_kept(hits, chances)
    misses = chances - hits
    table = is_kept | usual_hours
    is_seen = table & (hits > 0)
    gap_rate = (misses[is_seen].sum() + 1) / (chances[is_seen].sum() + 2)
    needed_bits = np.log2(7 * usual_hours.sum()) + _SHORTER_HOURS_BITS
    for weekday in range(7):
        is_lacking = ~is_kept[weekday] & (misses[weekday] > 1)
        # Neighbouring times pool their evidence, as when a whole afternoon is closed.
        runs = np.cumsum(~is_lacking[usual_hours])
        surplus = np.where(is_lacking, misses[weekday] - hits[weekday], 0)[usual_hours]
        evidence = -np.log2(gap_rate) * np.bincount(runs, surplus)[runs]
        table[weekday, usual_hours] = ~is_lacking[usual_hours] | (evidence < needed_bits)
    return table


def _sets_of_weekdays(days: Counts) -> list[Mask]:
    """The likely sets: every day, all but the weekend's idle days, all but idle days."""
    weeks = np.bincount(np.arange(days[0], days[-1] + 1) % 7, minlength=7)
    rates = np.bincount(days % 7, minlength=7) / np.maximum(weeks, 1)
    has_evidence = weeks >= np.where(_IS_WEEKEND, 1, _FEWEST_WEEKS_CLOSED)
    is_idle = has_evidence & (rates < _LEAST_RATE * rates.max())
    sets = [np.full(7, True), ~(is_idle & _IS_WEEKEND), ~is_idle]
    return list({is_open.tobytes(): is_open for is_open in sets}.values())


def _hours_bits(hours: Times) -> int:
    """The cost of naming each time of day at which the step changes."""
    steps = np.diff(hours, append=hours[0] + DAY)
    return _TIME_BITS * int(np.count_nonzero(steps != np.roll(steps, 1)))
