"""Why a buyer got less than the best on offer, and what would get it the rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gainmarket.shared.money import show_money

from ...mechanism import CLEAN, Offers
from ...mechanism.tariff import Tariff
from .bid import Bid, Charge

TOO_LOW = "The bid is too far below the price. Bid more to use the sellers' data."
_FREE = "These predictions are your baseline, free."
# A bid that would get more tells of a gain that was not paid for, so it is rounded up.
_DIGITS_AFTER_A_SALE = 3
_DIGITS_FOR_FREE = 1


@dataclass(frozen=True)
class Shortfall:
    """What a delivery knows of that, whatever the bid.

    Attributes:
        why_no_gain: Empty unless a bid of the price would get no gain either.
        withheld: The places, among the times to predict, that a cut leaves at their baseline.
        cause: If it is not empty, all that the buyer is told of an order that got nothing.
    """

    why_no_gain: str
    withheld: Sequence[range]
    cause: str = ""

    def in_words(self, tariff: Tariff, offer: Offers, bid: Bid, charge: Charge) -> str:
        """Empty if nothing was missed. `offer` holds the bid's own alone."""
        cause = self.cause or self._cause(tariff, offer, bid, charge)
        if not cause or not charge.gain:
            return f"{cause} {_FREE}" if cause else ""
        sentences = [cause]
        if self.withheld:
            sentences.append(f"You got your baseline for {_steps_in_words(self.withheld)}.")
        if tariff.locate(charge.choice.bought).rung != CLEAN:
            sentences.append(
                f"{'The other' if self.withheld else 'These'} predictions carry noise."
            )
        return " ".join(sentences)

    def _cause(self, tariff: Tariff, offer: Offers, bid: Bid, charge: Charge) -> str:
        if self.why_no_gain and not charge.gain:
            return self.why_no_gain
        is_short = charge.gain < tariff.gain(charge.choice.at_full_price)
        if charge.gain < tariff.staircase(offer).at(bid.amount).gains[0]:
            return over_budget(bid) if is_short or self.withheld else ""
        digits = _DIGITS_AFTER_A_SALE if charge.gain else _DIGITS_FOR_FREE
        if needed := bid_for_floors(tariff, offer, bid.amount, digits):
            return (
                "The bid does not meet the price floor of the whole forecast. "
                f"A bid of {needed} would get it."
            )
        if not charge.gain:
            return TOO_LOW
        return "The bid is below the price. Bid more for a better forecast." if is_short else ""


def over_budget(bid: Bid) -> str:
    return (
        f"Your {bid.budget.name} does not cover the best that the bid reaches. "
        "Raise it to get more."
    )


def bid_for_floors(
    tariff: Tariff, offer: Offers, bid: int = 0, digits: int = _DIGITS_FOR_FREE
) -> str:
    """What it takes to get all that this bid, or the price, would get without floors.

    Returns:
        The amount in words, or nothing if floors ask for no more than those two.
    """
    bid = max(bid, int(offer.prices[0]))
    wanted = tariff.without_floors().staircase(offer).at(bid).gains[0]
    staircase = tariff.staircase(offer)
    is_wanted = (staircase.gains <= wanted) & np.isfinite(staircase.bids[0])
    needed = staircase.bids[0, is_wanted].max(initial=0)
    if needed <= bid:
        return ""
    unit = 10 ** max(0, math.floor(math.log10(needed)) + 1 - digits)
    return show_money(math.ceil(needed / unit) * unit)


def _steps_in_words(places: Sequence[range]) -> str:
    """Such as "steps 1 to 3 and 7"."""
    runs: list[range] = []
    for each in sorted(places, key=lambda each: each.start):
        start = runs.pop().start if runs and runs[-1].stop == each.start else each.start
        runs.append(range(start, each.stop))
    names = [f"{run.start + 1:,}" + f" to {run.stop:,}" * (len(run) > 1) for run in runs]
    listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
    return f"step{'s' * (sum(map(len, runs)) > 1)} {listed}"
