"""A payment, explained in words."""

from decimal import Decimal

from .shared.money import show_amount

# A payment is rounded down to this.
_MILLIONTH = Decimal("0.000001")
_LEAST_SHOWN = 0.001


def explain_bid(given: Decimal, counted: Decimal) -> str:
    """`given` is 0 unless the bid was above the market's `max_bid`."""
    if not given:
        return ""
    above = f"Your bid of {show_amount(given)} is above the market's max_bid"
    if counted < given:
        return f"{above}, and counted as {show_amount(counted)}."
    return f"{above}, so all of it counted only toward the price floor."


def explain_payment(
    gain: float, bid: Decimal, price: Decimal, payment: Decimal, floor: Decimal
) -> str:
    if not gain:
        return "There is no gain on your baseline, so you pay nothing."
    if not payment:
        # As for a forecast that is billed on outcomes, until they come.
        return f"The gain is {_percent(gain)}, and nothing has been charged."
    rate = min(bid, price)
    most = Decimal(gain) * rate
    basis = f"the price of {show_amount(price)}"
    if bid < price:
        basis = f"your bid of {show_amount(bid)}, which is below {basis},"
    product = f"A gain of {_percent(gain)} at {basis} comes to {show_amount(most)}"
    if floor:
        reason = (
            f"this forecast has a price floor of {show_amount(floor)}. That comes from what its "
            "dearest steps would cost in an order of their own, under the default metric and on "
            "your labels alone"
        )
    elif payment > most + _MILLIONTH:
        reason = "part of the gain takes a bid above the price, which yours is"
    elif payment < most - 2 * _MILLIONTH:
        reason = "each part of the gain is charged at the lowest bid that would have got it"
    else:
        return f"{product}, which is what you pay."
    return f"{product}. You pay {show_amount(payment)}, since {reason}."


def _percent(gain: float) -> str:
    """A long horizon can have a gain that one decimal would show as 0."""
    return f"{gain:.1%}" if gain >= _LEAST_SHOWN else f"less than {_LEAST_SHOWN:.1%}"
