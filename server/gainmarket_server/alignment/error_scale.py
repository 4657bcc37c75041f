"""A stream's one-step forecast error over time, which is the unit of its blur.

It is measured when values arrive and then kept, so that a value's blur does not change as the
stream grows. It is kept coarsely, since it is the one thing that orders learn of unblurred values.
"""

from dataclasses import dataclass, field

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Floats, Ints, spans
from ..forecasting.one_step import one_step_errors
from ..forecasting.outliers import outlier_bounds
from .timeline import DAY, HOUR, seasons_of, usual_step
from .totals import without_resets

MEASURED_VALUES = 2048
"""An error is measured on so many values. More would follow a change in it more slowly."""

MOST_MEASURED_VALUES = 8 * MEASURED_VALUES
"""A long upload is measured in parts, each of which costs a fit, on so many values in all."""

_HOURS = DAY // HOUR
# Adds to each hour a half of each of its neighbours.
_WITH_NEIGHBOURS = np.eye(_HOURS) + sum(np.roll(np.eye(_HOURS), by, 0) for by in (-1, 1)) / 2
# A bulk upload comes in runs of at least so many values. More than one fit for each would slow it.
_BULK = 100_000
# Errors are rounded to steps of a fifth.
_STEPS_PER_DOUBLING = 4
# A new measure replaces the last only if they differ by this factor, so that few are kept.
_MATERIAL = 1.3
# The latest errors count too, in case a stream turns wild: so many, less this margin for chance.
_LATEST_MARGINS = {32: 0.6, 128: 0.9}
# Far smaller values count as constant, here as in an order: their squares are 0.
_SMALLEST_SIZE = 1e-135
# Of a normal error, in standard deviations.
_MEDIAN_SIZE = 0.6745
# One error in so many is held in, so that a meter's reset does not blur all the rest.
_ERRORS_A_FREAK = 500
_MOVES_A_FREAK = 8
# Each hour's error is drawn toward the whole day's, as if by so many errors and by this part.
_PRIOR_ERRORS = 8
_PRIOR_PART = 0.1
# Hours whose errors all lie within this factor share one, which makes the noise cheaper to draw.
_EVEN_DAY = 1.6
# A series is laid on an even grid if that takes no more than so many rows for each value.
_MOST_ROWS_A_VALUE = 4


