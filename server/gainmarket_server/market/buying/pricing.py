"""The market's one learner: an offer before each order, and an update after it."""

import hashlib

from sqlalchemy import Connection

from ... import mechanism
from ...forecasting.arrays import Floats
from ...storage import learners
from ..context import Context

# Of a keyed hash, read as a fraction. A float holds this many exactly, so it stays below 1.
_DRAW_BYTES = 6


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

    def offer(self, connection: Connection, account_id: int) -> int:
        """An account keeps one draw for a whole price window, so asking again gains nothing."""
        draw = self._context.keyed_hash("offer", account_id, self._window())
        quantile = int.from_bytes(draw[:_DRAW_BYTES]) / 256**_DRAW_BYTES
        return self.at_quantile(connection, quantile)

    def at_quantile(self, connection: Connection, quantile: float) -> int:
        return mechanism.draw_offer(self._learner.weights(self._state(connection)), quantile)

    def learn(self, connection: Connection, account_id: int, payments: Floats) -> None:
        """`payments` is what the order would have paid under each offer."""
        if len(self._offers) == 1 or not payments.any():
            return
        orders_in_window = learners.count_order(connection, account_id, self._window())
        weight = mechanism.influence(orders_in_window)
        revenues = weight * payments / self._offers.max_bid
        state = self._learner.update(self._state(connection), revenues)
        learners.save(connection, self._signature, state)

    def _state(self, connection: Connection) -> Floats:
        state = learners.load(connection, self._signature)
        return self._learner.start(len(self._offers)) if state is None else state

    def _window(self) -> int:
        return int(self._context.clock() // self._context.settings.price_window)
