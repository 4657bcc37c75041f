"""A payment, explained in words."""

from decimal import Decimal

from .shared.money import show_amount

# A payment is rounded down to this.
_MILLIONTH = Decimal("0.000001")


def explain_bill(gain: float, bid: Decimal, price: Decimal, payment: Decimal) -> str:
    if not gain:
        return "There is no gain on your baseline, so you pay nothing."
    if not payment:
        # As for a forecast that is billed on outcomes, until they come.
        return f"The gain is {gain:.1%}, and nothing has been charged."
    rate = min(bid, price)
    most = Decimal(gain) * rate
    basis = f"the price of {show_amount(price)}"
    if bid < price:
        basis = f"your bid of {show_amount(bid)}, which is below {basis},"
    product = f"A gain of {gain:.1%} at {basis} comes to {show_amount(most)}"
    if payment > most + _MILLIONTH:
        reason = "part of the gain takes a bid above the price, which yours is"
    elif payment < most - 2 * _MILLIONTH:
        reason = "each part of the gain is charged at the lowest bid that would have got it"
    else:
        return f"{product}, which is what you pay."
    return f"{product}. You pay {show_amount(payment)}, since {reason}."
