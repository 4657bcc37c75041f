"""A bid, and what it gets and pays under a tariff."""

import math
from dataclasses import dataclass, field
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
    """All that a delivery depends on, of a bid. Rungs are numbered as in the tariff.

    Attributes:
        rung: The one that is bought.
        is_paid: Whether there is a payment to divide.
        uncapped_rung, full_price_rung: What the bid would buy with no cap, and what a bid of the
            price would. The buyer's note compares with them.
    """

    rung: int
    is_paid: bool
    uncapped_rung: int
    full_price_rung: int
    cap_name: str = field(compare=False)


@dataclass(frozen=True)
class Charge:
    """What a bid gets and pays. Money is in millionths.

    Attributes:
        payment: Myerson's, for the gain that is promised.
        hold: For a bill on outcomes, the most that it can come to. Otherwise 0.
        payments: What the bid would pay under each offer, for the price learner.
    """

    choice: Choice
    gain: float
    payment: int
    hold: int
    payments: Floats


@dataclass(frozen=True)
class Bid:
    """A buyer's bid as it counts, under one offer, which is an index into `Offers`."""

    offer: int
    amount: int
    budget: Cap
    is_billed_on_outcomes: bool

    @classmethod
    def of(cls, form: OrderForm, offers: Offers, offer: int, funds: int, cap: Cap | None) -> "Bid":
        """Bid within the order's own `max_spend`, any further `cap`, and the buyer's funds.

        Raises:
            InsufficientFundsError: If the funds are less than the order could cost, unless a seller
                has a minimum. That depends on no stream, so the refusal tells nothing of them.
        """
        terms = form.terms
        amount = min(terms.bid, int(offers.max_bid))
        caps = [] if terms.max_spend is None else [Cap(terms.max_spend)]
        if cap:
            caps.append(cap)
        lowest = min(caps, key=lambda each: each.amount, default=Cap(amount))
        # No rung's threshold is above the price, and gain is at most 1.
        most = min(amount, lowest.amount, int(offers.prices[offer]))
        if funds < most:
            raise InsufficientFundsError(
                f"This order could cost {show_money(most)} and the balance is {show_money(funds)}. "
                "Set max_spend to the balance or less, or ask the market's operator to add money "
                "to your account.",
                field="bid",
            )
        budget = Cap(min(lowest.amount, funds), lowest.name)
        return cls(offer, amount, budget, form.is_billed_on_outcomes)

    def under(self, tariff: Tariff, offers: Offers) -> Charge:
        """Find the best rung that the bid reaches and the budget pays for."""
        budget = self.budget.amount
        while True:
            outcomes = tariff.outcomes(offers, self.amount, budget)
            gain = float(outcomes.gains[self.offer])
            payment = math.floor(outcomes.payments[self.offer])
            hold = most_payment(payment, gain, self.amount) if self.is_billed_on_outcomes else 0
            if hold <= self.budget.amount:
                break
            # Try the rung below. To cut the bill off at the budget would reward a high bid.
            budget = payment - 1
        own = offers.only(self.offer)
        choice = Choice(
            rung=int(outcomes.rungs[self.offer]),
            is_paid=bool(payment),
            uncapped_rung=int(tariff.outcomes(own, self.amount).rungs[0]),
            full_price_rung=full_price_rung(tariff, offers, self.offer),
            cap_name=self.budget.name,
        )
        return Charge(choice, gain, payment, hold, outcomes.payments)


def full_price_rung(tariff: Tariff, offers: Offers, offer: int) -> int:
    """The rung that a bid of this offer's price buys."""
    return int(tariff.outcomes(offers.only(offer), offers.prices[offer]).rungs[0])
