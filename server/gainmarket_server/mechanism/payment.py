"""Payment: Myerson's rule on a ladder (Equation 3, Theorem 5.1).

    payment(b) = b·G(b) − ∫₀ᵇ G(z) dz = Σ threshold · step, over the steps of G up to b

G(b) is the best gain among the rungs that b reaches. It rises with b by construction, so the
theorem needs no assumption about how noise affects the model.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..forecasting.arrays import Floats, Ints
from .allocation import RUNGS, Allocation
from .pricing import Offers

BASELINE = -1
"""Stands for a rung where the buyer gets no seller's data."""

# No data is sold below a tenth of the price, or the noisiest rungs could be had for nothing.
PRICE_PER_RESERVE = 10


@dataclass(frozen=True)
class Outcomes:
    """What one buyer gets and pays under each candidate offer."""

    rungs: Ints
    gains: Floats
    payments: Floats


def thresholds(offers: Offers, allocations: Iterable[Allocation]) -> Floats:
    """(offers, rungs): the lowest bid that reaches a rung under every allocation in use."""
    lowest = np.repeat(offers.prices[:, None] / PRICE_PER_RESERVE, RUNGS, axis=1)
    for allocation in allocations:
        lowest = np.maximum(lowest, allocation.lowest_bids(offers))
    return lowest


def charge(gains: Floats, lowest_bids: Floats, bid: float, budget: float = math.inf) -> Outcomes:
    """The best rung that `bid` reaches and `budget` pays for, under each offer.

    Args:
        gains: Each rung's gain, noisiest first.
        lowest_bids: (offers, rungs), as from `thresholds`.
        bid: Money per unit of gain.
        budget: The most that the buyer may pay.
    """
    best = np.maximum.accumulate(gains)
    steps = np.diff(best, prepend=0.0)
    best_rung = np.maximum.accumulate(np.where(steps > 0, np.arange(len(gains)), BASELINE))
    costs = np.cumsum(lowest_bids * steps, axis=1)
    reached = np.count_nonzero((lowest_bids <= bid) & (costs <= budget), axis=1)
    delivered = np.append(0.0, best)[reached]
    # This bound holds by the formula. Imposing it covers rounding, and the case of no rung.
    payments = np.minimum(costs[np.arange(len(costs)), reached - 1], bid * delivered)
    return Outcomes(np.append(BASELINE, best_rung)[reached], delivered, payments)
