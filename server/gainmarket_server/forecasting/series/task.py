"""A buyer's series and the streams on sale, on one grid of evenly spaced rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..task import Stream, check_labels, fewest_labels

# Gain is measured on the labels after this fraction. Every choice that is made once for an order
# reads only those before it. A smaller fraction gives more evidence of gain, and poorer choices.
TRAINING_FRACTION = 0.6


@dataclass(frozen=True, kw_only=True)
class SeriesStream(Stream):
    """A stream as each row of the grid sees it.

    The first row of `lags` reads the latest value. For a stream that is finer than the labels, a
    second reads its mean since the row before. `values` and `times` are stored in that order.

    A forecast that is reissued has those rows once for each of its *views*. A view is the whole
    stream as it was known some time ahead, and serves the steps that have that lead. The first is
    as it stands at the last label.

    Attributes:
        staleness: For each row to predict, how many rows back the stream's latest value is.
        pace: The rows from one of its values to the next, and at least 1.
        lead: The rows by which the training labels follow it, or 0 if they do not.
        rivals: If a search picked it without proof that it helps, from how many streams. Else 0.
        blurs: For each row, the standard deviation of the blur in the value that it reads.
        exact: For each row, that value without its blur. Like `trace`, only for the division.
        view_ends: For each view but the last, the greatest age among the rows that it predicts.
        has_lead: If it is reissued, (views, rows): whether a row has the view's very lead.
    """

    staleness: Ints
    pace: int = 1
    lead: int = 0
    rivals: int = 0
    blurs: Floats | float = 0.0
    exact: Floats = field(default_factory=lambda: np.empty(0))
    view_ends: tuple[int, ...] = ()
    has_lead: Flags | None = None

    @property
    def readings(self) -> Floats:
        """(lags, rows): a view of the values."""
        return self.values.reshape(self.lags.shape)

    @property
    def views(self) -> int:
        return len(self.view_ends) + 1

    @property
    def whole_steps(self) -> Floats:
        """For each row, the first view's value, or its mean if the stream is finer."""
        values: Floats = self.readings[len(self.lags) // self.views - 1]
        return values

    def view_for(self, ages: Ints) -> Ints:
        """The view that a row to predict reads, by its age."""
        return np.searchsorted(np.array(self.view_ends, np.int64), ages)

    @property
    def freshest(self) -> Floats:
        return self.values[: self.lags.shape[1]]


@dataclass(frozen=True)
class Calendar:
    """What is known in advance of every row.

    Attributes:
        seasons: Ways to divide the rows into recurring slots, coarsest first. Each is (layers,
            rows): a layer such as the hour of the week refines the one before it.
        cycle: The rows in the shortest season, or 1 if there is none.
        rows_per_day: 0 if rows are more than a day apart.
        rows_per_year: The rows in 52 weeks, if the history allows a look that far back, or 0.
        dates: Numbers the days of the year, alike in every year.
        days: Each row's day on the wall clock, from 1970-01-01.
        usual_days: The same, but for a holiday the day of rest in its week.
        occasions: (kinds, rows): ways to number the days that come round, such as by the day of
            the month. 0 is no occasion. There are none if rows are more than a day apart.
        is_holiday, is_workday: A workday is neither a holiday nor in a weekend.
        events: (columns, rows) of indicators: holidays, and the days beside them.
        day_waves, year_waves: (columns, rows) of sines and cosines, or none.
    """

    seasons: Sequence[Ints]
    cycle: int
    rows_per_day: int
    rows_per_year: int
    dates: Ints
    days: Ints
    usual_days: Ints
    occasions: Ints
    is_holiday: Flags
    is_workday: Flags
    events: Floats
    day_waves: Floats
    year_waves: Floats

    @property
    def is_intraday(self) -> bool:
        return self.rows_per_day > 1


@dataclass(frozen=True)
class SeriesTask:
    """What `Task` is to a plain matrix, for data in time.

    Attributes:
        labels: One for each row of the grid: a number, a class code, or NaN if it is unknown.
        labelled: Models are fitted on the rows before this one.
        wanted: The rows to predict.
        ages: For each of those, how many rows back the latest label is that it may read.
        streams: What sellers offer, oldest listing first.
        own: The buyer's own features and streams.
        classes: The number of classes, or 0 for regression.
        ceiling: What no label or prediction may pass.
        periods: For labels that are a running total, which starts from 0 in each period: the
            number of each row's.
        own_forecast: The buyer's forecast of each row, or NaN, if it has given any.
    """

    labels: Floats
    labelled: int
    wanted: Ints
    ages: Ints
    calendar: Calendar
    streams: Sequence[SeriesStream]
    own: Sequence[SeriesStream] = ()
    classes: int = 0
    ceiling: float = math.inf
    periods: Ints | None = None
    own_forecast: Floats | None = None

    def __post_init__(self) -> None:
        check_labels(self.labels[self.observed], fewest_labels(self.classes))

    @cached_property
    def observed(self) -> Ints:
        """The rows that have a label to fit on."""
        return np.flatnonzero(~np.isnan(self.labels[: self.labelled]))

    @cached_property
    def flows(self) -> Floats:
        """What the labels measure in each row: themselves, or for a running total its rise."""
        if self.periods is None:
            return self.labels
        seen = np.flatnonzero(~np.isnan(self.labels))
        before, rows = seen[:-1], seen[1:]
        is_same = self.periods[before] == self.periods[rows]
        starts = np.where(is_same, before, self.periods.searchsorted(self.periods[rows]) - 1)
        flows = np.full(len(self.labels), np.nan)
        flows[rows] = (self.labels[rows] - is_same * self.labels[before]) / (rows - starts)
        return flows

    @property
    def has_own_data(self) -> bool:
        """Whether the buyer brings anything but its labels."""
        return bool(self.own) or self.own_forecast is not None

    @property
    def training(self) -> int:
        """The first row on which gain is measured."""
        return int(self.observed[int(TRAINING_FRACTION * len(self.observed))])

    @property
    def warm_up(self) -> int:
        """The rows that smoothing needs before its forecasts are worth fitting to."""
        calendar = self.calendar
        settled = 7 * calendar.rows_per_day if calendar.is_intraday else 2 * calendar.cycle
        least = min(calendar.cycle, int(self.observed[len(self.observed) // 3]))
        return max(least, min(settled, int(self.observed[len(self.observed) // 6])))
