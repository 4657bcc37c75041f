"""A bid, and what it gets and pays under a tariff."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from gainmarket.errors import InsufficientFundsError
from gainmarket.shared.money import show_money

from ...forecasting.arrays import Floats
from ...mechanism import Offers
from ...mechanism.outcome_payment import most_payment
from ...mechanism.tariff import Tariff
from .order_form import OrderForm


class Cap(NamedTuple):
    """A limit on what an order may cost, and what the buyer calls it."""

    amount: int
    name: str = "max_spend"


@dataclass(frozen=True)
class Choice:
    """All that a delivery depends on, of a bid. Choices are numbered as in the tariff.

    Attributes:
        bought: The one that the bid gets.
        is_paid: Whether there is a payment to divide.
        at_full_price: What a bid of the price would get without floors. The note compares with it.
    """

    bought: int
    is_paid: bool
    at_full_price: int


@dataclass(frozen=True)
class Charge:
    """What a bid gets and pays. Money is in millionths.

    Attributes:
        bid: As it counted: up to `max_bid`, or all of it if a floor needed more.
        payment: Myerson's, for the gain that is promised.
        floor: The choice's price floor if floors raised the payment, and otherwise 0.
        hold: For a bill on outcomes, the most that it can come to. Otherwise 0.
        payments: What the bid would pay under each offer, for the price learner.
    """

    choice: Choice
    gain: float
    bid: int
    payment: int
    floor: int
    hold: int
    payments: Floats


@dataclass(frozen=True)
class Bid:
    """A buyer's whole bid under one offer, which is an index into `Offers`."""

    offer: int
    amount: int
    budget: Cap
    is_billed_on_outcomes: bool

    @classmethod
    def of(
        cls, form: OrderForm, offer: int, funds: int, cap: Cap | None, low_price: Callable[[], int]
    ) -> "Bid":
        """Bid within the order's own `max_spend`, any further `cap`, and the buyer's funds.

        Args:
            low_price: Gives the low end of the prices that are being drawn.

        Raises:
            InsufficientFundsError: If the funds are less than the order could cost at that price.
                The refusal so tells nothing of the streams, or of the buyer's own price.
        """
        terms = form.terms
        caps = [] if terms.max_spend is None else [Cap(terms.max_spend)]
        if cap:
            caps.append(cap)
        # Gain is at most 1.
        most = min([terms.bid, *(each.amount for each in caps)])
        if funds < most and funds < (most := min(most, low_price())):
            raise InsufficientFundsError(
                f"This order could cost {show_money(most)} and the balance is {show_money(funds)}. "
                "Set max_spend to the balance or less, or ask the market's operator to add money "
                "to your account.",
                field="bid",
            )
        budget = min([*caps, Cap(funds, "balance")], key=lambda each: each.amount)
        return cls(offer, terms.bid, budget, form.is_billed_on_outcomes)

    def under(self, tariff: Tariff, offers: Offers) -> Charge:
        """Find the best choice that the bid reaches and the budget pays for."""
        budget = self.budget.amount
        while True:
            staircase = tariff.staircase(offers, budget)
            outcomes = staircase.at(self.amount)
            gain = float(outcomes.gains[self.offer])
            payment = math.floor(outcomes.payments[self.offer])
            hold = most_payment(payment, gain, self.amount) if self.is_billed_on_outcomes else 0
            if hold <= self.budget.amount:
                break
            # Try the step below. To cut the bill off at the budget would reward a high bid.
            budget = payment - 1
        bought = int(outcomes.rungs[self.offer])
        own = offers.only(self.offer)
        is_past_max_bid = gain and staircase.bids[self.offer, bought] > offers.max_bid
        return Charge(
            choice=Choice(bought, bool(payment), at_full_price(tariff, own)),
            gain=gain,
            bid=self.amount if is_past_max_bid else min(self.amount, int(offers.max_bid)),
            payment=payment,
            floor=_binding_floor(tariff, own, bought, payment) if payment else 0,
            hold=hold,
            payments=outcomes.payments,
        )


def at_full_price(tariff: Tariff, offer: Offers) -> int:
    """The choice that a bid of this one offer's price would get, if there were no floors."""
    return int(tariff.without_floors().staircase(offer).at(offer.prices[0]).rungs[0])


def _binding_floor(tariff: Tariff, offer: Offers, choice: int, payment: int) -> int:
    floor = int(tariff.floors(offer)[0, choice])
    without = tariff.without_floors().staircase(offer).costs[0, choice]
    minimum = tariff.tiers[tariff.locate(choice).tier].level
    return floor if payment > max(math.ceil(without), minimum) else 0
