"""A task's time axis: its pace, its seasons and its calendar, in the buyer's time zone."""

from datetime import tzinfo

import numpy as np
import pandas as pd

from ..forecasting.arrays import Flags, Floats, Ints, span_sums
from ..forecasting.task import training_rows

HOUR = 3_600_000_000
DAY = 24 * HOUR
WEEK = 7 * DAY
_MONTH = 30 * DAY
# The weekday of 1 January 1970.
_THURSDAY = 3
_CYCLES_FOR_A_LAG = 3
_ROWS_PER_INDICATOR = 4
# A line must explain this much of six runs' means, which a single step in level cannot.
_TREND_RUNS, _STEADY = 6, 0.85
# Large, so that the ridge penalty leaves the trend alone.
_TREND_SCALE = 100


def usual_step(times: Ints) -> int:
    """The median spacing of the latest times."""
    steps = np.diff(times[-1025:])
    return max(1, int(np.partition(steps, (len(steps) - 1) // 2)[(len(steps) - 1) // 2]))


def _weekdays(wall: Ints) -> Ints:
    return (wall // DAY + _THURSDAY) % 7


class Timeline:
    """The rows of an order: the labels' times, then the times to predict, in microseconds.

    Lags are measured in positions, on an axis where the labels are evenly spaced: elapsed time for
    steps shorter than a day, the wall clock for days and weeks, weeks of five days where the labels
    skip every weekend, and months of one length.
    """

    def __init__(self, labelled: Ints, wanted: Ints, zone: tzinfo) -> None:
        self.times = np.concatenate([labelled, wanted])
        self.labelled = len(labelled)
        self._zone = zone
        self._elapsed_step = usual_step(labelled)
        is_daily = abs(self._elapsed_step - DAY) <= HOUR
        self._skips_weekends = is_daily and (_weekdays(self._wall_clock(self.times)) < 5).all()
        self.rows = self.positions(self.times)
        self.step = usual_step(self.rows[: self.labelled])
        self._span = int(self.rows[self.labelled - 1] - self.rows[0])
        week = 5 * DAY if self._skips_weekends else WEEK
        year = 12 * _MONTH if self._is_monthly else 52 * week
        self.seasons = [
            season
            for season in (DAY, week, year)
            if 2 * self.step < season <= self._span // _CYCLES_FOR_A_LAG
        ][:2]

    @property
    def is_elapsed_time(self) -> bool:
        return self._elapsed_step < 23 * HOUR

    @property
    def _is_monthly(self) -> bool:
        return self._elapsed_step >= 28 * DAY - HOUR

    def positions(self, times: Ints) -> Ints:
        if self.is_elapsed_time:
            return times
        positions = self._wall_clock(times)
        if self._skips_weekends:
            weeks, within = np.divmod(positions + _THURSDAY * DAY, WEEK)
            positions = weeks * 5 * DAY + np.minimum(within, 5 * DAY - 1)
        elif self._is_monthly:
            months = positions.astype("datetime64[us]").astype("datetime64[M]")
            start, end = (m.astype("datetime64[us]").astype(np.int64) for m in (months, months + 1))
            # Every month's last day gets one place, and the days after the 28th close up to it.
            within = np.where(
                end - positions <= DAY,
                _MONTH - (end - positions),
                np.minimum(positions - start, 29 * DAY - 1),
            )
            positions = months.astype(np.int64) * _MONTH + within
        return np.maximum.accumulate(positions)

    def is_current(self, times: Ints) -> bool:
        """Whether a series at these times has no further value due by the last row."""
        steps = np.diff(times[-1025:])
        shortest = int(steps.min())
        if shortest < 28 * DAY - HOUR or steps.max() == shortest:
            return bool(self.times[-1] - times[-1] < shortest)
        wall = self._wall_clock(np.append(times[-1], self.times[-1]))
        latest, now = pd.DatetimeIndex(wall.astype("datetime64[us]"))
        months = round(shortest / (30.4 * DAY))
        step = pd.offsets.MonthEnd(months) if latest.is_month_end else pd.DateOffset(months=months)
        return bool(now < latest + step)

    def calendar(self) -> Floats:
        """(columns, rows): hour, weekday and time of year, as history allows."""
        wall = self._wall_clock(self.times)
        hours, weekdays = wall // HOUR % 24, _weekdays(wall)
        columns: list[Floats | Flags] = [np.empty((0, len(wall)))]
        if self.step < DAY and self._span >= 2 * DAY:
            columns.append(self._indicators(hours, range(24)))
        if self.step < WEEK and self._span >= 2 * WEEK:
            columns.append(self._indicators(weekdays, range(7)))
        if self._span >= 2 * 365 * DAY:
            angles = np.outer([1, 2, 3], 2 * np.pi * wall / (365.2425 * DAY))
            columns += [np.sin(angles), np.cos(angles)]
        return np.vstack(columns, dtype=np.float64)

    def trend(self, labels: Floats) -> Floats:
        """(0 or 1, rows): time itself, if the training labels rise or fall steadily with it.

        Elsewhere a trend would only carry a passing change of level into the future.
        """
        rows = training_rows(self.labelled)
        elapsed = (self.rows - self.rows[:rows].mean()) / max(1, self._span)
        lengths = span_sums(np.ones(rows), _TREND_RUNS)
        time, level = (span_sums(x[:rows], _TREND_RUNS) / lengths for x in (elapsed, labels))
        time, level = time - time.mean(), level - level.mean()
        is_steady = (time @ level) ** 2 > _STEADY * (time @ time) * (level @ level)
        column: Floats = _TREND_SCALE * elapsed[None][: int(is_steady)]
        return column

    def _indicators(self, codes: Ints, levels: range) -> Flags:
        matches = codes == np.array(levels)[:, None]
        counts = np.count_nonzero(matches[:, : training_rows(self.labelled)], axis=1)
        often: Flags = matches[counts >= _ROWS_PER_INDICATOR]
        return often

    def _wall_clock(self, times: Ints) -> Ints:
        instants = pd.DatetimeIndex(times.astype("datetime64[us]"), tz="UTC")
        return instants.tz_convert(self._zone).tz_localize(None).to_numpy().astype(np.int64)
