"""An order's tariff: every choice that it has, and what any bid gets and pays.

A *choice* is a tier, a cut of its steps, and a rung. A tier holds every stream whose minimum is at
most its level, and is sold only to a buyer who pays that much in all. The first tier's level is 0.
Its choices stay on offer at their own bids, so a stream's minimum can never take from a buyer what
it would get without that stream.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..forecasting.arrays import Floats
from .allocation import RUNGS, Allocation
from .floor import Cuts
from .ladder import Ladder
from .payment import BASELINE, thresholds
from .pricing import Offers
from .staircase import Staircase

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
class Tier:
    """One ladder without its fits. `level` is the least that its sellers accept."""

    level: float
    allocations: frozenset[Allocation]
    cuts: Cuts

    @classmethod
    def of(cls, level: float, ladder: Ladder, cuts: Cuts | None = None) -> "Tier":
        return cls(level, frozenset(ladder.allocations), cuts or Cuts.whole(ladder))


class Place(NamedTuple):
    """Where to find a choice: a tier's ladder, the groups of steps to withhold, and a rung."""

    tier: int
    withheld: Sequence[int]
    rung: int


@dataclass(frozen=True)
class Tariff:
    """Choices are numbered through the tiers, then their cuts, then the rungs.

    Money is in millionths.

    Attributes:
        tiers: By rising level, from 0.
        price_floor: The part of its dearest steps' cost alone that a choice must bring in.
    """

    tiers: Sequence[Tier]
    price_floor: float = 0

    def staircase(self, offers: Offers, budget: float = math.inf) -> Staircase:
        """What every bid gets and pays under each offer."""
        sizes = [tier.cuts.gains.size for tier in self.tiers]
        lowest_bids = [
            np.tile(thresholds(offers, tier.allocations), len(tier.cuts.gains))
            for tier in self.tiers
        ]
        return Staircase.of(
            np.concatenate([_rising(tier.cuts.gains).ravel() for tier in self.tiers]),
            np.hstack(lowest_bids),
            np.repeat(np.array([tier.level for tier in self.tiers], np.float64), sizes),
            self.floors(offers) if self.price_floor else 0.0,
            max_bid=offers.max_bid,
            budget=budget,
        )

    def floors(self, offers: Offers) -> Floats:
        """(offers, choices). They are rounded up, since a payment is rounded down."""
        costs = [
            tier.cuts.costs_alone(thresholds(offers, tier.allocations), tier.level)
            for tier in self.tiers
        ]
        by_choice = np.hstack([each.reshape(len(offers), -1) for each in costs])
        floors: Floats = np.ceil(self.price_floor * by_choice)
        return floors

    def without_floors(self) -> "Tariff":
        return Tariff(self.tiers)

    def locate(self, choice: int) -> Place:
        if choice == BASELINE:
            return Place(0, (), BASELINE)
        cut, rung = divmod(choice, RUNGS)
        number = 0
        while cut >= len(self.tiers[number].cuts.gains):
            cut -= len(self.tiers[number].cuts.gains)
            number += 1
        return Place(number, self.tiers[number].cuts.dearest_first[:cut].tolist(), rung)

    def gain(self, choice: int) -> float:
        tier, withheld, rung = self.locate(choice)
        return 0.0 if rung == BASELINE else float(self.tiers[tier].cuts.gains[len(withheld), rung])


def _rising(gains: Floats) -> Floats:
    """As on a single ladder, a rung that is no better than a noisier one is never sold."""
    return np.where(gains == np.maximum.accumulate(gains, axis=1), gains, 0)
