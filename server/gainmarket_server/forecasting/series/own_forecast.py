"""The buyer's own forecast, blended into a step group's reference.

    reference + weight × (own forecast − reference)

The correction is then fitted to what that leaves, so the streams are paid only for what they add.
Where the archive has no forecast, a stand-in takes its place, so that every label is still learned
from: for the baseline the market's own, and for the streams that plus what the buyer's forecasts
show that it knows of them. No stand-in is scored.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Ints, solve, spans
from ..refit import Window
from .baseline import Baseline
from .filters import ewma
from .rolling_ridge import RollingRidge, corrections
from .step_fits import StepInputs
from .steps import StepGroup
from .stream_set import StreamColumns
from .task import SeriesTask
from .windows import rolling_windows
from .worth import unexplained_by

_WINDOWS = 4
# A weight is believed to lie about this near its prior, which matters only in a short archive.
_WEIGHT_DOUBT = 0.3
_SLIGHT_WEIGHT = 0.1
# The most correlation between neighbouring errors that a few of them are trusted to show.
_MOST_ALIKE = 0.95
# The forecast's latest error, and its errors over about ten rows, may tell of its next.
_ERROR_RATES = np.array([1.0, 0.1])
# As a multiple of all but the largest twentieth. One mistyped forecast must not set the weight.
_WILD = 8
# In standard deviations. Further, it would overflow a fit's single precision.
_FARTHEST = 1e12
_FOLDS = 6
# For each row, heaviest first.
_RIDGES = (1e6, 100, 10, 3, 1, 0.3, 0.1, 0.01)
# A buyer is likelier to know some part of all that the streams tell than any one column of them.
_PENALTY_ON_THE_WHOLE = 0.01


class OwnForecast:
    """Arrays are for the group's rows, in units of the labels' standard deviation.

    Forecasts, `ours` and `theirs`, are less the reference. Gain is measured from the row `start`.

    Attributes:
        inputs: With the blended reference, and a last column for the forecast itself.
    """

    def __init__(self, inputs: StepInputs, start: int) -> None:
        self._plain = plain = inputs.baseline
        self._sold = inputs.sold(None)
        self._clean = len(inputs.variances) - 1
        self._start = start
        self._ridge = RollingRidge(
            plain, self._sold, inputs.variances, rolling_windows(plain, _WINDOWS)
        )
        given = _forecasts_for(inputs.task, plain.group) / inputs.labels.unit
        given = (given - plain.reference.forecast).clip(-_FARTHEST, _FARTHEST)
        slope = plain.reference.slope
        self._is_given: Flags = ~np.isnan(given) & (slope > 0)
        self._ours = self._correction(None)
        past = np.flatnonzero(self._is_given[: plain.group.labelled])
        apart = np.abs(given - self._ours)[past]
        self._past = past[apart <= _WILD * np.quantile(apart, 0.95)] if len(past) else past
        if inputs.task.periods is None:
            given += self._expected_error(inputs, given)
        self._theirs = np.where(self._is_given, given, self._ours)
        self._weight = self._weigh(self._theirs - self._ours, self._ours, self._past, 0.5)
        blended = self._blended(self._weight, self._theirs)
        column = np.divide(self._theirs, slope, out=np.zeros(len(slope)), where=slope > 0)
        columns = np.vstack([blended.columns, column], dtype=blended.columns.dtype)
        self.inputs = replace(inputs, baseline=replace(blended, columns=columns))

    @property
    def counts(self) -> bool:
        """Whether the forecast has a weight worth the name."""
        return self._weight >= _SLIGHT_WEIGHT

    def ridge(self, windows: Sequence[Window]) -> RollingRidge:
        """Fits `inputs`. The baseline has a fit of its own, so that no stream can move it."""
        variances = self.inputs.variances
        alone = self._blended(self._weight, self._theirs)
        ridge = RollingRidge(alone, self._sold.none(), variances[:, :0], windows)
        weight, theirs = self._beside_streams()
        change = _Change(weight - self._weight, self._theirs)
        blended = self._blended(weight, theirs)
        return _BlendedRidge(blended, self._sold, variances, windows, ridge, change)

    def _beside_streams(self) -> tuple[float, Floats]:
        """The forecast's weight once the streams are in the fit, and its values for that fit."""
        if not self._sold.blocks:
            return self._weight, self._theirs
        plain = self._plain
        # What is fitted on scored rows would pass for gain.
        earlier = self._past[plain.group.rows[self._past] < self._start]
        market = self._correction(self._clean)
        slope = plain.reference.slope
        news = unexplained_by(plain.columns * slope, self._sold.values * slope)
        columns = np.vstack([market - self._ours, news])
        penalties = np.append(_PENALTY_ON_THE_WHOLE, np.ones(len(news)))
        apart = self._theirs - self._ours
        known = _wary_fit(columns, apart, earlier, penalties)
        weight = self._weigh(apart - known, market, earlier, self._weight)
        return weight, np.where(self._is_given, self._theirs, self._ours + known)

    def _expected_error(self, inputs: StepInputs, given: Floats) -> Floats:
        """The forecast's, from its bias and its errors up to each row's latest label."""
        assert inputs.task.own_forecast is not None
        group = self._plain.group
        on_grid = (inputs.task.labels - inputs.task.own_forecast) / inputs.labels.unit
        errors = np.zeros(len(given))
        errors[self._past] = self._plain.targets[0, self._past] - given[self._past]
        limit = np.abs(errors).max()
        recent = ewma(on_grid[None].clip(-limit, limit), _ERROR_RATES)[:, 0]
        columns = np.vstack([np.ones(len(given)), recent.take(group.cutoffs, axis=1)])
        return _wary_fit(columns, errors, self._past, np.ones(len(columns)))

    def _correction(self, level: int | None) -> Floats:
        """The ordinary order's: from its windows, and for the rows to predict from all labels."""
        (past,), _ = self._ridge.backtest([level])
        ahead = slice(self._plain.group.labelled, None)
        coefficients = self._ridge.coefficients(level)
        return np.append(past, corrections(coefficients, self._plain, self._sold.values, ahead))

    def _weigh(self, news: Floats, correction: Floats, rows: Ints, prior: float) -> float:
        """How much of the news to add to a correction, from 0 to 1."""
        news = news[rows]
        errors = self._plain.targets[0, rows] - correction[rows]
        if not news.any():
            return prior
        fitted = np.clip(news @ errors / (news @ news), 0, 1)
        left = errors - fitted * news
        doubt = np.mean(left**2) * _rows_for_one(left * news) / _WEIGHT_DOUBT**2
        return float(np.clip((news @ errors + doubt * prior) / (news @ news + doubt), 0, 1))

    def _blended(self, weight: float, theirs: Floats) -> Baseline:
        plain = self._plain
        moved = weight * theirs
        return replace(
            plain,
            reference=replace(plain.reference, forecast=plain.reference.forecast + moved),
            targets=plain.targets - moved[: plain.group.labelled],
            training=self._start,
        )


