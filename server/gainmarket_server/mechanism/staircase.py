"""Myerson's rule where each choice must bring in a least payment.

G is built step by step from a bid of 0. The next step is to the choice of higher gain that can be
had at the lowest bid, once that bid is raised until the sum paid reaches the choice's least
payment. Nothing in this reads the buyer's bid, which only says where to stop.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..forecasting.arrays import Flags, Floats
from ..forecasting.compiled import compiled
from .payment import BASELINE, Outcomes


@dataclass(frozen=True)
class Staircase:
    """G for every offer. The arrays are (offers, choices), but for `gains`.

    Attributes:
        bids: The lowest bid that gets as much gain as the choice has, or infinity if none does.
        costs: Myerson's sum up to that gain.
        is_step: Whether some bid gets the choice itself.
    """

    gains: Floats
    bids: Floats
    costs: Floats
    is_step: Flags

    @classmethod
    def of(
        cls,
        gains: Floats,
        lowest_bids: Floats,
        minimums: Floats | float = 0.0,
        floors: Floats | float = 0.0,
        *,
        max_bid: float = math.inf,
        budget: float = math.inf,
    ) -> "Staircase":
        """Build it from choices in any order.

        Args:
            lowest_bids: (offers, choices), as from `thresholds`.
            minimums: The least payment that sellers demand. A bid counts toward it up to `max_bid`.
            floors: Another least payment, which a bid of any size may meet.
            budget: No step costs more.
        """
        everywhere = np.zeros(lowest_bids.shape)
        bounds = everywhere + lowest_bids, everywhere + minimums, everywhere + floors
        return cls(gains, *_climb(gains, *bounds, float(max_bid), float(budget)))

    def at(self, bid: float) -> Outcomes:
        """The highest step that the bid reaches, under each offer."""
        reached = np.where(self.is_step & (self.bids <= bid), self.gains, 0)
        choices = reached.argmax(axis=1)
        gains = reached.max(axis=1)
        payments = np.where(gains > 0, self.costs[np.arange(len(choices)), choices], 0)
        return Outcomes(np.where(gains > 0, choices, BASELINE), gains, payments)


@compiled
def _climb(
    gains: Floats,
    lowest_bids: Floats,
    minimums: Floats,
    floors: Floats,
    max_bid: float,
    budget: float,
) -> tuple[Floats, Floats, Flags]:
    bids = np.zeros(lowest_bids.shape)
    costs = np.zeros(lowest_bids.shape)
    is_step = np.zeros(lowest_bids.shape, np.bool_)
    falling = np.argsort(-gains, kind="mergesort")
    for offer in range(len(lowest_bids)):
        delivered = paid = reached = 0.0
        # So many choices have more gain than is delivered so far.
        higher = np.count_nonzero(gains > 0)
        while higher:
            best = -1
            best_bid = best_cost = np.inf
            for choice in falling[:higher]:
                rise = gains[choice] - delivered
                if lowest_bids[offer, choice] >= best_bid:
                    continue
                if minimums[offer, choice] - paid > max_bid * rise:
                    continue
                least = max(minimums[offer, choice], floors[offer, choice])
                bid = max(lowest_bids[offer, choice], reached)
                # The sum is within bid × gain by the formula. Imposing that covers rounding.
                cost = min(paid + bid * rise, bid * gains[choice])
                if cost < least:
                    bid = max(bid, (least - paid) / rise)
                    cost = least
                if bid < best_bid and cost <= budget:
                    best = choice
                    best_bid = bid
                    best_cost = cost
            if best < 0:
                break
            is_step[offer, best] = True
            while higher and gains[falling[higher - 1]] <= gains[best]:
                higher -= 1
                passed = falling[higher]
                bids[offer, passed] = best_bid
                costs[offer, passed] = best_cost - best_bid * (gains[best] - gains[passed])
            delivered = gains[best]
            paid = best_cost
            reached = best_bid
        for choice in falling[:higher]:
            bids[offer, choice] = costs[offer, choice] = np.inf
    return bids, costs, is_step
