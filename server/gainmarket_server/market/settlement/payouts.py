"""From shares to whole millionths that sum exactly to the payment."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

from ...mechanism import Shares
from ...storage.divisions import Payout
from .snapshot import Holding


def split_payment(
    payment: int, fee_rate: Decimal, shares: Shares, holdings: Sequence[Sequence[Holding]]
) -> tuple[int, list[Payout]]:
    """The fee, rounded down, and each stream's payout.

    A player's share is split equally among the accounts that hold it, so that listing the same
    data twice in one account gains nothing.
    """
    fee = int(payment * Fraction(fee_rate))
    parts = []
    for player, group in enumerate(holdings):
        listings = Counter(account for _, account in group)
        if shares.paid[player] or shares.withheld[player]:
            parts += [(player, s, a, 1 / (len(listings) * listings[a])) for s, a in group]
    weights = [kind[p] * part for p, _, _, part in parts for kind in (shares.paid, shares.withheld)]
    amounts = apportion(payment - fee, weights)
    return fee, [
        Payout(stream, account, float(shares.paid[p] * part), float(shares.errors[p] * part), *pair)
        for (p, stream, account, part), *pair in zip(
            parts, amounts[::2], amounts[1::2], strict=True
        )
    ]


def apportion(total: int, weights: Sequence[float]) -> list[int]:
    """The largest remainder method, in exact arithmetic."""
    exact = [Fraction(float(weight)) for weight in weights]
    if min(exact) < 0:
        raise ValueError("a share is negative")
    whole = sum(exact)
    quotas = [total * weight / whole for weight in exact]
    amounts = [int(quota) for quota in quotas]
    by_remainder = sorted(range(len(quotas)), key=lambda index: amounts[index] - quotas[index])
    for index in by_remainder[: total - sum(amounts)]:
        amounts[index] += 1
    return amounts
