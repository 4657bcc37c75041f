"""The features of a stream: how it has departed from its own usual course.

A stream goes through the same filters as the labels do, so that an effect which is linear in the
stream is linear in these columns too. All but the curves are linear in the stream's values, so
noise in the values adds to their Gram matrix a part that does not depend on the stream.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from .steps import StepGroup
from .stream_filters import AsKnown, Filtered, Filters, FilterState
from .task import SeriesStream

# A lesser column mostly repeats another, and overfits if its ridge penalty is as light.
_LESSER = 3.0


class Detail(IntEnum):
    """How many columns a stream gets."""

    LEAN = 0
    LINEAR = 1
    CURVED = 2
    FINELY_CURVED = 3
    CURVED_BY_HOUR = 4


# Where a stream's curve may bend, as quantiles of its values.
_FINE_KNOTS = (0.05, 0.25, 0.5, 0.75, 0.9, 0.97)
KNOTS = {
    Detail.CURVED: (0.15, 0.5, 0.85),
    Detail.FINELY_CURVED: _FINE_KNOTS,
    Detail.CURVED_BY_HOUR: _FINE_KNOTS,
}


@dataclass(frozen=True)
class Column:
    """One feature of several streams: (streams, rows), and its relative ridge penalty."""

    values: Floats
    penalty: float = 1.0
    is_curve: bool = False


@dataclass(frozen=True)
class _Reading:
    """Which rows of a stream each row of a group reads.

    Attributes:
        fresh: The latest that it may.
        cutoffs: The same, but no later than the latest label.
        telling: The one at the stream's lead, or the latest if that comes too late.
        is_ahead: Whether the stream covers the group's rows themselves.
    """

    rows: Ints
    fresh: Ints
    cutoffs: Ints
    telling: Ints
    is_ahead: bool
    level_rate: float


_Series = Filtered | AsKnown


class _View(NamedTuple):
    """The streams, filtered: their readings, and their values beyond each knot."""

    readings: Sequence[_Series]
    hinges: Sequence[_Series]


class StreamFeatures:
    """The columns of streams that have the same times, views, lead and detail.

    Args:
        values: (streams, readings, rows), standardised. NaN is a gap.
        like: Any of the streams.
        knots: Where their curves bend.
        before: The `states` of the rows before these values, if they do not start the grid.
    """

    def __init__(
        self,
        values: Floats,
        like: SeriesStream,
        filters: Filters,
        detail: Detail,
        knots: Sequence[float] = (),
        before: Sequence[FilterState] = (),
    ) -> None:
        self._like = like
        self._filters = filters
        self._detail = detail
        self._kinds = values.shape[1] // like.views
        self._views: list[list[Filtered]] = []
        for readings in np.split(values.swapaxes(0, 1), like.views):
            series = [*readings, *(np.maximum(readings[0] - knot, 0) for knot in knots)]
            states = before[len(self._views) * len(series) :][: len(series)]
            self._views.append(
                [Filtered(x, filters, its) for x, its in zip_longest(series, states)]
            )

    def states(self, level_rates: Sequence[float]) -> list[FilterState]:
        """Where the filters stand after the last row."""
        return [each.state(level_rates) for view in self._views for each in view]

    def columns(self, group: StepGroup, level_rate: float) -> list[Column]:
        """`level_rate` is that of the labels' level in the group's reference."""
        if not self._like.view_ends:
            return self._columns(self._views[0], group, level_rate)
        numbers = self._like.view_for(group.steps)
        columns: list[Column] = []
        for number in np.unique(numbers).tolist():
            is_its = numbers == number
            theirs = self._columns(self._as_known(group, is_its), group, level_rate)
            for column, other in zip(columns, theirs, strict=False):
                np.copyto(column.values, other.values, where=is_its)
            columns = columns or theirs
        return columns

    def _as_known(self, group: StepGroup, rows: Flags) -> list[AsKnown]:
        """For some of the group's rows, which share a view."""
        step = int(group.steps[rows].max())
        ages = np.array([step, 0, step - self._filters.calendar.cycle])
        views = (self._views[number] for number in self._like.view_for(ages))
        cutoffs = group.rows - group.steps
        return [AsKnown(a, past, back, cutoffs) for a, past, back in zip(*views, strict=True)]

    def _columns(
        self, every: Sequence[_Series], group: StepGroup, level_rate: float
    ) -> list[Column]:
        view = _View(every[: self._kinds], every[self._kinds :])
        staleness = self._like.staleness[group.imitated]
        fresh = np.maximum(group.rows - staleness, 0)
        cutoffs = np.minimum(fresh, group.cutoffs)
        telling = np.clip(group.rows - self._like.lead, 0, fresh)
        reading = _Reading(group.rows, fresh, cutoffs, telling, not staleness.any(), level_rate)
        columns = [column for series in view.readings for column in self._linear(series, reading)]
        columns += self._at_lead(view.readings[-1], reading, staleness)
        if self._detail != Detail.LEAN:
            columns += [Column(each.values(reading.telling)) for each in view.readings]
        columns += self._curves(view, reading)
        if staleness.max() > group.furthest_back:
            # No labelled row could show what so old a value is worth.
            for column in columns:
                column.values[:, staleness > group.furthest_back] = 0
        return columns

    def departures_at_lead(self, rows: Ints) -> Floats:
        """(streams, rows): what would tell the most, if it were known in time."""
        whole_steps: Filtered = self._views[0][self._kinds - 1]
        return whole_steps.departures(np.maximum(rows - self._like.lead, 0))

    def _linear(self, series: _Series, reading: _Reading) -> Iterator[Column]:
        fresh = reading.fresh
        level = series.level(reading.level_rate, reading.cutoffs)

        def change(rows: Ints, steps_back: int = 0) -> Floats:
            """Since the labels' level was last known."""
            rows = np.maximum(rows - steps_back * self._like.pace, 0)
            changes = series.adjusted(rows)
            changes -= level
            return changes

        yield Column(change(fresh))
        yield Column(change(fresh, 1), _LESSER)
        if (reading.cutoffs < fresh).any() and reading.is_ahead:
            yield Column(change(reading.cutoffs))
        if self._detail == Detail.LEAN:
            return
        is_intraday = self._filters.calendar.is_intraday
        if is_intraday:
            yield Column(series.lasting(fresh), _LESSER)
        if is_intraday and not reading.is_ahead:
            yield Column(series.recent(fresh))
            return
        yield Column(change(fresh, 2), _LESSER)
        if (reading.cutoffs < fresh).any() and not reading.is_ahead:
            yield Column(change(reading.cutoffs), _LESSER)
        if reading.is_ahead and is_intraday:
            yield from self._a_cycle_ago(series, reading, is_curve=False)

    def _at_lead(self, series: _Series, reading: _Reading, staleness: Ints) -> Iterator[Column]:
        """The values that the labels follow, in the rows that can know them."""
        lead = self._like.lead
        is_known = staleness <= lead
        is_read_already = staleness.min() == staleness.max() >= lead - self._like.pace
        if is_read_already or not is_known.any():
            return
        level = series.level(reading.level_rate, reading.cutoffs)
        for lag, penalty in ((lead, 1), (lead + self._like.pace, _LESSER)):
            rows = np.clip(reading.rows - lag, 0, reading.fresh)
            yield Column((series.adjusted(rows) - level) * is_known, penalty)

    def _curves(self, view: _View, reading: _Reading) -> Iterator[Column]:
        rows = reading.telling
        is_by_hour = self._detail == Detail.CURVED_BY_HOUR
        for hinge in view.hinges:
            level = hinge.level(reading.level_rate, reading.cutoffs)
            yield Column(hinge.adjusted(rows) - level, is_curve=True)
            if (reading.cutoffs < rows).any():
                yield Column(hinge.adjusted(reading.cutoffs) - level, is_curve=True)
            if self._detail >= Detail.FINELY_CURVED:
                yield Column(hinge.values(rows), is_curve=True)
            if is_by_hour:
                yield Column(hinge.recent(rows), is_curve=True)
                yield Column(hinge.lasting(rows), _LESSER, is_curve=True)
                yield from self._a_cycle_ago(hinge, reading, is_curve=True)
        if is_by_hour:
            waves = self._filters.calendar.day_waves[:2, reading.rows].astype(np.float32)
            for series in (view.readings[0], *view.hinges[2::2]):
                level = series.level(reading.level_rate, reading.cutoffs)
                change = series.adjusted(rows) - level
                yield from (Column(change * wave, _LESSER, is_curve=True) for wave in waves)

    def _a_cycle_ago(
        self, series: _Series, reading: _Reading, *, is_curve: bool
    ) -> Iterator[Column]:
        if short := self._filters.short:
            then = np.maximum(short.latest(reading.rows, reading.cutoffs), 0)
            yield Column(series.departures(then), _LESSER, is_curve)
