"""From shares to whole millionths that sum exactly to the payment."""

from collections import Counter
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from ...mechanism import Shares
from ...storage.divisions import Payout
from .snapshot import Holding


class _Part(NamedTuple):
    """One stream's fraction of the share of the player that it belongs to."""

    player: int
    stream_id: int
    account_id: int
    fraction: float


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
        if not (shares.paid[player] or shares.withheld[player]):
            continue
        listings = Counter(account_id for _, account_id in group)
        for stream_id, account_id in group:
            fraction = 1 / (len(listings) * listings[account_id])
            parts.append(_Part(player, stream_id, account_id, fraction))

    # Two weights for each stream: what it earns, then what is withheld from it.
    weights = []
    for part in parts:
        weights.append(shares.paid[part.player] * part.fraction)
        weights.append(shares.withheld[part.player] * part.fraction)
    amounts = apportion(payment - fee, weights)

    payouts = [
        Payout(
            stream_id=part.stream_id,
            account_id=part.account_id,
            share=float(shares.paid[part.player] * part.fraction),
            share_error=float(shares.errors[part.player] * part.fraction),
            earned=earned,
            withheld=withheld,
        )
        for part, earned, withheld in zip(parts, amounts[::2], amounts[1::2], strict=True)
    ]
    return fee, payouts


def apportion(total: int, weights: Sequence[float]) -> list[int]:
    """The largest remainder method, in exact arithmetic."""
    ratios = [float(weight).as_integer_ratio() for weight in weights]
    # Each denominator is a power of 2, so the largest is a multiple of them all.
    common = max(denominator for _, denominator in ratios)
    exact = [numerator * (common // denominator) for numerator, denominator in ratios]
    if min(exact) < 0:
        raise ValueError("a share is negative")
    whole = sum(exact)
    amounts = [total * weight // whole for weight in exact]
    by_remainder = sorted(range(len(exact)), key=lambda index: -(total * exact[index] % whole))
    for index in by_remainder[: total - sum(amounts)]:
        amounts[index] += 1
    return amounts
