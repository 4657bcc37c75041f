"""How large each row's error is likely to be, for intervals and quantiles.

It reads the buyer's own data alone. A spread fitted to the market's errors, on columns that the
buyer controls, could single out one past row and so reveal the market's prediction for it.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from ..arrays import Floats, Ints
from .baseline import Baseline
from .filters import ewma, ewma_by_slot
from .smoother import Smoother

# Errors are smoothed over about ten rows, about a hundred, and twenty times in each slot.
_RECENT_RATES = (0.1, 0.01)
_SLOT_RATE = 0.05
# As a multiple of all but the largest fiftieth of the errors.
_WILD = 3
# The mean error always has this weight, so that a quiet spell gets no interval of width 0.
_STEADY_PART = 0.2


@dataclass(frozen=True)
class SpreadRule:
    """The expected error of any row after the labels: a constant, and parts by slope and slot."""

    constant: float = 1.0
    per_slope: float = 0.0
    by_slot: Floats | None = None

    def of(self, baseline: Baseline, smoother: Smoother) -> Floats:
        slope = baseline.reference.slope
        spreads = self.constant + self.per_slope * slope
        if self.by_slot is not None:
            spreads += self.by_slot[smoother.indexes[0][0].slots[baseline.group.rows]]
        return spreads * (slope > 0)


def expected_errors(baseline: Baseline, smoother: Smoother) -> tuple[Floats, SpreadRule]:
    """For each row of the group, relative to the usual, and the rule for later rows.

    It is 0 where the labels are always 0.
    """
    group = baseline.group
    labelled = group.rows[: group.labelled]
    is_open = baseline.reference.slope > 0
    sizes = np.abs(baseline.targets[0])
    # One wild label must not widen every interval after it.
    sizes = np.minimum(sizes, _WILD * max(np.quantile(sizes, 0.98), 1e-9))
    training = (labelled < baseline.training) & is_open[: group.labelled]
    usual = sizes[training].mean() if training.any() else 0.0
    if usual < 1e-9:
        return is_open.astype(np.float64), SpreadRule()
    # Each error's size as a multiple of the usual, less 1, so that 0 stands for the usual.
    excess = np.full(len(smoother.labels), np.nan)
    excess[labelled] = np.where(is_open[: group.labelled], sizes / usual - 1, np.nan)
    slope = baseline.reference.slope
    usual_slope = slope[: group.labelled][training].mean()
    shapes = [np.ones(len(group.rows)), slope / usual_slope]
    latest_by_slot = None
    if smoother.indexes:
        index = smoother.indexes[0][0]
        by_slot = ewma_by_slot(excess, index.slots, _SLOT_RATE, 2.0)
        shapes.append(1 + by_slot[smoother.latest_in_slot(index, group)])
        latest_by_slot = 1 + by_slot[index.last_rows()]
    recent = [_recent_ratios(excess, shape[: group.labelled], labelled) for shape in shapes[-2:]]
    columns = list(shapes)
    for shape, ratios in zip(shapes[-2:], recent, strict=True):
        columns += list(shape * ratios.take(group.cutoffs, axis=1))
    matrix = np.array(columns)
    weights, _ = nnls(matrix[:, : group.labelled][:, training].T, sizes[training] / usual)
    weights *= 1 - _STEADY_PART
    # After the last label the ratios stand still, so each shape has one weight.
    by_shape, by_ratio = np.split(weights.copy(), [len(shapes)])
    by_shape[-2:] += np.sum(by_ratio.reshape(2, -1) * [ratios[:, -1] for ratios in recent], axis=1)
    rule = SpreadRule(
        _STEADY_PART + by_shape[0],
        by_shape[1] / usual_slope,
        None if latest_by_slot is None else by_shape[2] * latest_by_slot,
    )
    return (_STEADY_PART + weights @ matrix) * is_open, rule


def _recent_ratios(excess: Floats, shape: Floats, labelled: Ints) -> Floats:
    """(rates, grid rows): recent errors against what a shape expected of the labelled rows."""
    expected = np.full(len(excess), np.nan)
    expected[labelled] = np.where(np.isnan(excess[labelled]), np.nan, shape - 1)
    seen, foreseen = 1 + ewma(np.array([excess, expected]), np.array(_RECENT_RATES)).swapaxes(0, 1)
    ratios: Floats = seen / np.maximum(foreseen, _STEADY_PART)
    return ratios


def error_quantiles(errors: Floats, probabilities: Floats) -> Floats:
    """Conformal quantiles, along the last axis.

    Beyond what so few errors can show, a normal tail carries them on.
    """
    least = 1 / (errors.shape[-1] + 1)
    shown = np.clip(probabilities, least, 1 - least)
    found = np.quantile(errors, [0.5, *shown], axis=-1, method="weibull").T
    middle = found[..., :1]
    stretch = np.where(
        shown == probabilities, 1, ndtri(probabilities) / ndtri(least) * np.sign(0.5 - shown)
    )
    quantiles: Floats = middle + (found[..., 1:] - middle) * stretch
    return quantiles
