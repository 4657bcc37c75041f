"""The market's forecast, moved toward a pretrained model's: ours + weight · (theirs − ours).

The weight is a half, and less where there are signs that ours knows what the model cannot. It does
not simply follow which is surer: the model is least sure on the odd days when it helps the most.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..arrays import Flags, Floats, Ints
from ..predictions import Predictions
from .quantiles import Quantiles
from .query import Query

SPREAD = (0.1, 0.9)
"""The quantiles whose distance measures how sure a forecast is."""

# What streams move the model's forecast by, against what they were measured to explain.
_MOST_EFFECT = 2


@dataclass(frozen=True)
class WithStreams:
    """The query that has some of the sellers' streams too.

    Attributes:
        gains: For each row to predict, the gain of its group of steps, or 0 if that is not sold.
        shares: For each, the part of that gain which these streams give.
    """

    query: Query
    gains: Floats
    shares: Floats


@dataclass(frozen=True)
class _Reading:
    """A forecast of the model's, with a row for each row to predict.

    Attributes:
        columns: Its point, and then its quantiles at the order's levels.
    """

    columns: Floats
    width: Floats
    is_usable: Flags

    @property
    def point(self) -> Floats:
        return self.columns[:, :1]

    def trust(self, ours: Floats, our_width: Floats) -> Floats:
        """From 0 to 1. If both are sure and far apart, ours has seen a date or a feature."""
        gap = np.abs(self.point - ours[:, :1])
        room = self.width + our_width
        agreement = np.divide(room, gap, out=np.ones_like(gap), where=gap > room)
        return np.where(self.is_usable, agreement**2, 0)


@dataclass(frozen=True, kw_only=True)
class Blend:
    """An order's ordinary forecast, and what to ask the model. It is small, and pickles.

    Attributes:
        spread: The same forecast, with the quantiles of `SPREAD`.
        point: The quantile that the predictions are of, or `None` for the mean.
        coverages, levels: Those of the order's intervals, and of its quantiles.
        is_quantile: Whether the predictions may lie outside their intervals.
        ages, is_holiday: For each row to predict.
        has_own_streams: Whether the buyer has data beside its labels.
        limits: The least and the most that a label can be.
    """

    ordinary: Predictions
    spread: Predictions
    point: float | None
    coverages: Sequence[float]
    levels: Sequence[float]
    is_quantile: bool
    ages: Ints
    is_holiday: Flags
    has_own_streams: bool
    limits: tuple[float, float]
    alone: Query
    with_streams: WithStreams | None

    def queries(self, *, reads_covariates: bool) -> list[Query]:
        with_streams = self.with_streams if reads_covariates else None
        return [self.alone, with_streams.query] if with_streams else [self.alone]

    def predictions(self, alone: Quantiles, with_streams: Quantiles | None = None) -> Predictions:
        """Blend in the model's answers to `queries`."""
        ours = self.ordinary
        ends = [1 + side * coverage for coverage in self.coverages for side in (-1, 1)]
        levels = np.array([*np.divide(ends, 2), *self.levels])
        bought = _side_by_side(ours.predicted, ours.bounds, ours.quantiles)
        baseline = _side_by_side(ours.baseline, ours.baseline_quantiles)
        width = _widths(self.spread.quantiles)
        free_width = _widths(self.spread.baseline_quantiles)
        theirs = self._read(alone, levels)
        weights = theirs.trust(baseline, free_width) / 2
        if self.has_own_streams:
            # The model may not have read them all.
            weights *= min(1, 2 * _weight(_size(free_width), _size(theirs.width)))
        free = _toward(baseline, np.delete(theirs.columns, 1 + np.arange(len(ends)), 1), weights)
        # The streams move the model's forecast as they move ours, and narrow it as much.
        left = np.divide(width, free_width, out=np.ones_like(width), where=width < free_width)
        apart = theirs.columns - baseline[:, :1]
        moved = theirs.columns + (bought[:, :1] - baseline[:, :1]) + (left - 1) * apart
        blended = _toward(bought, moved, weights)
        if with_streams:
            informed = self._read(with_streams, levels)
            shares = self._shares(informed.point - theirs.point, free_width)
            rows = shares[:, 0] > 0
            # Whichever side the streams leave less unsure has made more of them.
            weight = _weight(
                _size(width[rows]) * _size(theirs.width[rows]),
                _size(informed.width[rows]) * _size(free_width[rows]),
            )
            direct = _toward(bought, informed.columns, weight * informed.trust(bought, width))
            blended = _toward(blended, direct, shares)
        return self._as_predictions(blended.clip(*self.limits), free.clip(*self.limits))

    def _read(self, forecast: Quantiles, levels: Floats) -> _Reading:
        is_reached = self.ages <= len(forecast.values)
        wanted = Quantiles(forecast.levels, forecast.values[np.where(is_reached, self.ages - 1, 0)])
        columns = _side_by_side(wanted.point(self.point), wanted.at(levels))
        is_usable = is_reached & ~self.is_holiday
        return _Reading(columns, _widths(wanted.at(np.array(SPREAD))), is_usable[:, None])

    def _shares(self, effects: Floats, free_width: Floats) -> Floats:
        """How far each row goes by the forecast with streams: less if it outruns their price."""
        assert self.with_streams is not None
        shares = self.with_streams.shares
        rows = shares > 0
        deviations = free_width[rows, 0] / np.ptp(ndtri(SPREAD))
        explained = deviations * np.sqrt(1 - (1 - self.with_streams.gains[rows]) ** 2)
        allowed = _MOST_EFFECT * _size(explained)
        effect = _size(effects[rows])
        return shares[:, None] * (allowed / effect if effect > allowed else 1)

    def _as_predictions(self, bought: Floats, free: Floats) -> Predictions:
        predicted, bounds, quantiles = np.hsplit(bought, [1, 1 + 2 * len(self.coverages)])
        if not self.is_quantile:
            bounds[:, ::2] = np.minimum(bounds[:, ::2], predicted)
            bounds[:, 1::2] = np.maximum(bounds[:, 1::2], predicted)
        # Sorting mends only what rounding has crossed.
        both = [np.sort(each) for each in (quantiles, free[:, 1:]) if self.levels]
        return Predictions(predicted[:, 0], free[:, 0], bounds, *both)


def _side_by_side(*columns: Floats | None) -> Floats:
    return np.column_stack([each for each in columns if each is not None])


def _widths(spread: Floats | None) -> Floats:
    """(rows, 1), from the quantiles of `SPREAD`."""
    assert spread is not None
    return np.diff(spread)


def _size(values: Floats) -> float:
    return float(np.linalg.norm(values))


def _weight(our_width: float, their_width: float) -> float:
    """The model's, if each side counts inversely to its variance."""
    return (our_width / (math.hypot(our_width, their_width) or 1)) ** 2


def _toward(start: Floats, end: Floats, weights: Floats) -> Floats:
    return start + weights * (end - start)
