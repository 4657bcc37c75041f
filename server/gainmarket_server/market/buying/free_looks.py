"""An order that gets nothing pays nothing, so it may tell no more than an estimate would."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from gainmarket.errors import OverloadedError

from ...mechanism import BASELINE
from ...mechanism.payment import PRICE_PER_RESERVE
from ...runtime.rate_limit import RateLimit
from .bid import Bid
from .quote import Delivery
from .shortfall import TOO_LOW, over_budget

_UNTOLD = (
    "The order got no gain. The cause is not given, because that counts as an estimate and you "
    "have used up this hour's. Ask for an estimate later."
)


class FreeLooks:
    """Decides what such an order's note may say.

    Attributes:
        ration: One for estimates, and for notes which show that there was gain to be had.
    """

    def __init__(self, per_hour: int) -> None:
        self.ration = RateLimit(per_hour, 3600, "An account may ask for {} estimates an hour.")

    def rationed(
        self, account_id: int, delivery: Delivery, bid: Bid, low_price: Callable[[], int]
    ) -> Delivery:
        """The delivery, with a cause that tells nothing of its gain if that must be withheld."""
        if delivery.choice.bought != BASELINE:
            return delivery
        cause = ""
        if bid.amount < low_price() / PRICE_PER_RESERVE:
            cause = TOO_LOW
        elif not bid.budget.amount:
            cause = over_budget(bid)
        elif not self.ration.has_room(account_id):
            cause = _UNTOLD
        elif not delivery.shortfall.why_no_gain:
            # Another order may just have taken the last, which is one look too many at most.
            with suppress(OverloadedError):
                self.ration.spend(account_id)
        return replace(delivery, shortfall=replace(delivery.shortfall, cause=cause))
