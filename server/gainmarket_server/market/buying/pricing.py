"""The market's one learner: an offer before each order, and a lesson after it."""

import hashlib

from sqlalchemy import Connection

from ... import mechanism
from ...forecasting.arrays import Floats
from ...storage import learners
from ..context import Context


class Pricing:
    """Offers are indices into `rules.offers`."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._offers, self._learner = context.rules.offers, context.rules.learner
        # Other settings start another learner, and leave this one to come back to.
        digest = hashlib.sha256(self._offers.prices.astype("<f4").tobytes())
        digest.update(self._offers.noise_scales.astype("<f4").tobytes())
        self._signature = f"{context.settings.learner}:{digest.hexdigest()[:16]}"

    def offer(self, connection: Connection, account_id: int) -> int:
        draw = self._context.keyed_hash("offer", account_id, self._window())
        return self.at_quantile(connection, int.from_bytes(draw[:6]) / 2**48)

    def at_quantile(self, connection: Connection, quantile: float) -> int:
        return mechanism.draw_offer(self._learner.weights(self._state(connection)), quantile)

    def learn(self, connection: Connection, account_id: int, payments: Floats) -> None:
        """`payments` is what the order would have paid under each offer."""
        if len(self._offers) == 1 or not payments.any():
            return
        weight = mechanism.influence(learners.count_order(connection, account_id, self._window()))
        revenues = weight * payments / self._offers.max_bid
        learners.save(
            connection, self._signature, self._learner.update(self._state(connection), revenues)
        )

    def _state(self, connection: Connection) -> Floats:
        state = learners.load(connection, self._signature)
        return self._learner.start(len(self._offers)) if state is None else state

    def _window(self) -> int:
        return int(self._context.clock() // self._context.settings.price_window)
