"""Each subscription's last full fit, which makes its next forecasts for a fraction of the work.

It is only a cache, in one process's memory. Without it, the next forecast is a full fit.
"""

import pickle
import threading
from collections.abc import Collection
from dataclasses import dataclass, replace

from cachetools import LRUCache

from ...mechanism.updating import REFIT_EVERY
from ...storage.subscriptions import Subscription
from ..buying.order_form import OrderForm
from ..buying.quote import Delivery
from ..buying.sale import Sale


@dataclass(frozen=True)
class Fitted:
    """The order that a subscription last fitted in full.

    Attributes:
        first_time: That of its first label.
        expires_at: The sequence of the first forecast that it may not serve.
    """

    order_number: int
    delivery: Delivery
    first_time: int
    expires_at: int
    bytes: int


class KeptFits:
    """The fits used most recently, by their subscriptions' numbers."""

    def __init__(self, capacity_bytes: int) -> None:
        self._fits: LRUCache[int, Fitted] = LRUCache(capacity_bytes, lambda fitted: fitted.bytes)
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._fits)

    def get(self, subscription: int, sequence: int) -> Fitted | None:
        """The fit that may serve the forecast of this sequence, if there is one."""
        with self._lock:
            fitted = self._fits.get(subscription)
        return fitted if fitted and sequence < fitted.expires_at else None

    def keep(self, subscription: Subscription, form: OrderForm, sale: Sale) -> None:
        """Replace the subscription's fit with that of its latest sale, if that has one."""
        self.forget(subscription.id)
        if sale.delivery.kept_fit is None:
            return
        delivery = replace(sale.delivery, snapshot=None)
        sequence = subscription.forecasts
        # Each subscription has its own turn, so that they do not all refit in the same hour.
        expires_at = sequence + REFIT_EVERY - (subscription.id + sequence) % REFIT_EVERY
        size = len(pickle.dumps(delivery))
        fitted = Fitted(sale.number, delivery, int(form.labels.times[0]), expires_at, size)
        if size <= self._fits.maxsize:
            with self._lock:
                self._fits[subscription.id] = fitted

    def forget(self, subscription: int) -> None:
        with self._lock:
            self._fits.pop(subscription, None)

    def keep_only(self, subscriptions: Collection[int]) -> None:
        with self._lock:
            for number in self._fits.keys() - subscriptions:
                del self._fits[number]
