"""A subscription's last full fit, which makes its next forecasts for a fraction of the work.

It is only a cache, in one process's memory. Without it, the next forecast is a full fit.
"""

import math
import pickle
import threading
from collections.abc import Collection
from dataclasses import dataclass, replace

from cachetools import LRUCache

from ... import mechanism
from ...alignment.align import Alignment
from ...forecasting.arrays import Floats
from ...mechanism import Allocation, Offers
from ...mechanism.kept_ladder import REFIT_EVERY, KeptLadder, RefitNeededError
from ...mechanism.tiers import TieredLadder
from ..buying.evaluation import Bid, Evaluation, forecast_of
from ..buying.fitting import FittedOrder
from ..buying.offering import Offering


@dataclass
class _Rungs:
    """What it takes to charge for a ladder."""

    gains: Floats
    allocations: frozenset[Allocation]

    def lowest_bids(self, offers: Offers) -> Floats:
        return mechanism.thresholds(offers, self.allocations)


class KeptFit:
    """Serves a later order that finds the same streams on the same terms, and buys the same rung.

    That order's gain, note and division are then the fit's too.

    Attributes:
        first_time: That of the first label.
        stream_keys: Those of the streams that it found fit to use, in any tier.
        shortlist: In a large market, its updates keep to the streams that it was offered.
        tiers: Enough to charge for any bid.
        order_number, sequence: Those of the order that was fitted, once it is placed.
    """

    def __init__(
        self, fitted: FittedOrder, bid: Bid, evaluation: Evaluation, offers: Offers
    ) -> None:
        self.first_time = int(fitted.form.labels.times[0])
        self.stream_keys = {stream.key for stream in fitted.alignment.task.streams}
        self.shortlist = fitted.offering.shortlist
        self.order_number = 0
        self.sequence = 0
        priced = [_Rungs(each.gains, frozenset(each.allocations)) for each in fitted.tiers.ladders]
        self.tiers = TieredLadder(fitted.tiers.levels, priced)
        self._purchase = self._purchase_by(bid, offers)
        ladder, self._rung = fitted.tiers.locate(self._purchase[0])
        self._ladder = KeptLadder(ladder, coverages=bid.form.terms.coverages, rungs=[self._rung])
        self._tier_keys = {stream.key for stream in ladder.task.streams}
        self._supply = _supply(fitted.alignment, fitted.offering)
        self._evaluation = replace(evaluation, snapshot=None)

    @staticmethod
    def can_keep(fitted: FittedOrder) -> bool:
        return all(map(KeptLadder.can_keep, fitted.tiers.ladders))

    def has_expired(self, subscription: int, sequence: int) -> bool:
        """Each subscription has its own turn, so that they do not all refit in the same hour."""
        next_turn = self.sequence + REFIT_EVERY - (subscription + self.sequence) % REFIT_EVERY
        return sequence >= next_turn

    def evaluate(
        self,
        bid: Bid,
        alignment: Alignment,
        offering: Offering,
        offers: Offers,
        noise: mechanism.KeyedNoise,
    ) -> Evaluation:
        """Raises `RefitNeededError` if this fit cannot serve the order."""
        if _supply(alignment, offering) != self._supply:
            raise RefitNeededError("The streams on offer, or their terms, have changed.")
        outcomes = self.tiers.outcomes(offers, bid.amount, bid.budget)
        payment = math.floor(outcomes.payments[bid.offer])
        pays_alike = bool(payment) == bool(self._evaluation.payment)
        if not pays_alike or self._purchase_by(bid, offers) != self._purchase:
            raise RefitNeededError("The bid buys another rung.")
        task = alignment.task
        tier = [stream for stream in task.streams if stream.key in self._tier_keys]
        updated = self._ladder.update(replace(task, streams=tier), noise)
        forecast = forecast_of(updated, self._rung, bid.form)
        return replace(
            self._evaluation, payment=payment, forecast=forecast, payments=outcomes.payments
        )

    def _purchase_by(self, bid: Bid, offers: Offers) -> tuple[int, ...]:
        """The rung bought, and those that its note compares it with."""
        offer = offers.only(bid.offer)
        bids = ((bid.amount, bid.budget), (bid.amount, math.inf), (offer.prices[0], math.inf))
        return tuple(int(self.tiers.outcomes(offer, *each).rungs[0]) for each in bids)


class KeptFits:
    """The fits used most recently, by their subscriptions' numbers."""

    def __init__(self, capacity_bytes: int) -> None:
        self._fits: LRUCache[int, tuple[KeptFit, int]] = LRUCache(
            capacity_bytes, lambda entry: entry[1]
        )
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._fits)

    def get(self, subscription: int) -> KeptFit | None:
        with self._lock:
            return self._fits.get(subscription, (None,))[0]

    def put(self, subscription: int, fit: KeptFit | None) -> None:
        size = len(pickle.dumps(fit))
        with self._lock:
            self._fits.pop(subscription, None)
            if fit is not None and size <= self._fits.maxsize:
                self._fits[subscription] = (fit, size)

    def keep_only(self, subscriptions: Collection[int]) -> None:
        with self._lock:
            for number in self._fits.keys() - subscriptions:
                del self._fits[number]


def _supply(alignment: Alignment, offering: Offering) -> object:
    """Which streams an order has, on what terms, and why it lacks the others."""
    own = [stream.id for stream in offering.own]
    return offering.terms, offering.left_out, own, alignment.absences
