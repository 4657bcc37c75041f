"""An order's time axis: a grid of evenly spaced rows through its labels and times to predict."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from ..forecasting.arrays import Ints

HOUR = 3_600_000_000
DAY = 24 * HOUR
WEEK = 7 * DAY
_MONTH = 30 * DAY
_YEAR = 365 * DAY
# The weekday of 1 January 1970.
_THURSDAY = 3
# The spacing of a series is judged from this many of its latest steps.
LATEST_STEPS = 1024
# Long gaps are shortened until the grid has no more than this many rows for each given time, beyond
# a first few. That leaves room for a shop that opens for a quarter of the week.
_MOST_ROWS_A_TIME = 5
_FREE_ROWS = 20_000


def usual_step(times: Ints) -> int:
    """The median spacing of the latest times."""
    steps = np.diff(times[-LATEST_STEPS - 1 :])
    return max(1, int(np.partition(steps, (len(steps) - 1) // 2)[(len(steps) - 1) // 2]))


def seasons_of(step: int) -> tuple[int, ...]:
    """The steps of this length in each season that a series may have: a day, a week or a year."""
    lengths = (DAY, WEEK) if step < WEEK - HOUR else (_YEAR,)
    return tuple(round(length / step) for length in lengths)


def wall_clock(times: Ints, zone: tzinfo) -> Ints:
    instants = pd.DatetimeIndex(times.astype("datetime64[us]"), tz="UTC")
    return instants.tz_convert(zone).tz_localize(None).to_numpy().astype(np.int64)


def weekdays(wall: Ints) -> Ints:
    """From 0 for Monday."""
    return (wall // DAY + _THURSDAY) % 7


@dataclass(eq=False)
class Timeline:
    """One row for each label and each time to predict, and one for each step missing between them.

    Times are in microseconds. Rows are spaced by position, on an axis where the labels are evenly
    spaced: elapsed time for steps shorter than a day, the wall clock for days and weeks, weeks of
    five days where the labels skip every weekend, and months of one length.

    Attributes:
        label_times, wanted_times, zone: All that it is made from, by which a memo knows it.
        times, rows: Each row's time, and its position.
        step: The positions from one row to the next.
        label_rows, wanted_rows: The rows of the times that were given.
        week: The positions in a week.
    """

    label_times: Ints
    wanted_times: Ints
    zone: tzinfo

    def __post_init__(self) -> None:
        labelled = self.label_times
        given = np.concatenate([labelled, self.wanted_times])
        self._elapsed_step = usual_step(labelled)
        is_daily = abs(self._elapsed_step - DAY) <= HOUR
        self._skips_weekends = is_daily and (weekdays(self.wall_clock(given)) < 5).all()
        self.week = 5 * DAY if self._skips_weekends else WEEK
        positions = self.positions(given)
        self.step = usual_step(positions[: len(labelled)])
        given_rows = self._rows_of(positions)
        self.label_rows = given_rows[: len(labelled)]
        self.wanted_rows = given_rows[len(labelled) :]
        self.rows = _filled(positions, given_rows)
        self.times = given
        if len(self.rows) > len(given):
            # Each added row's time stays between its neighbours', whatever the clocks do.
            before = np.searchsorted(given_rows, np.arange(len(self.rows)), side="right") - 1
            after = np.minimum(before + 1, len(given) - 1)
            self.times = self._times_at(self.rows).clip(given[before], given[after])
            self.times[given_rows] = given

    @property
    def labelled(self) -> int:
        """The rows up to the last label."""
        return int(self.label_rows[-1]) + 1

    @property
    def is_elapsed_time(self) -> bool:
        return self._elapsed_step < 23 * HOUR

    @property
    def _is_monthly(self) -> bool:
        return self._elapsed_step >= 28 * DAY - HOUR

    def positions(self, times: Ints) -> Ints:
        if self.is_elapsed_time:
            return times
        positions = self.wall_clock(times)
        if self._skips_weekends:
            weeks, within = np.divmod(positions + _THURSDAY * DAY, WEEK)
            positions = weeks * 5 * DAY + np.minimum(within, 5 * DAY - 1)
        elif self._is_monthly:
            months = positions.astype("datetime64[us]").astype("datetime64[M]")
            start, end = _month_bounds(months)
            # Every month's last day gets one place, and the days after the 28th close up to it.
            within = np.where(
                end - positions <= DAY,
                _MONTH - (end - positions),
                np.minimum(positions - start, 29 * DAY - 1),
            )
            positions = months.astype(np.int64) * _MONTH + within
        return np.maximum.accumulate(positions)

    def next_due(self, times: Ints) -> int:
        """The earliest time at which a series with these times would have its next value."""
        steps = np.diff(times[-LATEST_STEPS - 1 :])
        shortest = int(steps.min())
        if shortest < 28 * DAY - HOUR or steps.max() == shortest:
            return int(times[-1]) + shortest
        latest = pd.Timestamp(self.wall_clock(times[-1:]).astype("datetime64[us]")[0])
        months = round(shortest / (30.4 * DAY))
        step = pd.offsets.MonthEnd(months) if latest.is_month_end else pd.DateOffset(months=months)
        wall = np.array([(latest + step).to_datetime64()], "datetime64[us]").astype(np.int64)
        return int(self._instants(wall)[0])

    def wall_clock(self, times: Ints) -> Ints:
        """In the buyer's time zone."""
        return wall_clock(times, self.zone)

    def _rows_of(self, positions: Ints) -> Ints:
        # A step and a half, as from Friday to Monday among Mondays, Wednesdays and Fridays, is one.
        steps = np.maximum((np.diff(positions) + (self.step - 1) // 2) // self.step, 1)
        while steps.sum(dtype=np.float64) > _MOST_ROWS_A_TIME * len(positions) + _FREE_ROWS:
            steps = np.minimum(steps, steps.max() // 2)
        return np.append(0, np.cumsum(steps))

    def _times_at(self, positions: Ints) -> Ints:
        if self.is_elapsed_time:
            return positions
        wall = positions
        if self._skips_weekends:
            weeks, within = np.divmod(positions, 5 * DAY)
            wall = weeks * WEEK + within - _THURSDAY * DAY
        elif self._is_monthly:
            months, within = np.divmod(positions, _MONTH)
            start, end = _month_bounds(months.astype("datetime64[M]"))
            is_last_day = within >= _MONTH - DAY
            wall = np.where(is_last_day, end - _MONTH + within, np.minimum(start + within, end - 1))
        return self._instants(wall)

    def _instants(self, wall: Ints) -> Ints:
        is_summer = np.ones(len(wall), np.bool_)
        local = pd.DatetimeIndex(wall.astype("datetime64[us]")).tz_localize(
            self.zone, ambiguous=is_summer, nonexistent="shift_forward"
        )
        return local.tz_convert("UTC").tz_localize(None).to_numpy().astype(np.int64)


def _month_bounds(months: np.ndarray) -> tuple[Ints, Ints]:
    following = months + np.timedelta64(1, "M")
    start, end = (each.astype("datetime64[us]").astype(np.int64) for each in (months, following))
    return start, end


def _filled(positions: Ints, rows: Ints) -> Ints:
    """A position for every row, evenly between those of the given rows."""
    if rows[-1] + 1 == len(rows):
        return positions
    counts = np.append(np.diff(rows), 1)
    steps = np.append(np.diff(positions), 0) // counts
    since = np.arange(rows[-1] + 1) - np.repeat(rows, counts)
    filled: Ints = np.repeat(positions, counts) + since * np.repeat(steps, counts)
    return filled
