"""Sellers' minimum payments: one ladder for each level of minimum, charged as one.

A tier holds every stream whose minimum is at most its level, and its rungs are sold only to a buyer
who pays that much in all. The first tier's level is 0. Its rungs stay on offer at their own bids,
so a stream's minimum can never take from a buyer what it would get without that stream.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..forecasting.arrays import Floats
from .allocation import RUNGS
from .payment import BASELINE, Outcomes, charge, charge_with_minimums
from .pricing import Offers

# Each level costs an order one more ladder.
_MOST_EXACT_LEVELS = 16
# Beyond those, a minimum counts as no less than this part of the highest payment possible.
_SMALLEST_LEVEL = 2.0**-12


class _Rungs(Protocol):
    """What it takes to charge for a ladder."""

    gains: Floats

    def lowest_bids(self, offers: Offers) -> Floats: ...


_Ladder = TypeVar("_Ladder", bound=_Rungs)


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
class TieredLadder(Generic[_Ladder]):
    """Its rungs are numbered through the tiers, the cheapest tier first.

    Attributes:
        levels: Each tier's minimum payment, rising from 0.
        ladders: Each tier's ladder.
    """

    levels: Sequence[float]
    ladders: Sequence[_Ladder]

    def outcomes(self, offers: Offers, bid: float, budget: float = math.inf) -> Outcomes:
        """The rung, gain and payment for this bid under each offer. It costs no fit."""
        # As on a single ladder, a rung that is no better than a noisier one is never sold.
        gains = np.concatenate([_rising(ladder.gains) for ladder in self.ladders])
        lowest = np.hstack([ladder.lowest_bids(offers) for ladder in self.ladders])
        bid = min(bid, offers.max_bid)
        if len(self.ladders) == 1:
            return charge(gains, lowest, bid, budget)
        minimums = np.repeat(np.array(self.levels, np.float64), RUNGS)
        return charge_with_minimums(gains, lowest, minimums, bid, budget)

    def locate(self, rung: int) -> tuple[_Ladder, int]:
        """The ladder that a rung of `outcomes` is on, and its number there."""
        if rung == BASELINE:
            return self.ladders[0], BASELINE
        return self.ladders[rung // RUNGS], rung % RUNGS


def _rising(gains: Floats) -> Floats:
    return np.where(gains == np.maximum.accumulate(gains), gains, 0)
