"""The fit for one step group: by ridge regression, or by any model that is fitted at each level."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..arrays import Floats, fixed_normals, span_sums
from ..metrics import TEST_RUNS, Metric
from ..models import Model
from ..parallel import Runner
from ..refit import Refit, RefitProblem, Sample, Window
from ..residual_problem import ResidualProblem
from ..task import training_rows
from .baseline import Baseline, LabelModel
from .delivery import Correction, Delivery
from .error_table import ErrorTable
from .rolling_ridge import RollingRidge
from .smoother import Blend
from .spread import SpreadRule, error_quantiles, expected_errors
from .steps import StepGroup
from .stream_set import StreamColumns
from .task import SeriesTask
from .windows import rolling_windows
from .worth import losses_alone, part_due_to, part_left

# More windows would refit more often, for a gain that is hardly truer.
_RIDGE_WINDOWS = 4
_LOGISTIC_WINDOWS = 2
_NONLINEAR_WINDOWS = 1
# Labels that the baseline explains to within this fraction of their variance are exact already.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class StepInputs:
    """What a step group is fitted on.

    Attributes:
        sold: The streams' columns at a noise level, or with `None` as they are.
        draw: Draws the noise of several levels at once, before `sold` is asked for each.
        variances: (levels, streams) of that noise.
    """

    task: SeriesTask
    labels: LabelModel
    baseline: Baseline
    sold: Callable[[int | None], StreamColumns]
    draw: Callable[[Sequence[int | None]], None]
    variances: Floats
    metric: Metric
    delivery: Delivery


@dataclass(frozen=True)
class KeptStep:
    """A step group's fit without its rows.

    Attributes:
        alone, bought: The baseline's correction, and that of what is delivered.
        intervals: The errors of `bought`, for each interval.
        quantiles: The errors of `bought` and then of `alone`, if quantiles are wanted.
    """

    group: StepGroup
    blend: Blend
    spread_rule: SpreadRule
    alone: Correction
    bought: Correction
    intervals: Sequence[ErrorTable]
    quantiles: Sequence[ErrorTable]


class _StepFit(ABC):
    """Adds the reference to a model's corrections, keeps them in bounds, and gives quantiles."""

    def __init__(self, inputs: StepInputs, windows: Sequence[Window]) -> None:
        self._inputs = inputs
        self._windows = windows
        group = inputs.baseline.group
        self.wanted = group.wanted
        self._unit = inputs.labels.unit
        self._labels = inputs.task.labels[group.rows[: group.labelled]]
        self._delivery = inputs.delivery
        self._scored = slice(windows[0].scored.start, group.labelled)
        self._ahead = slice(group.labelled, None)
        self._held_out: dict[int | None, Floats] = {}
        self._predictions: dict[int | None, Floats] = {}
        self._replays: dict[int | None, Floats] = {}

    def held_out_losses(self, levels: Sequence[int | None]) -> Floats:
        """For runs of rows, which cover the same times in every group, with the rows' mean."""
        if new := [level for level in levels if level not in self._held_out]:
            self._held_out |= zip(new, _by_run(self._losses(new)), strict=True)
        return np.array([self._held_out[level] for level in levels])

    @abstractmethod
    def plain_losses(self, levels: Sequence[int | None]) -> Floats:
        """The same under the default metric, for the mean forecast that the predictions hold."""

    @abstractmethod
    def losses_alone(self, levels: Sequence[int | None], alone: StepInputs) -> Floats:
        """`plain_losses` for a buyer that has only `alone`, and adds the streams' part to that."""

    def predict(self, level: int | None) -> Floats:
        if level not in self._predictions:
            self._predictions[level] = self._predict(level)
        return self._predictions[level]

    def margins(self, level: int | None, coverage: float) -> Floats:
        spreads = self._spreads[self._ahead]
        errors = self._errors(level, _ends_of(coverage))
        return self._delivery.margins(self._inputs.baseline, self.predict(level), spreads, errors)

    def quantiles(self, level: int | None, probabilities: Sequence[float]) -> Floats:
        spreads = self._spreads[self._ahead]
        errors = self._errors(level, probabilities)
        return self._delivery.quantiles(self._inputs.baseline, self.predict(level), spreads, errors)

    @abstractmethod
    def _losses(self, levels: Sequence[int | None]) -> Floats:
        """(levels, the windows' rows)."""

    @abstractmethod
    def _predict(self, level: int | None) -> Floats:
        """The rows to predict."""

    @abstractmethod
    def _replay(self, level: int | None) -> Floats:
        """The windows' rows, as they would have been delivered."""

    @cached_property
    def _expected_errors(self) -> tuple[Floats, SpreadRule]:
        return expected_errors(self._inputs.baseline, self._inputs.labels.smoother)

    @property
    def _spreads(self) -> Floats:
        return self._expected_errors[0]

    def _errors(self, level: int | None, probabilities: Sequence[float]) -> ErrorTable:
        """Those in the windows."""
        if level not in self._replays:
            self._replays[level] = self._replay(level)
        predictions = self._replays[level]
        errors = self._standardised(self._labels[self._scored] - predictions, self._scored)
        if len(errors) < len(predictions):
            predictions = predictions[self._spreads[self._scored] > 0]
        oldest = self._inputs.baseline.group.oldest
        return ErrorTable.of(errors, predictions, np.array(probabilities), oldest)

    def _standardised(self, errors: Floats, rows: slice) -> Floats:
        """Without the rows that are always 0, unless that is all of them."""
        spreads = self._spreads[rows]
        is_open = spreads > 0
        return errors[..., is_open] / spreads[is_open] if is_open.any() else errors

    def _delivered(self, corrections: Floats, rows: slice) -> Floats:
        return self._delivery.predictions(self._inputs.baseline, corrections, rows)


