"""What the streams' part of a correction is worth to a buyer who has nothing but its labels.

A feature or an archive that was made with hindsight explains the past labels, and so hides the
gain. The correction still points the right way, and the buyer can scale it up. A correction that
leaves out what an honest buyer already knew is worth only what it adds.
"""

import numpy as np

from ..arrays import Floats, solve_ridge
from .baseline import Baseline

_SLIGHT_RIDGE = 0.05


def unexplained_by(columns: Floats, values: Floats) -> Floats:
    """`values` less their ridge fit on `columns`. Both have rows along the last axis."""
    centred = columns - columns.mean(axis=1, keepdims=True, dtype=np.float64)
    sizes = centred.std(axis=1, keepdims=True)
    centred /= np.where(sizes > 1e-6, sizes, np.inf)
    values = values - values.mean(axis=-1, keepdims=True, dtype=np.float64)
    inverse = solve_ridge(centred @ centred.T, np.eye(len(columns)), len(columns))
    left: Floats = values - values @ centred.T @ inverse @ centred
    return left


def part_due_to(sold: Floats, own: Floats, added: Floats) -> Floats:
    """The part of a correction that is linear in the sold columns, where the buyer's stay fixed.

    A model with no coefficients has no other way to leave out what those columns do to it.
    """
    news = unexplained_by(own, sold)
    penalties = _SLIGHT_RIDGE * np.sum(news**2, axis=1) + 1e-12
    part: Floats = solve_ridge(news @ news.T, news @ added.T, penalties).T @ sold
    return part


def losses_alone(
    alone: Baseline, targets: Floats, added: Floats, variances: Floats | float
) -> Floats:
    """(levels, scored rows): squared errors, once each level's correction is scaled to do best.

    Args:
        alone: Without the buyer's features, streams or forecast.
        targets: (targets, rows), for the latest of its labelled rows.
        added: (levels, targets, rows): the streams' part of the correction.
        variances: (levels, rows) of the noise that `added` lacks.
    """
    group = alone.group
    rows = slice(group.labelled - targets.shape[1], group.labelled)
    columns = alone.columns[:, rows] * alone.reference.slope[rows]
    is_scored = group.rows[rows] >= alone.training
    errors = unexplained_by(columns, targets)[..., is_scored]
    news = unexplained_by(columns, added)[..., is_scored]
    noise = np.broadcast_to(variances, (len(added), len(is_scored)))[:, is_scored]
    sizes = np.sum(news**2, axis=(1, 2)) + noise.sum(axis=1)
    scales = np.sum(news * errors, axis=(1, 2)) / np.where(sizes > 0, sizes, np.inf)
    misses = errors - scales[:, None, None] * news
    losses: Floats = np.sum(misses**2, axis=1) + scales[:, None] ** 2 * noise
    return losses


def part_left(losses: Floats) -> float:
    """Of the first level's loss, at the last level."""
    return float(losses[-1].sum() / losses[0].sum()) if losses[0].any() else 1.0
