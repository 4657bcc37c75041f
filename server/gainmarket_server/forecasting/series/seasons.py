"""The seasonal pattern of the labels: a blend of Holt–Winters filters, on the scale that suits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from .filters import SeasonalState, holt_winters, holt_winters_after, smoothed
from .scales import Scale
from .task import Calendar, SeriesTask

# From a pattern that hardly changes to one that is renewed in four cycles.
_SEASON_RATES = (0.02, 0.08, 0.25)
# The filter's own level only keeps slow changes out of the seasons. `smoother` forecasts the level.
_LEVEL_RATE = 0.15
_SLOPE_RATE = 0.1
# In mean absolute errors. Beyond it, a festival or a fault would spoil its slot for weeks.
_ERROR_LIMIT = 2.5
# A filter is judged with the best of these levels, on at most so many rows.
_TRIAL_LEVEL_RATES = (1.0, 0.4, 0.1, 0.015, 0.0)
_TRIAL_ROWS = 1500
# A filter with a tenth more squared error gets a quarter of the weight. Blends beat single choices.
_SHARPNESS = 15
_LEAST_WEIGHT = 0.05
# A root or log scale is tried only if errors at high levels are this much larger than at low ones.
_GROWING_ERRORS = 1.15


@dataclass(frozen=True)
class SeasonalFilter:
    """One of `Calendar.seasons` by its position, or `None` for none, and how fast it adapts."""

    season: int | None
    rate: float = 0.0

    def run(self, values: Floats, calendar: Calendar) -> tuple[Floats, Floats, Floats]:
        """What `holt_winters` returns for the calendar's first rows, with wild errors limited."""
        if self.season is None:
            return np.zeros(len(values)), values, np.zeros((0, len(values) + 1))
        return holt_winters(
            np.ascontiguousarray(values, np.float64),
            np.ascontiguousarray(calendar.seasons[self.season][:, : len(values)]),
            calendar.is_holiday,
            calendar.cycle,
            self._rates(calendar),
            _ERROR_LIMIT,
        )

    def run_linear(
        self, series: Floats, calendar: Calendar, rows: slice, before: SeasonalState | None
    ) -> tuple[Floats, Floats, SeasonalState | None]:
        """What `holt_winters_after` returns, for series that cover these rows of the calendar."""
        if self.season is None:
            single: Any = series.astype(np.float32)
            return np.zeros_like(single), single, None
        series = np.ascontiguousarray(series, np.float64)
        slots = calendar.seasons[self.season]
        rates = self._rates(calendar)
        return holt_winters_after(
            before or SeasonalState.starting(series, slots, calendar.cycle, rates),
            series,
            np.ascontiguousarray(slots[:, rows]),
            calendar.is_holiday[rows],
            rates,
        )

    def _rates(self, calendar: Calendar) -> Floats:
        level_rate = min(_LEVEL_RATE, (0.5 if calendar.is_intraday else 5) / calendar.cycle)
        slope_rate = 0.0 if calendar.rows_per_day else _SLOPE_RATE
        return np.array([level_rate, slope_rate, self.rate])


@dataclass(frozen=True)
class Seasonality:
    """A scale, and filters with weights that sum to 1, the best first."""

    scale: Scale
    filters: Sequence[tuple[SeasonalFilter, float]]

    @property
    def best(self) -> SeasonalFilter:
        return self.filters[0][0]


def choose_seasonality(labels: Floats, task: SeriesTask) -> Seasonality:
    """By the errors of short forecasts on the training rows."""
    calendar = task.calendar
    trial = _Trial(labels, task)
    filters = [SeasonalFilter(None)]
    filters += [SeasonalFilter(s, r) for s in range(len(calendar.seasons)) for r in _SEASON_RATES]
    scale = Scale.PLAIN
    scores = np.array([trial.score(scale, each) for each in filters])
    best = filters[scores.argmin()]
    if trial.do_errors_grow(best):
        least = float(np.nanmin(labels[: task.labelled]))
        # Totals over a week or more are far from 0, and then the log serves.
        scales = [Scale.ROOT, Scale.LOG] if calendar.rows_per_day else [Scale.LOG]
        tried = {each: trial.score(each, best) for each in scales if each.allows(least)}
        if tried and min(tried.values()) < scores.min():
            scale = min(tried, key=tried.__getitem__)
            scores = np.array([trial.score(scale, each) for each in filters])
    weights = np.exp(_SHARPNESS * (scores.min() - scores))
    kept = [n for n in np.argsort(scores, kind="stable") if weights[n] >= _LEAST_WEIGHT]
    return Seasonality(scale, [(filters[n], weights[n] / weights[kept].sum()) for n in kept])


def evenly(rows: Ints, most: int) -> Ints:
    """At most so many of the rows, at a stride that meets every hour and weekday."""
    stride = -(-len(rows) // most)
    while stride > 1 and np.gcd(stride, 42) > 1:
        stride += 1
    return rows[:: max(1, stride)]


class _Trial:
    """Forecasts of the training rows by a filter and a plain level."""

    def __init__(self, labels: Floats, task: SeriesTask) -> None:
        self._calendar = calendar = task.calendar
        # A filter takes its first level from the two cycles after the first label.
        self._labels = labels[
            : max(task.training, int(np.isnan(labels).argmin()) + 2 * calendar.cycle)
        ]
        rows = np.flatnonzero(~np.isnan(labels[: task.training]))
        self._rows = evenly(rows[rows >= task.warm_up], _TRIAL_ROWS)
        leads = np.array([1, calendar.cycle if calendar.is_intraday else 3])
        self._cutoffs = np.maximum(self._rows - leads[:, None], 0)
        self._made: dict[tuple[Scale, SeasonalFilter], Floats] = {}

    def score(self, scale: Scale, seasonal: SeasonalFilter) -> float:
        """The log of a typical squared error, with less regard for wild ones than a mean has."""
        errors = np.abs(self._forecasts(scale, seasonal) - self._labels[self._rows])
        typical = np.mean(errors * np.sqrt(errors), axis=2).min(axis=0) ** (4 / 3)
        return float(np.log(typical + 1e-30).mean())

    def do_errors_grow(self, seasonal: SeasonalFilter) -> bool:
        forecasts = self._forecasts(Scale.PLAIN, seasonal)[:, 0]
        errors = np.abs(forecasts - self._labels[self._rows])
        best = errors.mean(axis=1).argmin()
        low, high = np.array_split(errors[best, np.argsort(forecasts[best])], 2)
        return bool(high.mean() > _GROWING_ERRORS * low.mean())

    def _forecasts(self, scale: Scale, seasonal: SeasonalFilter) -> Floats:
        """(levels, leads, rows)."""
        if (scale, seasonal) not in self._made:
            expected, adjusted, _ = seasonal.run(scale.forward(self._labels), self._calendar)
            levels = smoothed(adjusted, *_TRIAL_LEVEL_RATES).take(self._cutoffs, axis=1)
            self._made[scale, seasonal] = scale.inverse(expected[self._rows] + levels)
        return self._made[scale, seasonal]