class RidgeStepFit(_StepFit):
    """A forecast of the mean. For a quantile, it is moved by that quantile of past errors."""

    def __init__(
        self, inputs: StepInputs, ridge: Callable[[Sequence[Window]], RollingRidge] | None = None
    ) -> None:
        """`ridge` makes the regression for the windows, if the usual one will not do."""
        super().__init__(inputs, rolling_windows(inputs.baseline, _RIDGE_WINDOWS))
        metric = inputs.metric
        self._quantile = 0.5 if metric.name == "mae" else metric.quantile
        ridge = ridge or partial(RollingRidge, inputs.baseline, inputs.sold(None), inputs.variances)
        self._ridge = ridge(self._windows)

    def plain_losses(self, levels: Sequence[int | None]) -> Floats:
        if self._quantile is None:
            return self.held_out_losses(levels)
        return _by_run(self._squared_errors(levels))

    def losses_alone(self, levels: Sequence[int | None], alone: StepInputs) -> Floats:
        added, variances = self._ridge.sold_part(levels)
        baseline = alone.baseline
        losses = _by_run(losses_alone(baseline, baseline.targets, added[:, None], variances))
        if part_left(losses) >= part_left(self.plain_losses(levels)):
            return losses
        # That fit has seen these labels, which flatters it. It cannot beat an order of their own.
        return max(losses, RidgeStepFit(alone).plain_losses(levels), key=part_left)

    def _squared_errors(self, levels: Sequence[int | None]) -> Floats:
        corrections, variances = self._ridge.backtest(levels, self._scored.start)
        errors = self._labels[self._scored] - self._delivered(corrections, self._scored)
        return errors**2 + (variances + _ROUNDING) * self._unit**2

    def _losses(self, levels: Sequence[int | None]) -> Floats:
        if self._quantile is None:
            return self._squared_errors(levels)
        scored = self._scored
        labels = self._labels[scored]
        corrections, variances = self._ridge.backtest(levels)
        # No formula gives the other losses under noise, so one draw of it stands in.
        draws = fixed_normals(len(self._labels))
        corrections += np.sqrt(variances) * draws
        errors = self._inputs.baseline.targets[0] - corrections
        for window in self._windows:
            earlier = self._standardised(errors[:, : window.fitted], slice(window.fitted))
            shifts = np.quantile(earlier, self._quantile, axis=1, keepdims=True)
            corrections[:, window.scored] += shifts * self._spreads[window.scored]
        losses = self._inputs.metric.losses(labels, self._delivered(corrections[:, scored], scored))
        return losses + float(np.sqrt(_ROUNDING)) * self._unit

    def problem(self, level: int) -> ResidualProblem:
        return self._ridge.residual_problem(level)

    def keep(
        self, level: int | None, coverages: Sequence[float], quantiles: Sequence[float]
    ) -> KeptStep:
        baseline = self._inputs.baseline
        return KeptStep(
            baseline.group.ahead(self._inputs.task),
            baseline.reference.blend,
            self._expected_errors[1],
            self._correction(None),
            self._correction(level),
            [self._errors(level, _ends_of(coverage)) for coverage in coverages],
            [self._errors(each, quantiles) for each in (level, None) if quantiles],
        )

    def _correction(self, level: int | None) -> Correction:
        return Correction(level, self._ridge.coefficients(level), self._shift(level))

    def _predict(self, level: int | None) -> Floats:
        sold = self._inputs.sold(level).values
        spreads = self._shift_units(self._ahead)
        return self._delivery.forecast(
            self._inputs.baseline, self._correction(level), sold, spreads
        )

    def _replay(self, level: int | None) -> Floats:
        corrections = self._ridge.replay(level, self._inputs.sold(level).values)
        shifts = self._shift(level) * self._shift_units(self._scored)
        return self._delivered(corrections + shifts, self._scored)

    def _shift_units(self, rows: slice) -> Floats | float:
        """The spreads, which take time to find, and so only if there is a shift."""
        return 0.0 if self._quantile is None else self._spreads[rows]

    def _shift(self, level: int | None) -> float:
        """From the mean to the quantile, in spreads, by the errors in the windows."""
        if self._quantile is None:
            return 0.0
        corrections = self._ridge.replay(level, self._inputs.sold(level).values)
        errors = self._inputs.baseline.targets[0, self._scored] - corrections
        standardised = self._standardised(errors, self._scored)
        return float(error_quantiles(standardised, np.array([self._quantile]))[0])


