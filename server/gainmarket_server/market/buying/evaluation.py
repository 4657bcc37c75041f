"""An order's gain, payment and forecast, on the streams as they stand. It writes nothing."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ... import mechanism
from ...forecasting.arrays import Floats
from ...mechanism.kept_ladder import UpdatedLadder
from ...runtime.blas import single_threaded_blas
from ...storage.orders import Forecast
from ...storage.participation import Outcome
from ..context import Context
from ..rules import market_errors
from ..settlement.snapshot import Snapshot, encode_snapshot
from .fitting import FittedOrder, Fitter
from .notes import Notes
from .order_form import OrderForm
from .order_memo import OrderMemo

# Of the memory for streams. By default it holds the work on a year of about 150 hourly ones.
_MEMO_PART = 0.25


@dataclass(frozen=True)
class Bid:
    """A buyer's order under one offer, an index into `rules.offers`.

    `amount` is the bid as it counts, and `budget` the most that the buyer can pay.
    """

    account_id: int
    form: OrderForm
    offer: int
    amount: int
    budget: int


@dataclass(frozen=True)
class Evaluation:
    """What a bid gets and pays.

    Attributes:
        payments: What it would have paid under each offer, for the price learner.
        snapshot: For the division, or `None` if there is nothing to divide.
        outcomes: What became of each stream, by id.
        steps: From the last label to the last prediction.
        is_shortlisted: Whether the order had its streams from the index, and passed over the rest.
    """

    gain: float
    payment: int
    note: str
    forecast: Forecast
    payments: Floats
    snapshot: bytes | None
    outcomes: Mapping[int, Outcome]
    steps: int
    is_shortlisted: bool


class Evaluator:
    """Fits an order's ladders, and finds the rung that a bid reaches."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.fitter = Fitter(context)
        self._memo = OrderMemo(context.settings.cache_megabytes * _MEMO_PART)

    def evaluate(self, bid: Bid, checkpoint: Callable[[], None]) -> Evaluation:
        with market_errors(), single_threaded_blas(), self._memo.lend(bid.form) as memo:
            return self.on_fit(bid, self.fitter.fit(bid.account_id, bid.form, checkpoint, memo))

    def on_fit(self, bid: Bid, fitted: FittedOrder) -> Evaluation:
        offers = self._context.rules.offers
        outcomes = fitted.tiers.outcomes(offers, bid.amount, bid.budget)
        ladder, rung = fitted.tiers.locate(int(outcomes.rungs[bid.offer]))
        gain = float(outcomes.gains[bid.offer])
        payment = math.floor(outcomes.payments[bid.offer])
        without_budget = fitted.tiers.outcomes(offers.only(bid.offer), bid.amount).gains[0]
        best, notes = self.at_the_price(fitted, bid.offer)
        return Evaluation(
            gain,
            payment,
            notes.of_purchase(gain, without_budget, best, fitted.covered_times(ladder)),
            forecast_of(ladder, rung, bid.form),
            outcomes.payments,
            self._snapshot(fitted, ladder, rung) if payment else None,
            fitted.outcomes(ladder, is_sold=bool(payment)),
            int(fitted.alignment.task.ages.max()),
            fitted.offering.shortlist is not None,
        )

    def best_gain(
        self, account_id: int, form: OrderForm, offer: int, checkpoint: Callable[[], None]
    ) -> tuple[float, str]:
        """The gain at the offer's full price, and what to say if that is 0."""
        with market_errors(), single_threaded_blas():
            gain, notes = self.at_the_price(self.fitter.fit(account_id, form, checkpoint), offer)
            return gain, notes.why_no_gain()

    def at_the_price(self, fitted: FittedOrder, offer: int) -> tuple[float, Notes]:
        """The gain there. A buyer hears of nothing dearer, which would give away sellers' terms."""
        offers = self._context.rules.offers.only(offer)
        outcome = fitted.tiers.outcomes(offers, offers.prices[0])
        ladder, _ = fitted.tiers.locate(int(outcome.rungs[0]))
        gain = max(float(outcome.gains[0]), float(fitted.tiers.ladders[0].gains.max()))
        return gain, Notes(fitted.form, ladder, fitted.plain_absences())

    def _snapshot(self, fitted: FittedOrder, ladder: mechanism.Ladder, rung: int) -> bytes:
        owners = {stream.id: stream.account_id for stream in fitted.offering.admitted}
        held = [(stream.key, owners[stream.key]) for stream in ladder.task.streams]
        sale = self._context.rules.division.record(ladder, rung, [owner for _, owner in held])
        holdings = [[held[member] for member in player.members] for player in ladder.design.players]
        return encode_snapshot(Snapshot(sale, holdings, self._context.settings))


def forecast_of(ladder: mechanism.Ladder | UpdatedLadder, rung: int, form: OrderForm) -> Forecast:
    baseline = ladder.predict(mechanism.BASELINE)
    predicted = baseline if rung == mechanism.BASELINE else ladder.predict(rung)
    by_level = [predicted[:, None] + ladder.margins(rung, level) for level in form.terms.coverages]
    bounds = np.hstack(by_level) if by_level else np.empty((len(form.wanted), 0))
    levels = np.array(form.terms.interval_levels) if form.terms.interval_levels else None
    return Forecast(form.wanted, predicted, baseline, bounds, levels)
