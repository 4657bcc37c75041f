"""The market's one learner: an offer before each order, and an update after it."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from ... import mechanism
from ...forecasting.arrays import Floats
from ...mechanism.pricing import OPENING_BUYERS
from ...storage import learners, orders
from ..context import Context

# Of a keyed hash, read as a fraction. A float holds this many exactly, so it stays below 1.
_DRAW_BYTES = 6
# A range leaves out this part of the prices at each end, since a learner tries a few wild ones.
_TAIL = 0.05
_RECENT_ORDERS = 100


@dataclass(frozen=True)
class PriceRange:
    """What a buyer may know of its price before it bids, in millionths."""

    low: int
    high: int
    is_fixed: bool


class Pricing:
    """Draws each buyer's offer and learns from its order. Offers index `rules.offers`."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._offers = context.rules.offers
        self._learner = context.rules.learner
        # Other settings start another learner, and leave this one to come back to.
        digest = hashlib.sha256(self._offers.prices.astype("<f4").tobytes())
        digest.update(self._offers.noise_scales.astype("<f4").tobytes())
        self._signature = f"{context.settings.learner}:{digest.hexdigest()[:16]}"
        self._buyers_key = f"{self._signature}:buyers"

    def offer(self, connection: Connection, account_id: int) -> int:
        """An account keeps one draw for a whole price window, so asking again gains nothing."""
        draw = self._context.keyed_hash("offer", account_id, self._window())
        quantile = int.from_bytes(draw[:_DRAW_BYTES]) / 256**_DRAW_BYTES
        return self.at_quantile(connection, quantile)

    def period(self) -> str:
        """An offer that was drawn may be kept for as long as this stays the same."""
        return f"{self._signature}:{self._window()}"

    def at_quantile(self, connection: Connection, quantile: float) -> int:
        return mechanism.draw_offer(self._weights(connection), quantile)

    def low_price(self, connection: Connection) -> int:
        """The low end of the prices now being drawn, which any account may know."""
        return int(self._offers.prices[self.at_quantile(connection, _TAIL)])

    def price_range(self) -> PriceRange:
        """It spans recent prices and those now being drawn, and is the same for every account."""
        if len(self._offers) == 1:
            price = int(self._offers.prices[0])
            return PriceRange(price, price, is_fixed=True)
        with self._context.database.read() as connection:
            weights = self._weights(connection)
            recent = orders.latest_prices(connection, _RECENT_ORDERS)
        tails = [_TAIL, 1 - _TAIL]
        ends = [self._offers.prices[mechanism.draw_offer(weights, tail)] for tail in tails]
        if recent:
            ends += np.quantile(recent, tails, method="nearest").tolist()
        return PriceRange(int(min(ends)), int(max(ends)), is_fixed=False)

    def learn(self, connection: Connection, account_id: int, payments: Floats) -> None:
        """`payments` is what the order would have paid under each offer."""
        if len(self._offers) == 1 or not payments.any():
            return
        orders_in_window = learners.count_order(connection, account_id, self._window())
        weight = mechanism.influence(orders_in_window)
        revenues = weight * payments / self._offers.max_bid
        if (buyers := self._buyers(connection)) < OPENING_BUYERS:
            learners.save(connection, self._buyers_key, np.array([buyers + weight]))
        state = self._learner.update(self._state(connection), revenues)
        learners.save(connection, self._signature, state)

    def _weights(self, connection: Connection) -> Floats:
        if len(self._offers) == 1:
            return np.ones(1)
        learner = self._learner
        # The paper's learner stays as written.
        if isinstance(learner, mechanism.AdaHedge) and self._buyers(connection) < OPENING_BUYERS:
            return learner.opening_weights(len(self._offers))
        return learner.weights(self._state(connection))

    def _buyers(self, connection: Connection) -> float:
        """How many the learner has heard, each by its influence, counted until the opening ends."""
        counted = learners.load(connection, self._buyers_key)
        if counted is not None:
            return float(counted[0])
        # The first release kept no count, and its markets carry on from what they have learned.
        return 0 if learners.load(connection, self._signature) is None else math.inf

    def _state(self, connection: Connection) -> Floats:
        state = learners.load(connection, self._signature)
        return self._learner.start(len(self._offers)) if state is None else state

    def _window(self) -> int:
        return int(self._context.clock() // self._context.settings.price_window)
