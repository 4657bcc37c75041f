"""Money is `Decimal` for people, and a whole number of millionths everywhere else."""

import math
from decimal import Decimal, InvalidOperation
from fractions import Fraction

from ..errors import InvalidInputError

Money = Decimal | int | float | str
"""An amount as callers give it. A float stands for the decimal that it prints as."""

MILLION = 1_000_000
# Millionths are sent and stored as signed 64-bit integers.
_MOST = 2**63 - 1
_BELOW_A_MILLIONTH = Decimal("1e-7")


def to_millionths(amount: Money, *, field: str, exact: bool = True) -> int:
    """A sum that changes hands must be `exact`. A limit, such as a bid, is rounded down."""
    try:
        number = Decimal(str(amount))
    except InvalidOperation:
        raise InvalidInputError(
            f"The value {amount!r:.40} is not an amount. Give a number, such as 12.50.", field=field
        ) from None
    if not number.is_finite():
        raise InvalidInputError(
            f"The amount {amount} is not finite. Give a number, such as 12.50.", field=field
        )
    if number < 0:
        raise InvalidInputError(f"The amount {amount} is negative. Give 0 or more.", field=field)
    # Bounded first, since an exponent can ask for a billion digits.
    bounded = min(max(number, _BELOW_A_MILLIONTH), Decimal(_MOST)) if number else 0
    millionths = Fraction(bounded) * MILLION
    if exact and millionths > _MOST:
        raise InvalidInputError(
            f"The amount is too large. Give at most {show_money(_MOST)}.", field=field
        )
    if exact and millionths.denominator != 1:
        raise InvalidInputError(
            f"The amount {amount} is finer than a millionth. Round it to six decimal places.",
            field=field,
        )
    return min(math.floor(millionths), _MOST)


def from_millionths(millionths: int) -> Decimal:
    """Exact whatever the decimal context, and without trailing zeros."""
    return Decimal(show_money(millionths))


def show_money(millionths: int) -> str:
    whole, part = divmod(abs(millionths), MILLION)
    sign = "-" if millionths < 0 else ""
    return f"{sign}{whole}.{part:06d}".rstrip("0").rstrip(".")


def show_amount(amount: Decimal) -> str:
    """To two places, or to three significant digits if that is more."""
    places = min(6, max(2, 2 - amount.adjusted()))
    return f"{amount:,.{places}f}".removesuffix("." + "0" * places)