@dataclass(frozen=True)
class _Change:
    """What the streams' fit adds to the weight of the buyer's forecast, and that forecast."""

    weight: float
    theirs: Floats


class _BlendedRidge(RollingRidge):
    """The fit with the streams, which answers for the baseline from another."""

    def __init__(
        self,
        baseline: Baseline,
        sold: StreamColumns,
        variances: Floats,
        windows: Sequence[Window],
        alone: RollingRidge,
        change: _Change,
    ) -> None:
        super().__init__(baseline, sold, variances, windows)
        self._alone = alone
        self._added_weight = change.weight
        self._added = change.weight * change.theirs[: baseline.group.labelled]

    def backtest(self, levels: Sequence[int | None], start: int = 0) -> tuple[Floats, Floats]:
        predictions, variances = super().backtest(levels, start)
        is_alone = np.array([level is None for level in levels])[:, None]
        alone, _ = self._alone.backtest([None], start)
        return np.where(is_alone, alone, predictions + self._added[start:]), variances

    def coefficients(self, level: int | None) -> Floats:
        if level is None:
            return np.append(self._alone.coefficients(None), np.zeros(1 + len(self._sold.values)))
        return np.insert(super().coefficients(level), self._own, self._added_weight)

    def replay(self, level: int | None, sold: Floats) -> Floats:
        if level is None:
            return self._alone.replay(None, sold)
        return super().replay(level, sold) + self._added[self._windows[0].scored.start :]


def _forecasts_for(task: SeriesTask, group: StepGroup) -> Floats:
    """Those of a running total go on from its latest label, since their error never fades."""
    assert task.own_forecast is not None
    forecasts: Floats = task.own_forecast[group.rows]
    if task.periods is not None:
        errors = task.labels - task.own_forecast
        latest = np.maximum.accumulate(np.where(np.isnan(errors), 0, np.arange(len(errors))))
        rows = latest[group.cutoffs]
        forecasts += np.where(task.periods[rows] == task.periods[group.rows], errors[rows], 0)
    return forecasts


def _wary_fit(columns: Floats, target: Floats, rows: Ints, penalties: Floats) -> Floats:
    """Predicts every row from a ridge fit on `rows`, or gives 0.

    The ridge is the heaviest that cross-validation cannot tell from the best. Whole runs are left
    out, since neighbouring errors are alike. `penalties` are the columns' relative ones.
    """
    if len(rows) < 2 * _FOLDS:
        return np.zeros(len(target))
    columns = columns / (np.sqrt(np.mean(columns[:, rows] ** 2, axis=1, keepdims=True)) + 1e-12)
    both = np.vstack([columns, target])[:, rows]
    folds = np.array([both[:, run] @ both[:, run].T for run in spans(len(rows), _FOLDS)])
    whole = folds.sum(axis=0)

    def fit(grams: Floats, ridge: float) -> Floats:
        added = np.diag(ridge * len(rows) * penalties)
        return solve(grams[..., :-1, :-1] + added, grams[..., :-1, -1:])[..., 0]

    def errors_with(ridge: float) -> Floats:
        weights = np.column_stack([fit(whole - folds, ridge), np.full(_FOLDS, -1)])
        errors: Floats = np.einsum("fi,fij,fj->f", weights, folds, weights)
        return errors

    errors = np.array([errors_with(ridge) for ridge in _RIDGES])
    excess = errors - errors[errors.sum(axis=1).argmin()]
    is_as_good = excess.mean(axis=1) <= excess.std(axis=1, ddof=1) / np.sqrt(_FOLDS)
    predictions: Floats = fit(whole, _RIDGES[int(is_as_good.argmax())]) @ columns
    return predictions


def _rows_for_one(values: Floats) -> float:
    """How many neighbouring rows tell as much as one independent row would."""
    likeness = np.clip(values[1:] @ values[:-1] / (values @ values + 1e-300), 0, _MOST_ALIKE)
    return float((1 + likeness) / (1 - likeness))
