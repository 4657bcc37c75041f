"""Prediction intervals from held-out errors: split conformal, scaled by the calendar.

    prediction + spread(time) · quantile of (error / spread)

The spread reads the calendar alone. A column of the buyer's choosing could single out one held-out
row, and so reveal the market's prediction for it.
"""

import numpy as np

from .arrays import Floats, solve_ridge

# As if each calendar effect had been seen to be 0 on this many rows.
_PRIOR_ROWS = 10
# As a fraction of the mean error, so that a quiet hour gets no interval of width 0.
_LEAST_SPREAD = 0.25


def margins(errors: Floats, scored: Floats, wanted: Floats, coverage: float) -> Floats:
    """`scored` and `wanted` are (columns, rows) of the calendar, with a constant first."""
    sizes = np.abs(errors)
    typical = max(float(sizes.mean()), np.finfo(float).tiny)
    penalties = np.append(0, np.full(len(scored) - 1, float(_PRIOR_ROWS)))
    weights = solve_ridge(scored @ scored.T, scored @ sizes, penalties)
    seen, coming = (np.maximum(weights @ c, _LEAST_SPREAD * typical) for c in (scored, wanted))
    tail = (1 - coverage) / 2
    return np.outer(coming, np.quantile(errors / seen, [tail, 1 - tail], method="weibull"))
