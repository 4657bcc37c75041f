"""Each stream's weight in a lasso fit. Copies share their original's weight, and noise gets none.

The solver is ADMM rather than scikit-learn's coordinate descent, which hands a coefficient that
near twins could share to whichever is listed first. Here their order cannot matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Floats, Ints, solve_ridge

# Splits a coefficient evenly between columns that differ by little more than rounding.
_RIDGE = 1e-3
# ADMM's ρ and over-relaxation. They change how soon it converges, and not where.
_STEP = 0.15
_RELAXATION = 1.6
# Far finer than the sampling error of the shares that these weights feed.
_TOLERANCE = 2e-5
_MAX_ITERATIONS = 2000


@dataclass(frozen=True)
class Moments:
    """Mean products on the training rows, after the baseline has explained what it can.

    Attributes:
        gram: (columns, columns).
        cross: (columns, targets), in units of the targets' remaining standard deviation.
    """

    gram: Floats
    cross: Floats

    @classmethod
    def of(cls, products: Floats, targets: int = 1) -> "Moments":
        """From the mean products of [columns, targets]."""
        spread = np.sqrt(max(np.diag(products)[-targets:].mean(), np.finfo(float).tiny))
        return cls(products[:-targets, :-targets], products[:-targets, -targets:] / spread)


def lasso_weights(moments: Moments, blocks: Sequence[Ints], penalty: float) -> Floats:
    """Each block's summed absolute coefficients, in a fit on just these columns, standardised."""
    used = np.concatenate(blocks)
    gram = moments.gram[np.ix_(used, used)]
    spreads = np.sqrt(np.maximum(np.diag(gram), 1e-8))
    cross = moments.cross[used] / spreads[:, None]
    # Even a faint signal must leave some block with a coefficient.
    penalty = min(penalty, float(np.abs(cross).max()) / 2)
    sizes = np.abs(_lasso(gram / np.outer(spreads, spreads), cross, penalty)).sum(axis=1)
    return np.add.reduceat(sizes, np.cumsum([0, *map(len, blocks)])[:-1])


def _lasso(gram: Floats, cross: Floats, penalty: float) -> Floats:
    """Minimise ½·βᵀ(gram + ridge)β − βᵀcross + penalty·‖β‖₁."""
    inverse = solve_ridge(gram, np.eye(len(gram)), _RIDGE + _STEP)
    from_data = _RELAXATION * inverse @ cross
    from_last_step = _RELAXATION * _STEP * inverse
    sparse = np.zeros_like(cross)
    dual = np.zeros_like(cross)
    limit = penalty / _STEP
    for _ in range(_MAX_ITERATIONS):
        before = sparse + dual
        total = before + from_data + from_last_step @ (sparse - dual) - _RELAXATION * sparse
        dual = np.minimum(np.maximum(total, -limit), limit)
        sparse = total - dual
        if np.abs(total - before).max() < _TOLERANCE:
            break
    return sparse
