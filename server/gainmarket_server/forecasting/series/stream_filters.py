"""Streams through the labels' filters, from the first row or on from where they stood at one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from .filters import SeasonalState, SlotIndex, ewma_after
from .label_features import RECENT_RATE, departures_from, slow_rate
from .seasons import SeasonalFilter
from .task import Calendar

# Smooths departures over about twelve rows.
_LASTING_RATE = 0.08


@dataclass(frozen=True)
class Filters:
    """The labels' own filters. `short` indexes the shortest season, if there is one."""

    calendar: Calendar
    seasonal: SeasonalFilter
    short: SlotIndex | None


@dataclass(frozen=True)
class FilterState:
    """Where the filters of several series stand after the grid's first `rows`.

    Attributes:
        seen: How many values each series has had.
        slow, smoothed, levels: (rates, series) of means. `levels` has one for each level rate.
    """

    rows: int
    seen: Ints
    seasonal: SeasonalState | None
    slow: Floats
    smoothed: Floats
    levels: Mapping[float, Floats]

    @classmethod
    def starting(cls, series: int) -> "FilterState":
        return cls(
            0, np.zeros(series, np.int64), None, np.zeros((1, series)), np.zeros((2, series)), {}
        )


class Filtered:
    """Series and their parts, with gaps made ordinary. Each is read as (series, rows of the grid).

    They are in single precision, which halves the time and memory of every pass over the columns.

    Args:
        values: (series, rows), from the first row after `before`.
    """

    def __init__(self, values: Floats, filters: Filters, before: FilterState | None) -> None:
        self._before = before = before or FilterState.starting(len(values))
        rows = slice(before.rows, before.rows + values.shape[1])
        seasonal, adjusted, self._seasonal_state = filters.seasonal.run_linear(
            values, filters.calendar, rows, before.seasonal
        )
        rate = np.array([slow_rate(filters.calendar)])
        slow = ewma_after(before.slow, before.seen, adjusted, rate)[0]
        is_gap = np.isnan(adjusted)
        self._seen = before.seen + values.shape[1] - np.count_nonzero(is_gap, axis=1)
        self._last_slow = slow[None, :, -1].astype(np.float64)
        self._adjusted = np.where(is_gap, slow, adjusted)
        self._values = np.where(is_gap, slow + seasonal, values.astype(np.float32))
        self._departures = departures_from(self._adjusted, slow)
        if before.rows:
            self._departures[:, 0] = self._adjusted[:, 0] - before.slow[0]

    def values(self, rows: Ints) -> Floats:
        return self._read(self._values, rows)

    def adjusted(self, rows: Ints) -> Floats:
        """The values less their seasonal part."""
        return self._read(self._adjusted, rows)

    def departures(self, rows: Ints) -> Floats:
        return self._read(self._departures, rows)

    def recent(self, rows: Ints) -> Floats:
        """The departures, smoothed over a few rows."""
        return self._read(self._smoothed[0], rows)

    def lasting(self, rows: Ints) -> Floats:
        """The same over more."""
        return self._read(self._smoothed[1], rows)

    def level(self, rate: float, rows: Ints) -> Floats:
        return self._read(self._levels(rate)[0], rows)

    def state(self, level_rates: Sequence[float]) -> FilterState:
        """After the last row. Whatever carries on from it has levels at these rates only."""
        return FilterState(
            self._before.rows + self._values.shape[1],
            self._seen,
            self._seasonal_state,
            self._last_slow,
            self._smoothed[..., -1].astype(np.float64),
            {rate: self._levels(rate)[..., -1].astype(np.float64) for rate in level_rates},
        )

    @cached_property
    def _smoothed(self) -> Floats:
        return self._means(self._before.smoothed, self._departures, RECENT_RATE, _LASTING_RATE)

    def _levels(self, rate: float) -> Floats:
        before = self._before
        levels = before.levels[rate] if before.rows else np.zeros_like(before.slow)
        return self._means(levels, self._adjusted, rate)

    def _means(self, before: Floats, series: Floats, *rates: float) -> Floats:
        """Of series without gaps."""
        return ewma_after(before, np.full(len(series), self._before.rows), series, np.array(rates))

    def _read(self, series: Floats, rows: Ints) -> Floats:
        if self._before.rows:
            rows = np.maximum(rows - self._before.rows, 0)
        return series.take(rows, axis=1)


@dataclass(frozen=True)
class AsKnown:
    """A reissued series as each row knows it: far ahead in its own values, and well in its past.

    Attributes:
        ahead: At the rows' own lead.
        past: As it stands at their latest labels, which are in the rows `cutoffs`.
        cycle_back: At the lead that the rows a season before them have.
    """

    ahead: Filtered
    past: Filtered
    cycle_back: Filtered
    cutoffs: Ints

    def values(self, rows: Ints) -> Floats:
        return np.where(rows > self.cutoffs, self.ahead.values(rows), self.past.values(rows))

    def adjusted(self, rows: Ints) -> Floats:
        seasonal = self.cycle_back.values(rows) - self.cycle_back.adjusted(rows)
        ahead = self.ahead.values(rows) - seasonal
        return np.where(rows > self.cutoffs, ahead, self.past.adjusted(rows))

    def departures(self, rows: Ints) -> Floats:
        """Of rows up to the cutoffs."""
        return self.past.departures(rows)

    def recent(self, rows: Ints) -> Floats:
        return self.ahead.recent(rows)

    def lasting(self, rows: Ints) -> Floats:
        return self.ahead.lasting(rows)

    def level(self, rate: float, rows: Ints) -> Floats:
        """At rows up to the cutoffs."""
        return self.past.level(rate, rows)
