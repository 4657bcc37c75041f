"""A subscription's order, evaluated by its kept fit if that can serve. It writes nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ... import mechanism
from ...forecasting.memo import Memo
from ...logs import log
from ...mechanism.kept_ladder import RefitNeededError
from ...mechanism.outcome_payment import most_payment
from ...mechanism.tiers import TieredLadder
from ...runtime.blas import single_threaded_blas
from ..buying.dispatch import Dispatcher
from ..buying.evaluation import Bid, Evaluation
from ..context import Context
from ..rules import market_errors
from .kept_fit import KeptFit


@dataclass(frozen=True)
class Evaluated:
    """An evaluation, with the fit that it updated or else the one that it leaves, if any."""

    evaluation: Evaluation
    fit: KeptFit | None
    is_update: bool


class SubscriptionEvaluator:
    """Takes its turn among ordinary orders, and shares their streams in memory."""

    def __init__(self, context: Context, dispatcher: Dispatcher) -> None:
        self._offers = context.rules.offers
        self._noise = mechanism.KeyedNoise(context.secret)
        self._scheduler = dispatcher.scheduler
        self._evaluator = dispatcher.evaluator

    def evaluate(
        self, bid: Bid, kept: KeptFit | None, memo: Memo, checkpoint: Callable[[], None]
    ) -> Evaluated | None:
        """By a full fit if none is kept. `None` if the one that is kept cannot serve."""
        turn = self._scheduler.turn(checkpoint, is_slow=bid.form.refits)
        with turn, market_errors(), single_threaded_blas():
            if kept is None:
                return self._fit(bid, memo, checkpoint)
            try:
                return self._update(bid, kept, memo, checkpoint)
            except RefitNeededError as why:
                log.info("refitting", cause=str(why))
                return None

    def _update(
        self, bid: Bid, kept: KeptFit, memo: Memo, checkpoint: Callable[[], None]
    ) -> Evaluated:
        alignment, offering = self._evaluator.fitter.align(
            bid.account_id,
            bid.form,
            checkpoint,
            find_leads=False,
            trusted=kept.stream_keys,
            memo=memo,
        )
        bid = self._within_budget(bid, kept.tiers)
        evaluation = kept.evaluate(bid, alignment, offering, self._offers, self._noise)
        return Evaluated(evaluation, kept, is_update=True)

    def _fit(self, bid: Bid, memo: Memo, checkpoint: Callable[[], None]) -> Evaluated:
        fitted = self._evaluator.fitter.fit(bid.account_id, bid.form, checkpoint, memo)
        bid = self._within_budget(bid, fitted.tiers)
        evaluation = self._evaluator.on_fit(bid, fitted)
        kept = KeptFit(fitted, bid, evaluation, self._offers) if KeptFit.can_keep(fitted) else None
        return Evaluated(evaluation, kept, is_update=False)

    def _within_budget(self, bid: Bid, tiers: TieredLadder[Any]) -> Bid:
        """On outcomes a budget must cover the most that a rung can cost.

        To cut the bill off at the budget instead would reward a high bid.
        """
        budget = bid.budget
        while bid.form.is_billed_on_outcomes:
            bought = tiers.outcomes(self._offers.only(bid.offer), bid.amount, bid.budget)
            payment = math.floor(bought.payments[0])
            if most_payment(payment, float(bought.gains[0]), bid.amount) <= budget:
                break
            bid = replace(bid, budget=payment - 1)
        return bid
