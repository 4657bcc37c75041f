"""The features that a buyer has alone: its labels' recent course, and the calendar.

A departure is a label less its seasonal part and its slow level. All are on the smoothing scale.
"""

import numpy as np

from ..arrays import Floats, Ints
from .filters import SlotIndex, ewma_by_slot, smoothed
from .smoother import LEVEL_RATES, Reference, Smoother
from .steps import StepGroup
from .task import Calendar, SeriesTask

# Smooths departures over about three rows.
RECENT_RATE = 0.3
# Smooths them over the last four times in a slot, and the last five years of a date.
_SLOT_RATE = 0.25
_DATE_RATE = 0.2


def slow_rate(calendar: Calendar) -> float:
    """The level from which departures are measured: about three days of hours, or ten rows."""
    return 0.012 if calendar.is_intraday else 0.1


def departures_from(adjusted: Floats, slow_level: Floats) -> Floats:
    """Along the last axis: each value less the level before it, and 0 for the first."""
    departures = adjusted.copy()
    departures[..., 1:] -= slow_level[..., :-1]
    departures[..., 0] = 0
    return departures


class LabelFeatures:
    """Named columns for the rows of a step group, the most telling first."""

    def __init__(self, smoother: Smoother, task: SeriesTask) -> None:
        self._smoother = smoother
        self._calendar = calendar = task.calendar
        slow = smoother.levels[LEVEL_RATES.index(slow_rate(calendar))]
        departures = departures_from(smoother.adjusted, slow)
        self._departures = np.nan_to_num(departures)
        self._latest, self._recent = smoothed(departures, 1, RECENT_RATE)
        if calendar.seasons:
            self._short = smoother.indexes[0][0]
            self._long = smoother.indexes[-1][-1]
            self._last_in_short = ewma_by_slot(departures, self._short.slots, 1.0, 0.0)
            self._usual_in_short = ewma_by_slot(departures, self._short.slots, _SLOT_RATE, 1.0)
            self._last_in_long = ewma_by_slot(departures, self._long.slots, 1.0, 0.0)
            self._mean_in_long = ewma_by_slot(smoother.values - slow, self._long.slots, 0.0, 0.0)
        if calendar.rows_per_year:
            self._dates = SlotIndex(calendar.dates)
            on_workdays = np.where(calendar.is_workday, departures, np.nan)
            day = float(calendar.rows_per_day)
            self._usual_on_date = ewma_by_slot(on_workdays, calendar.dates, _DATE_RATE / day, day)

    def columns(self, group: StepGroup, reference: Reference) -> dict[str, Floats]:
        calendar = self._calendar
        columns = self._of_levels(group, reference)
        if calendar.seasons:
            columns |= self._of_seasons(group, reference)
        if calendar.rows_per_year:
            columns |= self._of_last_year(group)
        if (yearly := self._smoother.yearly).any():
            # A stream such as the temperature may explain that change instead.
            columns["yearly change since the cutoff"] = yearly[group.rows] - yearly[group.cutoffs]
        # What holidays do in general must not be added to what this one is known to do.
        events = calendar.events[:, group.rows] * ~reference.is_occasion
        for number, event in enumerate(events):
            columns[f"event {number}"] = event
            columns[f"event {number} × season"] = event * reference.seasonal
        for number, wave in enumerate(calendar.year_waves[:, group.rows]):
            columns[f"time of year {number}"] = wave
        return columns

    def _of_levels(self, group: StepGroup, reference: Reference) -> dict[str, Floats]:
        smoother = self._smoother
        cutoffs = group.cutoffs
        columns = {
            f"level at rate {rate}": smoother.levels[LEVEL_RATES.index(rate)][cutoffs]
            for rate in (1.0, 0.5, 0.1, 0.012, 0.0)
        }
        for lag in (1, 2):
            columns[f"label {lag} before the latest"] = smoother.levels[0][_back(cutoffs, lag)]
        columns = {name: column - reference.level for name, column in columns.items()}
        if not self._calendar.is_intraday:
            ages = np.minimum(group.ages, group.furthest_back)
            columns["fast trend"] = ages * smoother.slopes[0][cutoffs]
            columns["slow trend"] = ages * smoother.slopes[1][cutoffs]
        if group.usual_freshness is not None:
            # The steps of a group share their coefficients, but fresher labels deserve more trust.
            freshness = 1 / np.sqrt(np.minimum(group.ages, group.oldest)) - group.usual_freshness
            columns["latest label × freshness"] = columns["level at rate 1.0"] * freshness
            columns["mean label × freshness"] = columns["level at rate 0.0"] * freshness
        return columns

    def _of_seasons(self, group: StepGroup, reference: Reference) -> dict[str, Floats]:
        rows = group.rows
        cutoffs = group.cutoffs
        short = self._smoother.latest_in_slot(self._short, group)
        long = self._smoother.latest_in_slot(self._long, group)
        columns = {
            "seasonal mean": self._mean_in_long[long] - reference.seasonal,
            "last departure in this slot": self._last_in_short[short],
            "usual departure in this slot": self._usual_in_short[short],
        }
        if not self._calendar.is_intraday:
            return columns
        columns["departure a week ago"] = self._last_in_long[long]
        for name, then in (("day", _back(short, 0)), ("week", _back(long, 0))):
            # With the departure at the cutoff then, a fit can use how the labels went on from it.
            cutoffs_then = _back(cutoffs, rows - then)
            columns[f"recent departures a {name} ago"] = self._recent[then]
            columns[f"departure at the cutoff a {name} ago"] = self._latest[cutoffs_then]
            columns[f"recent departures at the cutoff a {name} ago"] = self._recent[cutoffs_then]
        columns["next departure a day ago"] = self._latest[np.minimum(short + 1, cutoffs)]
        latest = self._latest[cutoffs]
        for number, wave in enumerate(self._calendar.day_waves[:2, rows]):
            columns[f"time of day {number}"] = wave
            columns[f"time of day {number} × latest departure"] = wave * latest
            columns[f"time of day {number} × last in slot"] = wave * self._last_in_short[short]
        return columns

    def _of_last_year(self, group: StepGroup) -> dict[str, Floats]:
        calendar = self._calendar
        rows = group.rows
        year = calendar.rows_per_year
        day = calendar.rows_per_day

        def read(series: Floats, places: Ints) -> Floats:
            return np.where((places >= 0) & (places <= group.cutoffs), series[_back(places, 0)], 0)

        earlier_year = self._dates.latest(rows, np.minimum(group.cutoffs, rows - 2 * day))
        return {
            "departure 52 weeks ago": read(self._departures, rows - year),
            "departure a day before that": read(self._departures, rows - year - day),
            "departures at the cutoff 52 weeks ago": read(self._recent, group.cutoffs - year),
            "usual departure on this date": (
                self._usual_on_date[earlier_year] * calendar.is_workday[rows]
            ),
        }


def _back(rows: Ints, lag: Ints | int) -> Ints:
    earlier: Ints = np.maximum(rows - lag, 0)
    return earlier
