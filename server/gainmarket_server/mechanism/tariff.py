"""An order's tariff: one ladder for each level of the sellers' minimum payments, charged as one.

A tier holds every stream whose minimum is at most its level, and its rungs are sold only to a buyer
who pays that much in all. The first tier's level is 0. Its rungs stay on offer at their own bids,
so a stream's minimum can never take from a buyer what it would get without that stream.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..forecasting.arrays import Floats
from .allocation import RUNGS, Allocation
from .ladder import Ladder
from .payment import BASELINE, Outcomes, charge, charge_with_minimums, thresholds
from .pricing import Offers

# Each level costs an order one more ladder.
_MOST_EXACT_LEVELS = 16
# Beyond those, a minimum counts as no less than this part of the highest payment possible.
_SMALLEST_LEVEL = 2.0**-12


def tier_levels(minimums: Sequence[int], max_bid: float) -> list[int]:
    """The level of each stream's tier. `minimums` has the oldest listing first.

    Where there are too many, the later ones are rounded up, each to less than twice itself. No
    stream's level depends on the size of another's minimum, or a rival could price it out.
    """
    exact = {0, *list(dict.fromkeys(filter(None, minimums)))[:_MOST_EXACT_LEVELS]}

    def rounded_up(minimum: int) -> int:
        part = max(minimum / max_bid, _SMALLEST_LEVEL)
        return max(minimum, math.ceil(max_bid * 2 ** math.ceil(math.log2(part))))

    return [minimum if minimum in exact else rounded_up(minimum) for minimum in minimums]


@dataclass(frozen=True)
class Tariff:
    """What any bid gets and pays, without the fits. Rungs are numbered through the tiers.

    Attributes:
        levels: Each tier's minimum payment, rising from 0.
        gains, allocations: Those of each tier's ladder.
    """

    levels: Sequence[float]
    gains: Sequence[Floats]
    allocations: Sequence[frozenset[Allocation]]

    @classmethod
    def of(cls, levels: Sequence[float], ladders: Sequence[Ladder]) -> "Tariff":
        allocations = [frozenset(ladder.allocations) for ladder in ladders]
        return cls(levels, [ladder.gains for ladder in ladders], allocations)

    def outcomes(self, offers: Offers, bid: float, budget: float = math.inf) -> Outcomes:
        """The rung, gain and payment for this bid under each offer."""
        # As on a single ladder, a rung that is no better than a noisier one is never sold.
        gains = np.concatenate([_rising(each) for each in self.gains])
        lowest = np.hstack([thresholds(offers, each) for each in self.allocations])
        bid = min(bid, offers.max_bid)
        if len(self.levels) == 1:
            return charge(gains, lowest, bid, budget)
        minimums = np.repeat(np.array(self.levels, np.float64), RUNGS)
        return charge_with_minimums(gains, lowest, minimums, bid, budget)

    def gain(self, rung: int) -> float:
        tier, own_rung = locate(rung)
        return 0.0 if rung == BASELINE else float(self.gains[tier][own_rung])


def locate(rung: int) -> tuple[int, int]:
    """The tier that a tariff's rung is in, and its number on that tier's ladder."""
    return (0, BASELINE) if rung == BASELINE else divmod(rung, RUNGS)


def _rising(gains: Floats) -> Floats:
    return np.where(gains == np.maximum.accumulate(gains), gains, 0)
