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
_PRICE_PER_RESERVE = 10


@dataclass(frozen=True)
class Outcomes:
    """What one buyer gets and pays under each candidate offer."""

    rungs: Ints
    gains: Floats
    payments: Floats


def thresholds(offers: Offers, allocations: Iterable[Allocation]) -> Floats:
    """(offers, rungs): the lowest bid that reaches a rung under every allocation in use."""
    lowest = np.repeat(offers.prices[:, None] / _PRICE_PER_RESERVE, RUNGS, axis=1)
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


def charge_with_minimums(
    gains: Floats, lowest_bids: Floats, minimums: Floats, bid: float, budget: float = math.inf
) -> Outcomes:
    """As `charge`, for rungs in any order, each of which must bring in a minimum payment.

    G is built step by step from a bid of 0. The next step is to the rung of higher gain that can
    be had at the lowest bid, once that bid is raised until the sum paid reaches the rung's minimum.
    Nothing in this reads the buyer's bid, which only says where to stop.
    """
    offers = np.arange(len(lowest_bids))
    rungs = np.full(len(offers), BASELINE)
    delivered = np.zeros(len(offers))
    paid = np.zeros(len(offers))
    reached = np.zeros(len(offers))
    while True:
        steps = gains - delivered[:, None]
        to_reach_minimum = (minimums - paid[:, None]) / np.where(steps > 0, steps, 1)
        bids = np.maximum(np.maximum(lowest_bids, reached[:, None]), to_reach_minimum)
        # The sum is within both of these bounds by the formula. Imposing them covers rounding.
        costs = np.maximum(np.minimum(paid[:, None] + bids * steps, bids * gains), minimums)
        is_exact = to_reach_minimum == bids
        costs = np.where(is_exact, minimums, costs)
        bids[(steps <= 0) | (costs > budget)] = math.inf
        following = bids.argmin(axis=1)
        moves = (bids[offers, following] <= bid) & np.isfinite(bids[offers, following])
        if not moves.any():
            return Outcomes(rungs, delivered, paid)
        rungs[moves] = following[moves]
        delivered[moves] = gains[following[moves]]
        paid[moves] = costs[offers, following][moves]
        reached[moves] = bids[offers, following][moves]