@dataclass(frozen=True)
class ErrorScale:
    """Periods that follow one another. The first also covers all earlier times.

    Attributes:
        starts: The time at which each begins.
        errors: (periods, hours of the day in UTC), in the stream's own unit.
    """

    starts: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    errors: Floats = field(default_factory=lambda: np.empty((0, _HOURS)))

    @classmethod
    def of(cls, series: Series) -> "ErrorScale":
        return cls().remeasured(series, int(series.times[0]), is_latest=True)

    def at(self, times: Ints) -> Floats:
        errors: Floats = self.errors[self._period(times), times // HOUR % _HOURS]
        return errors

    def equals(self, other: "ErrorScale") -> bool:
        return np.array_equal(self.starts, other.starts) and np.array_equal(
            self.errors, other.errors
        )

    def remeasured(
        self, series: Series, since: int, *, is_latest: bool, may_fall: bool = True
    ) -> "ErrorScale":
        """With the values from `since` on measured anew. It is `self` if nothing would change.

        Args:
            series: Those values, after up to `MEASURED_VALUES` earlier ones.
            is_latest: Whether they end the stream, and so set the error of values to come.
            may_fall: Whether an error may become smaller than it was.
        """
        first = int(series.times.searchsorted(since))
        count = len(series) - first
        last_end = None if is_latest else int(series.times[-1]) + 1
        scale = self
        parts = 1 if count >= _BULK else min(count, MOST_MEASURED_VALUES) // MEASURED_VALUES
        for part in spans(count, max(1, parts)):
            start = first + part.start
            stop = first + part.stop
            rows = slice(max(0, stop - MEASURED_VALUES), stop)
            usual, lately = _measure(Series(series.times[rows], series.values[rows]))
            turn = max(start, stop - max(_LATEST_MARGINS)) if stop == len(series) else stop
            for begins, ends, errors in ((start, turn, usual), (turn, stop, lately)):
                if begins == ends:
                    continue
                if not may_fall:
                    periods = np.unique(self._period(series.times[begins:ends]))
                    errors = np.maximum(errors, self.errors[periods].max(axis=0))
                end = int(series.times[ends]) if ends < len(series) else last_end
                scale = scale._with(int(series.times[begins]), end, errors)
        return scale

    def _period(self, times: Ints) -> Ints:
        return np.maximum(self.starts.searchsorted(times, side="right") - 1, 0)

    def _with(self, start: int, end: int | None, errors: Floats) -> "ErrorScale":
        if not len(self.starts):
            return ErrorScale(np.array([start]), errors[None])
        first, last = self._period(np.array([start, self.starts[-1] if end is None else end - 1]))
        if all(_is_alike(kept, errors) for kept in self.errors[first : max(first, last) + 1]):
            return self
        periods = dict(zip(self.starts.tolist(), self.errors, strict=True))
        kept = {time: each for time, each in periods.items() if time < start}
        kept[start] = errors
        if end is not None:
            kept[end] = self.errors[last]
            kept |= {time: each for time, each in periods.items() if time >= end}
        return ErrorScale(np.array(list(kept)), np.array(list(kept.values())))


def _is_alike(one: Floats, other: Floats) -> bool:
    if not (one.all() and other.all()):
        return not (one.any() or other.any())
    return bool(np.sqrt(_mean((np.log(one) - np.log(other)) ** 2)) < np.log(_MATERIAL))


def _measure(series: Series) -> tuple[Floats, Floats]:
    """The error for each hour of the day, over all the values and lately. 0 if they do not vary."""
    # Squares of the largest values allowed would overflow in the fit.
    size = max(float(np.abs(series.values).max()), _SMALLEST_SIZE)
    # A meter's reset would spoil the fit, and the blur would then drown every rise.
    values = without_resets(series.values / size)
    low, high = outlier_bounds(values)
    # Such as −999 for a missing reading. They count only once they are most of the latest values.
    is_outlier = (values < low) | (values > high)
    errors = _errors(Series(series.times, np.where(is_outlier, np.nan, values)))
    is_known = ~np.isnan(errors)
    squares = errors[is_known] ** 2
    moves = np.abs(values[1:] - values[:-1])
    freaks = len(squares) // _ERRORS_A_FREAK
    # In a series that hardly ever moves, its few moves are all that there is to hide.
    if len(squares) and np.count_nonzero(moves) > _MOVES_A_FREAK * freaks:
        squares = np.minimum(squares, np.partition(squares, -1 - freaks)[-1 - freaks])
    if not len(squares) or _mean(squares) < np.finfo(float).eps ** 2:
        return np.zeros(_HOURS), np.zeros(_HOURS)
    hours = series.times // HOUR % _HOURS
    by_hour = _by_hour(squares, hours[is_known])
    sizes = np.concatenate([[0], moves / np.sqrt(2)])
    sizes[is_known] = np.sqrt(squares)
    sizes /= np.sqrt(by_hour)[hours]
    known_sizes = sizes[is_known]
    growth = 1.0
    for count, margin in _LATEST_MARGINS.items():
        ordinary = _mean(known_sizes[-count:] ** 2) ** 0.5
        growth = max(growth, margin * ordinary, margin * _median(sizes[-count:]) / _MEDIAN_SIZE)
    measured = size * np.sqrt(by_hour)
    return _rounded(measured), _rounded(growth * measured)


# On arrays this short, NumPy's own two spend most of their time on their arguments.
def _mean(values: Floats) -> float:
    return float(values.sum()) / len(values)


def _median(values: Floats) -> float:
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def _rounded(errors: Floats) -> Floats:
    rounded: Floats = 2 ** (np.round(_STEPS_PER_DOUBLING * np.log2(errors)) / _STEPS_PER_DOUBLING)
    return rounded


def _errors(series: Series) -> Floats:
    """One for each value, or NaN."""
    if len(series) < 2:
        return np.full(len(series), np.nan)
    step = usual_step(series.times)
    steps = series.times[1:] - series.times[:-1]
    if (steps == step).all():
        return one_step_errors(series.values, seasons_of(step))
    rows = np.append(0, np.cumsum(np.maximum(np.round(steps / step), 1)))
    if rows[-1] > _MOST_ROWS_A_VALUE * len(series):
        return one_step_errors(series.values, ())
    places = rows.astype(np.int64)
    on_grid = np.full(places[-1] + 1, np.nan)
    on_grid[places] = series.values
    errors: Floats = one_step_errors(on_grid, seasons_of(step))[places]
    return errors


def _by_hour(squares: Floats, hours: Ints) -> Floats:
    """The mean square for each hour. Noise of one size would drown the night and spare the day."""
    overall = _mean(squares)
    sums = _WITH_NEIGHBOURS @ np.bincount(hours, squares, _HOURS)
    counts = _WITH_NEIGHBOURS @ np.bincount(hours, minlength=_HOURS)
    means = (sums + _PRIOR_ERRORS * overall) / (counts + _PRIOR_ERRORS)
    means = (1 - _PRIOR_PART) * means + _PRIOR_PART * overall
    return means if means.max() > _EVEN_DAY**2 * means.min() else np.full(_HOURS, overall)
