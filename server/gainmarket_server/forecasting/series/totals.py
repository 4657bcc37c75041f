"""The reference for a running total: its latest label, plus the rises expected since."""

from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..compiled import compiled
from .smoother import Reference, Smoother
from .steps import StepGroup


def summed(
    reference: Reference, smoother: Smoother, group: StepGroup, totals: Floats, periods: Ints
) -> Reference:
    """From the reference of the rises, which are smoothed as they are, on no other scale."""
    rows = group.rows
    cutoffs = group.cutoffs
    latest = np.maximum.accumulate(np.where(np.isnan(totals), 0, np.arange(len(totals))))[cutoffs]
    is_same_period = periods[latest] == periods[rows]
    starts = np.where(is_same_period, latest, periods.searchsorted(periods[rows]) - 1)
    counts = (rows - starts).astype(np.float64)
    # The trend grows from nothing to its size at the row.
    sums = counts * (reference.level + smoother.shifted(group)) + (counts + 1) / 2 * reference.trend
    order = np.lexsort((rows, cutoffs))
    for slots, states in smoother.seasonal_states():
        sums += _seasonal_sums(slots, states, starts, rows, cutoffs, order)
    forecast = np.where(is_same_period, totals[latest], 0) + np.maximum(sums, 0)
    return replace(reference, forecast=forecast, slope=counts)


@compiled
def _seasonal_sums(
    slots: Ints, states: Floats, starts: Ints, rows: Ints, cutoffs: Ints, order: Ints
) -> Floats:
    """Over the rows after each start, of their slots as they stood at the cutoff."""
    sums = np.zeros(len(rows))
    by_slot = np.zeros(slots.max() + 1)
    known = start = reached = -1
    total = 0.0
    for place in order:
        if cutoffs[place] > known or starts[place] != start:
            for row in range(known + 1, cutoffs[place] + 1):
                by_slot[slots[row]] = states[row]
            known = cutoffs[place]
            start = reached = starts[place]
            total = 0.0
        for row in range(reached + 1, rows[place] + 1):
            total += by_slot[slots[row]]
        reached = rows[place]
        sums[place] = total
    return sums
