"""How large each row's error is likely to be, for intervals and quantiles.

It reads the buyer's own data alone. A spread fitted to the market's errors, on columns that the
buyer controls, could single out one past row and so reveal the market's prediction for it.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtri

from ..arrays import Floats
from .baseline import Baseline
from .filters import ewma_by_slot, smoothed
from .smoother import Smoother

# Errors are smoothed over about ten rows, about a hundred, and twenty times in each slot.
_RECENT_RATES = (0.1, 0.01)
_SLOT_RATE = 0.05
# As a multiple of all but the largest fiftieth of the errors.
_WILD = 3
# The mean error always has this weight, so that a quiet spell gets no interval of width 0.
_STEADY_PART = 0.2


def expected_errors(baseline: Baseline, smoother: Smoother) -> Floats:
    """For each row of the group, relative to the usual. 0 where the labels are always 0."""
    group = baseline.group
    labelled = group.rows[: group.labelled]
    is_open = baseline.reference.slope > 0
    sizes = np.abs(baseline.targets[0])
    # One wild label must not widen every interval after it.
    sizes = np.minimum(sizes, _WILD * max(np.quantile(sizes, 0.98), 1e-9))
    training = (labelled < baseline.training) & is_open[: group.labelled]
    usual = sizes[training].mean() if training.any() else 0.0
    if usual < 1e-9:
        return is_open.astype(np.float64)
    # Each error's size as a multiple of the usual, less 1, so that 0 stands for the usual.
    excess = np.full(len(smoother.labels), np.nan)
    excess[labelled] = np.where(is_open[: group.labelled], sizes / usual - 1, np.nan)
    slope = baseline.reference.slope
    shapes = [np.ones(len(group.rows)), slope / slope[: group.labelled][training].mean()]
    if smoother.indexes:
        index = smoother.indexes[0][0]
        by_slot = ewma_by_slot(excess, index.slots, _SLOT_RATE, 2.0)
        shapes.append(1 + by_slot[index.latest(group.rows, group.cutoffs)])
    columns = list(shapes)
    for shape in shapes[-2:]:
        # Recent errors against what this shape expected of them.
        expected = np.full(len(excess), np.nan)
        expected[labelled] = np.where(
            np.isnan(excess[labelled]), np.nan, shape[: group.labelled] - 1
        )
        seen, foreseen = (
            1 + smoothed(x, *_RECENT_RATES)[:, group.cutoffs] for x in (excess, expected)
        )
        columns += list(shape * seen / np.maximum(foreseen, _STEADY_PART))
    matrix = np.array(columns)
    weights, _ = nnls(matrix[:, : group.labelled][:, training].T, sizes[training] / usual)
    spreads: Floats = (_STEADY_PART + (1 - _STEADY_PART) * weights @ matrix) * is_open
    return spreads


def error_quantiles(errors: Floats, probabilities: Floats) -> Floats:
    """Conformal quantiles. Beyond what so few errors can show, a normal tail carries them on."""
    least = 1 / (len(errors) + 1)
    shown = np.clip(probabilities, least, 1 - least)
    middle, *ends = np.quantile(errors, [0.5, *shown], method="weibull")
    stretch = np.where(
        shown == probabilities, 1, ndtri(probabilities) / ndtri(least) * np.sign(0.5 - shown)
    )
    quantiles: Floats = middle + (np.array(ends) - middle) * stretch
    return quantiles
