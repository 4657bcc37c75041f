"""An order evaluated ahead of its turn, when its budget is still a guess."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ... import mechanism
from ...forecasting.arrays import Floats
from ...forecasting.memo import Memo
from ...mechanism.tiers import TieredLadder
from ...runtime.blas import single_threaded_blas
from ..rules import market_errors
from .evaluation import Bid, Evaluation, Evaluator


@dataclass
class _Tariff:
    """What it takes to charge for one ladder under the market's offers, without its fits."""

    gains: Floats
    thresholds: Floats

    def lowest_bids(self, offers: mechanism.Offers) -> Floats:
        return self.thresholds


@dataclass(frozen=True)
class Draft:
    """An evaluation at one rung, which holds for every budget that buys that rung as dearly."""

    evaluation: Evaluation
    rung: int
    tariffs: TieredLadder[_Tariff]
    offers: mechanism.Offers

    @classmethod
    def of(
        cls,
        bid: Bid,
        evaluator: Evaluator,
        offers: mechanism.Offers,
        memo: Memo,
        checkpoint: Callable[[], None],
    ) -> "Draft":
        with market_errors(), single_threaded_blas():
            fitted = evaluator.fitter.fit(bid.account_id, bid.form, checkpoint, memo)
            evaluation = evaluator.on_fit(bid, fitted)
        by_tier = [_Tariff(tier.gains, tier.lowest_bids(offers)) for tier in fitted.tiers.ladders]
        tariffs = TieredLadder(fitted.tiers.levels, by_tier)
        rung = int(tariffs.outcomes(offers, bid.amount, bid.budget).rungs[bid.offer])
        return cls(evaluation, rung, tariffs, offers)

    def under(self, bid: Bid) -> Evaluation | None:
        """Exactly as if evaluated with this bid's budget, or `None` if that needs another fit."""
        outcomes = self.tariffs.outcomes(self.offers, bid.amount, bid.budget)
        payment = math.floor(outcomes.payments[bid.offer])
        if outcomes.rungs[bid.offer] != self.rung or payment != self.evaluation.payment:
            return None
        return replace(self.evaluation, payments=outcomes.payments)
