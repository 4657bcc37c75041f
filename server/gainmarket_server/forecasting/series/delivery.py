"""From a model's corrections to predictions and quantiles, in the labels' own units."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats
from .baseline import Baseline
from .error_table import ErrorTable
from .level_shift import LevelShift
from .rolling_ridge import corrections
from .task import SeriesTask


@dataclass(frozen=True)
class Correction:
    """A ridge fit on all the labels.

    Attributes:
        level: That of the noise in the sellers' streams, or `None` if it reads none of them.
        shift: Moves it from the mean to a quantile, by so many spreads.
    """

    level: int | None
    coefficients: Floats
    shift: float


@dataclass(frozen=True)
class Delivery:
    """What an order's step groups have in common.

    Attributes:
        unit: The labels' standard deviation.
        bounds: As from `natural_bounds`.
        is_quantile: Whether predictions are of a quantile, which may lie outside its interval.
    """

    unit: float
    bounds: tuple[float, float]
    shift: LevelShift | None
    is_quantile: bool

    def predictions(self, baseline: Baseline, added: Floats, rows: slice) -> Floats:
        reference = baseline.reference
        moved = self.unit * added * (reference.slope[rows] > 0)
        return (reference.forecast[rows] * self.unit + moved).clip(*self.bounds)

    def forecast(
        self, baseline: Baseline, fit: Correction, sold: Floats | None, spreads: Floats | float
    ) -> Floats:
        """Predicts the group's rows to predict, whose `spreads` these are, from a ridge fit."""
        ahead = slice(baseline.group.labelled, None)
        added = corrections(fit.coefficients, baseline, None if fit.level is None else sold, ahead)
        return self.predictions(baseline, added + fit.shift * spreads, ahead)

    def quantiles(
        self, baseline: Baseline, predictions: Floats, spreads: Floats, errors: ErrorTable
    ) -> Floats:
        """(rows, probabilities). `predictions` and `spreads` are those of the rows to predict."""
        medians, sides = errors.at(predictions)
        measured = sides * (spreads * _untested_growth(baseline))[:, None]
        normal = ndtri(errors.probabilities)
        around = np.hypot(measured, np.outer(self._doubts(baseline), normal)) * np.sign(normal)
        quantiles = (predictions + medians * spreads)[:, None] + around
        return np.sort(quantiles.clip(*self.bounds), axis=1)

    def margins(
        self, baseline: Baseline, predictions: Floats, spreads: Floats, errors: ErrorTable
    ) -> Floats:
        """(rows, 2): from the predictions to the ends of an interval, which is two quantiles."""
        margins = self.quantiles(baseline, predictions, spreads, errors) - predictions[:, None]
        return margins if self.is_quantile else margins.clip([-np.inf, 0], [0, np.inf])

    def _doubts(self, baseline: Baseline) -> Floats:
        """Standard deviations for what past errors cannot show: an untested trend, a new level."""
        group = baseline.group
        ahead = slice(group.labelled, None)
        ages = group.ages[ahead]
        doubts = (
            np.abs(baseline.reference.trend[ahead]) * np.maximum(1 - group.oldest / ages, 0) / 2
        )
        if shift := self.shift:
            doubts += np.maximum(shift.doubt, abs(shift.size) * (1 - shift.lasting(ages)) / 2)
        in_label_units: Floats = doubts * baseline.reference.slope[ahead] * self.unit
        return in_label_units


def natural_bounds(task: SeriesTask) -> tuple[float, float]:
    """Labels that have kept their sign keep it, and shares stay within 0 and 1."""
    if task.periods is not None:
        return -np.inf, np.inf
    labels = task.labels[task.observed]
    if labels.min() >= 0:
        return 0.0, min(task.ceiling, 1.0 if labels.max() <= 1 else np.inf)
    return -np.inf, min(task.ceiling, 0.0 if labels.max() <= 0 else np.inf)


def _untested_growth(baseline: Baseline) -> Floats:
    """For steps beyond any that the history can imitate: up to a random walk's growth."""
    group = baseline.group
    persistence = min(1.0, 2 * baseline.reference.level_rate)
    return np.maximum(group.ages[group.labelled :] / group.oldest, 1) ** (persistence / 2)
