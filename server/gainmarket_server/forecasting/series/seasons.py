"""The seasonal pattern of the labels: a blend of Holt–Winters filters, on the scale that suits."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from .filters import SeasonalState, holt_winters, holt_winters_after, smoothed
from .scales import Asinh, Log, Root, Scale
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
# Labels are spiky if some lie so many times the range of their middle half from their median.
_SPIKY = 3
# The asinh scale is about straight for so many of those ranges. Levels drift, so it must be wide.
_STRAIGHT = 2
# A scale is judged by its errors, and for this part by how even their sizes are on it. Features
# that multiply fit best where those are even.
_EVENNESS = 0.2
# What a scale must save of the squared error, against the labels as they are.
_LEAST_SAVING = 0.005
# The most by which its forecasts may miss the labels' mean, as roots do if most labels are 0.
_MOST_BIAS = 0.3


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
    scale = Scale()
    scores = np.array([trial.score(scale, each) for each in filters])
    best = filters[scores.argmin()]
    tried = {each: trial.scale_score(each, best) for each in (scale, *_other_scales(labels, task))}
    if (fittest := min(tried, key=tried.__getitem__)) != scale:
        scale = fittest
        scores = np.array([trial.score(scale, each) for each in filters])
    weights = np.exp(_SHARPNESS * (scores.min() - scores))
    kept = [n for n in np.argsort(scores, kind="stable") if weights[n] >= _LEAST_WEIGHT]
    return Seasonality(scale, [(filters[n], weights[n] / weights[kept].sum()) for n in kept])


def _other_scales(labels: Floats, task: SeriesTask) -> list[Scale]:
    if task.periods is not None:
        # The rises of a total are summed.
        return []
    least = float(np.nanmin(labels[: task.labelled]))
    # Totals over a week or more are far from 0, and then the log serves.
    scales: list[Scale] = [Root(), Log()] if task.calendar.rows_per_day else [Log()]
    training = labels[: task.training]
    low, lower, centre, upper, high = np.nanquantile(training, [0.001, 0.25, 0.5, 0.75, 0.999])
    if upper > lower and max(high - centre, centre - low) > _SPIKY * (upper - lower):
        scales.append(Asinh(float(centre), _STRAIGHT * float(upper - lower)))
    return [scale for scale in scales if scale.allows(least)]


def _log_typical(errors: Floats) -> float:
    """The log of the best level's squared error, with less regard for wild ones than a mean has."""
    sizes = np.abs(errors)
    typical = np.mean(sizes * np.sqrt(sizes), axis=2).min(axis=0) ** (4 / 3)
    return float(np.log(typical + 1e-30).mean())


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
        return _log_typical(self._forecasts(scale, seasonal) - self._labels[self._rows])

    def scale_score(self, scale: Scale, seasonal: SeasonalFilter) -> float:
        """The score, blended with that of Box and Cox's likelihood."""
        if scale == Scale():
            return self.score(scale, seasonal) - _LEAST_SAVING
        forecasts = self._forecasts(scale, seasonal)
        labels = self._labels[self._rows]
        bias = forecasts[len(forecasts) // 2, 0].mean() - labels.mean()
        if abs(bias) > _MOST_BIAS * np.abs(labels).mean():
            return np.inf
        slopes = scale.slope(scale.forward(forecasts))
        slopes /= np.exp(np.log(slopes).mean(axis=2, keepdims=True))
        evened = _log_typical((forecasts - labels) / slopes)
        return (1 - _EVENNESS) * self.score(scale, seasonal) + _EVENNESS * evened

    def _forecasts(self, scale: Scale, seasonal: SeasonalFilter) -> Floats:
        """(levels, leads, rows)."""
        if (scale, seasonal) not in self._made:
            expected, adjusted, _ = seasonal.run(scale.forward(self._labels), self._calendar)
            levels = smoothed(adjusted, *_TRIAL_LEVEL_RATES).take(self._cutoffs, axis=1)
            self._made[scale, seasonal] = scale.inverse(expected[self._rows] + levels)
        return self._made[scale, seasonal]
