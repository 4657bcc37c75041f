"""What buyers ask for, in groups and round numbers that point to no one buyer."""

import bisect
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...alignment.timeline import DAY, HOUR, WEEK
from ...storage import orders
from ...storage.orders import Wish
from ..context import Context

_PERIOD = 30 * DAY
# With fewer, a seller who is one of the buyers, or knows one, could tell too much about the rest.
_FEWEST_BUYERS = 5
# No buyer counts for more than the one of this rank, so that no total is mostly one buyer's.
_CAPPING_RANK = 3
# Each pace, with the longest spacing that it stands for. Days and months vary in length.
_PACES = {
    "minutes": HOUR - 1,
    "hourly": 23 * HOUR - 1,
    "daily": WEEK - HOUR - 1,
    "weekly": 27 * DAY,
    "monthly": math.inf,
}
_LONGEST_STEPS = (1, 6, 24, 168)
_ROUND_NUMBERS = (1, 2, 5)


@dataclass(frozen=True)
class Demand:
    """One group of orders. Each number is rounded down to 1, 2 or 5 times a power of ten.

    Attributes:
        fewest_steps, most_steps: The horizons that it holds. The last group has no most.
        bid: The median buyer's median bid, in millionths.
    """

    pace: str
    fewest_steps: int
    most_steps: int | None
    buyers: int
    orders: int
    bid: int
    paid: int


def recent_demand(context: Context, seller_id: int) -> list[Demand]:
    """The seller's own orders are left out, since it could subtract them."""
    groups: dict[tuple[int, int], dict[int, list[Wish]]] = defaultdict(lambda: defaultdict(list))
    spacings = list(_PACES.values())
    with context.database.read() as connection:
        for wish in orders.wishes_since(connection, context.now() - _PERIOD):
            if wish.account_id != seller_id:
                pace = bisect.bisect_left(spacings, wish.pace)
                horizon = bisect.bisect_left(_LONGEST_STEPS, wish.horizon)
                groups[pace, horizon][wish.account_id].append(wish)
    return [
        _summary(pace, horizon, list(by_buyer.values()))
        for (pace, horizon), by_buyer in sorted(groups.items())
        if len(by_buyer) >= _FEWEST_BUYERS
    ]


def _summary(pace: int, horizon: int, by_buyer: Sequence[Sequence[Wish]]) -> Demand:
    bids = [statistics.median(wish.bid for wish in wishes) for wishes in by_buyer]
    return Demand(
        pace=list(_PACES)[pace],
        fewest_steps=(0, *_LONGEST_STEPS)[horizon] + 1,
        most_steps=(*_LONGEST_STEPS, None)[horizon],
        buyers=_rounded_down(len(by_buyer)),
        orders=_capped_total(map(len, by_buyer)),
        bid=_rounded_down(int(statistics.median(bids))),
        paid=_capped_total(sum(wish.payment for wish in wishes) for wishes in by_buyer),
    )


def _capped_total(amounts: Iterable[int]) -> int:
    ranked = sorted(amounts, reverse=True)
    return _rounded_down(sum(min(amount, ranked[_CAPPING_RANK - 1]) for amount in ranked))


def _rounded_down(number: int) -> int:
    power: int = 10 ** (len(str(number)) - 1)
    return max((n * power for n in _ROUND_NUMBERS if n * power <= number), default=0)
