"""A subscription's order, evaluated by its kept fit if that can serve. It writes nothing."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from ... import mechanism
from ...forecasting.memo import Memo
from ...mechanism.kept_ladder import RefitNeededError
from ...mechanism.outcome_payment import most_payment
from ...mechanism.tiers import TieredLadder
from ...runtime.blas import single_threaded_blas
from ..buying.evaluation import Bid, Evaluation, Evaluator
from ..context import Context
from ..rules import market_errors
from .kept_fit import KeptFit


@dataclass(frozen=True)
class Evaluated:
    """An evaluation. A full fit comes with what can be kept of it, if anything can."""

    evaluation: Evaluation
    fit: KeptFit | None = None


def by_full_fit(
    bid: Bid, context: Context, evaluator: Evaluator, memo: Memo, checkpoint: Callable[[], None]
) -> Evaluated:
    offers = context.rules.offers
    with market_errors(), single_threaded_blas():
        fitted = evaluator.fitter.fit(bid.account_id, bid.form, checkpoint, memo)
        bid = _within_budget(bid, fitted.tiers, offers)
        evaluation = evaluator.on_fit(bid, fitted)
        kept = KeptFit(fitted, bid, evaluation, offers) if KeptFit.can_keep(fitted) else None
    return Evaluated(evaluation, kept)


def by_update(
    kept: KeptFit,
    bid: Bid,
    context: Context,
    evaluator: Evaluator,
    memo: Memo,
    checkpoint: Callable[[], None],
) -> Evaluated | str:
    """Or why the kept fit cannot serve."""
    offers = context.rules.offers
    noise = mechanism.KeyedNoise(context.secret)
    with market_errors(), single_threaded_blas():
        alignment, offering = evaluator.fitter.align(
            bid.account_id,
            bid.form,
            checkpoint,
            find_leads=False,
            trusted=kept.stream_keys,
            shortlist=kept.shortlist,
            memo=memo,
        )
        bid = _within_budget(bid, kept.tiers, offers)
        try:
            return Evaluated(kept.evaluate(bid, alignment, offering, offers, noise))
        except RefitNeededError as why:
            return str(why)


def _within_budget(bid: Bid, tiers: TieredLadder[Any], offers: mechanism.Offers) -> Bid:
    """On outcomes a budget must cover the most that a rung can cost.

    To cut the bill off at the budget instead would reward a high bid.
    """
    budget = bid.budget
    while bid.form.is_billed_on_outcomes:
        bought = tiers.outcomes(offers.only(bid.offer), bid.amount, bid.budget)
        payment = math.floor(bought.payments[0])
        if most_payment(payment, float(bought.gains[0]), bid.amount) <= budget:
            break
        bid = replace(bid, budget=payment - 1)
    return bid