class RefitStepFit(_StepFit):
    """The literal path: the streams get their noise, and the model is fitted on their columns."""

    def __init__(self, inputs: StepInputs, model: Model, runner: Runner) -> None:
        baseline = inputs.baseline
        group = baseline.group
        count = _NONLINEAR_WINDOWS if model.family.nonlinear else _LOGISTIC_WINDOWS
        windows = rolling_windows(baseline, count)
        super().__init__(inputs, windows)
        self._is_classes = bool(inputs.task.classes)
        slope = 1 if self._is_classes else baseline.reference.slope
        own = [baseline.columns * slope, baseline.reference.forecast]
        if model.family.nonlinear:
            # Trees can split on what a linear model needs products for.
            slots = [layers[0][group.rows] for layers in inputs.task.calendar.seasons]
            own += [*slots, np.minimum(group.ages, group.oldest)]
        fitted = slice(training_rows(group.labelled))
        clean = inputs.sold(None)
        sizes = _sizes(clean.values * slope, fitted)
        sample = Sample(
            self._labels if self._is_classes else baseline.targets[0],
            np.vstack(own) / _sizes(np.vstack(own), fitted),
            [len(block) for block in clean.blocks],
            lambda levels: (inputs.sold(level).values * slope / sizes for level in levels),
            windows,
        )
        self._model = model
        self._refit = Refit(sample, model, inputs.metric.quantile, runner)

    def plain_losses(self, levels: Sequence[int | None]) -> Floats:
        labels = self._labels[self._scored]
        truth = labels[:, None] == np.arange(self._model.classes) if self._is_classes else labels
        baseline, *outputs = self._backtest([None, *levels])
        errors = (truth - baseline).reshape(len(labels), -1)
        corrections = (np.array(outputs) - baseline).reshape(len(levels), *errors.shape)
        if self._inputs.metric.quantile is not None:
            # A quantile lies off the mean by an amount that the buyer can take away.
            errors = errors - errors.mean()
            corrections -= corrections.mean(axis=1, keepdims=True)
        if not self._model.is_default:
            corrections *= _best_magnification(corrections, errors)
        return _by_run(np.sum((errors - corrections) ** 2, axis=2))

    def losses_alone(self, levels: Sequence[int | None], alone: StepInputs) -> Floats:
        targets = alone.baseline.targets[:, self._scored]
        if self._is_classes:
            targets = 1.0 * (self._labels[self._scored] == np.arange(self._model.classes)[:, None])
        baseline, *outputs = self._backtest([None, *levels])
        inputs = self._inputs
        rows = self._scored
        slope = 1 if self._is_classes else inputs.baseline.reference.slope[rows]
        own = inputs.baseline.columns[:, rows] * slope
        added = [
            part_due_to(
                inputs.sold(level).values[:, rows] * slope,
                own,
                (output - baseline).reshape(-1, len(targets)).T,
            )
            for level, output in zip(levels, outputs, strict=True)
        ]
        return _by_run(losses_alone(alone.baseline, targets, np.array(added), 0.0))

    def _losses(self, levels: Sequence[int | None]) -> Floats:
        labels = self._labels[self._scored]
        return np.array([self._inputs.metric.losses(labels, x) for x in self._backtest(levels)])

    def _backtest(self, levels: Sequence[int | None]) -> list[Floats]:
        self._inputs.draw(levels)
        return [self._finished(each, self._scored) for each in self._refit.backtest(levels)]

    def problem(self, level: int) -> RefitProblem:
        return self._refit.problem(level)

    def _predict(self, level: int | None) -> Floats:
        return self._finished(self._refit.predict(level), self._ahead)

    def _replay(self, level: int | None) -> Floats:
        return self._backtest([level])[0]

    def _finished(self, outputs: Floats, rows: slice) -> Floats:
        return outputs if self._is_classes else self._delivered(outputs, rows)


def _ends_of(coverage: float) -> tuple[float, float]:
    return (1 - coverage) / 2, (1 + coverage) / 2


def _by_run(losses: Floats) -> Floats:
    sums = span_sums(losses, TEST_RUNS)
    scaled: Floats = sums * sums.shape[1] / losses.shape[1]
    return scaled


def _best_magnification(corrections: Floats, errors: Floats) -> Floats:
    """(levels, 1, 1), at least 1. A buyer can scale up what a timid model adds to its baseline."""
    agreement = np.sum(corrections * errors, axis=(1, 2), keepdims=True)
    size = np.sum(corrections**2, axis=(1, 2), keepdims=True)
    factors: Floats = np.divide(agreement, size, out=np.ones_like(size), where=size > 0)
    return np.maximum(factors, 1)


def _sizes(columns: Floats, rows: slice) -> Floats:
    """(columns, 1): standard deviations, or 1 for a constant."""
    deviations = columns[:, rows].std(axis=1, keepdims=True, dtype=np.float64)
    return np.where(deviations > 1e-6, deviations, 1)
