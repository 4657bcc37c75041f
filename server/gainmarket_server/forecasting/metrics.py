"""Gain: how far predictions improve on the buyer's baseline, on held-out rows.

    rmse, mse, mae, pinball, brier   1 − error / baseline's error
    nrmse                            G − baseline's G, where G = 1 − RMSE / (max Y − min Y)
    accuracy                         G − baseline's G, where G is the fraction correct
    normalized_accuracy              the same with G = max(0, accuracy − 1/k) / (1 − 1/k), k classes

The last three are the paper's. Myerson's payment is the same with or without the baseline's G,
since that is a constant. Every G and every gain is clipped to [0, 1].
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from .arrays import Flags, Floats, span_sums
from .errors import ArgumentError, choose
from .series.task import SeriesTask
from .task import Task

# More runs would give the test more evidence, but shorter ones are less independent.
TEST_RUNS = 32
# How often a buyer may pay for streams of no use, at most.
_SIGNIFICANCE = 0.025


@dataclass(frozen=True)
class Metric:
    """A loss, and the gain that a fall in its mean is worth. Make one with `metric_for`.

    Attributes:
        name: A key of `METRICS`.
        extent: The range of the labels, or the number of classes.
        quantile: The quantile forecast under pinball loss.
    """

    name: str
    extent: float
    quantile: float | None = None

    @property
    def is_squared_error(self) -> bool:
        return METRICS[self.name].loss is _squared_error

    def losses(self, labels: Floats, predictions: Floats) -> Floats:
        """Each row's loss. For classes, `predictions` holds a row of probabilities a label."""
        return METRICS[self.name].loss(self, labels, predictions)

    def gain(self, mean_losses: Floats, baseline_loss: float) -> Floats:
        if baseline_loss <= 0:
            return np.zeros_like(mean_losses)
        gain = METRICS[self.name].gain(self, np.maximum(mean_losses, 0), np.array(baseline_loss))
        return np.clip(gain, 0, 1)


@dataclass(frozen=True)
class _Definition:
    """A metric's loss for each row, and its gain from two mean losses."""

    for_classes: bool
    loss: Callable[[Metric, Floats, Floats], Floats]
    gain: Callable[[Metric, Floats, Floats], Floats]


def _squared_error(metric: Metric, labels: Floats, predictions: Floats) -> Floats:
    return (labels - predictions) ** 2


def _absolute_error(metric: Metric, labels: Floats, predictions: Floats) -> Floats:
    return np.abs(labels - predictions)


def _pinball(metric: Metric, labels: Floats, predictions: Floats) -> Floats:
    assert metric.quantile is not None
    errors = labels - predictions
    return np.maximum(metric.quantile * errors, (metric.quantile - 1) * errors)


def _brier(metric: Metric, labels: Floats, probabilities: Floats) -> Floats:
    truth = labels[:, None] == np.arange(probabilities.shape[1])
    losses: Floats = np.sum((truth - probabilities) ** 2, axis=1)
    return losses


def _mistakes(metric: Metric, labels: Floats, probabilities: Floats) -> Floats:
    return np.asarray(probabilities.argmax(axis=1) != labels, dtype=np.float64)


def _relative(metric: Metric, loss: Floats, baseline: Floats) -> Floats:
    return 1 - loss / baseline


def _relative_root(metric: Metric, loss: Floats, baseline: Floats) -> Floats:
    return 1 - np.sqrt(loss / baseline)


def _rise_in(
    score: Callable[[Floats, float], Floats],
) -> Callable[[Metric, Floats, Floats], Floats]:
    def gain(metric: Metric, loss: Floats, baseline: Floats) -> Floats:
        with_market, alone = (np.clip(score(x, metric.extent), 0, 1) for x in (loss, baseline))
        return with_market - alone

    return gain


METRICS = {
    "rmse": _Definition(False, _squared_error, _relative_root),
    "mse": _Definition(False, _squared_error, _relative),
    "mae": _Definition(False, _absolute_error, _relative),
    "pinball": _Definition(False, _pinball, _relative),
    "nrmse": _Definition(False, _squared_error, _rise_in(lambda mse, r: 1 - np.sqrt(mse) / r)),
    "brier": _Definition(True, _brier, _relative),
    "accuracy": _Definition(True, _mistakes, _rise_in(lambda wrong, k: 1 - wrong)),
    "normalized_accuracy": _Definition(
        True, _mistakes, _rise_in(lambda wrong, k: 1 - wrong * k / (k - 1))
    ),
}


def metric_for(
    task: Task | SeriesTask, name: str | None = None, quantile: float | None = None
) -> Metric:
    """The named metric, checked against the task. By default RMSE, or for classes Brier score."""
    suitable = {key: m for key, m in METRICS.items() if m.for_classes == bool(task.classes)}
    name = name or ("pinball" if quantile is not None else next(iter(suitable)))
    choose("metric", name, suitable, " for classification" if task.classes else " for regression")
    if name == "pinball":
        quantile = 0.5 if quantile is None else quantile
        if not 0 < quantile < 1:
            raise ArgumentError(
                "quantile", f"The quantile is {quantile}. Give a number between 0 and 1."
            )
    elif quantile is not None:
        raise ArgumentError(
            "quantile",
            "A quantile applies to the metric 'pinball' only. Drop the quantile or the metric.",
        )
    extent = task.classes or np.nanmax(task.labels) - np.nanmin(task.labels)
    return Metric(name, float(extent), quantile)


def beats_chance(losses: Floats, baseline_losses: Floats) -> Flags:
    """For each row of `losses`, whether it is lower than the baseline's by more than chance.

    A one-sided t-test over runs of consecutive rows, since neighbouring errors are alike. It
    compares the roots of the runs' losses, so that one wild day cannot decide the test.
    """
    savings = np.sqrt(span_sums(baseline_losses, TEST_RUNS)) - np.sqrt(span_sums(losses, TEST_RUNS))
    # A few huge savings would swell the variance, and so hide the steady ones beside them.
    lower, upper = np.quantile(savings, [0.25, 0.75], axis=-1, keepdims=True)
    savings = np.minimum(savings, np.where(upper > lower, upper + 3 * (upper - lower), np.inf))
    runs = savings.shape[-1]
    margin = stdtrit(runs - 1, 1 - _SIGNIFICANCE) * savings.std(axis=-1, ddof=1) / np.sqrt(runs)
    beaten: Flags = savings.mean(axis=-1) > margin
    return beaten
