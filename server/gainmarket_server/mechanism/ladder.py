"""The ladder: a task's gain at every rung, measured once and before the bid is read."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..forecasting.arrays import Floats, consecutive
from ..forecasting.design import Player, prepare
from ..forecasting.intervals import margins
from ..forecasting.linear import LinearFit
from ..forecasting.metrics import Metric, beats_chance, metric_for
from ..forecasting.models import Model, model_for
from ..forecasting.parallel import Runner, run_here
from ..forecasting.refit import Refit
from ..forecasting.task import Task
from .allocation import ALLOCATIONS, CLEAN, RUNGS, Allocation, AllocationRule, KeyedAllocation
from .division.games import Game, RefitGame
from .division.least_squares import LeastSquaresGame
from .noise import KeyedNoise
from .payment import BASELINE, Outcomes, charge, thresholds
from .pricing import Offers


@dataclass(frozen=True)
class AllocatedPlayer(Player):
    """A player, with the way in which its stream is degraded."""

    allocation: Allocation


def needs_refits(model: Model, metric: Metric) -> bool:
    return not (model.name == "linear" and metric.is_squared_error)


class Ladder:
    """Everything about an order that does not depend on the offer or the bid.

    Args:
        task: The labels and the streams.
        noise: The market's keyed noise.
        model: By default linear, or for classes logistic.
        metric: By default RMSE, or for classes the Brier score.
        allocation: One of `ALLOCATIONS`.
        runner: Where fits run, for a model that needs one at each rung.

    Attributes:
        design: The baseline and the players in the fit.
        gains: Each rung's gain, noisiest first. 0 where it cannot be told from chance.
    """

    def __init__(
        self,
        task: Task,
        noise: KeyedNoise,
        *,
        model: Model | None = None,
        metric: Metric | None = None,
        allocation: AllocationRule = ALLOCATIONS["gaussian"],
        runner: Runner = run_here,
    ) -> None:
        self.task = task
        self.model = model or model_for(task.classes)
        self.metric = metric or metric_for(task)
        design = prepare(task, nonlinear=self.model.family.nonlinear)
        players = [
            AllocatedPlayer(
                p.members, p.block, allocation(p.block.stream.freshest[design.labelled])
            )
            for p in design.players
        ]
        self.design = replace(design, players=players)
        self._allocations = {player.allocation for player in players}
        self._runner = runner
        degradations = [KeyedAllocation(player.allocation, noise) for player in players]
        self._fit: LinearFit | Refit
        if needs_refits(self.model, self.metric):
            self._fit = Refit(self.design, degradations, self.model, self.metric, runner)
        else:
            self._fit = LinearFit(self.design, degradations)
        self.gains: Floats = np.zeros(RUNGS)
        if self.design.players:
            baseline, losses = self._fit.held_out_losses()
            gains = self.metric.gain(losses.mean(axis=1), float(baseline.mean()))
            real = beats_chance(losses, baseline) & (gains > 0)
            # The clean rung speaks for all, or each rung would be one more try at beating chance.
            self.gains = np.where(real & real[CLEAN], gains, 0.0)

    def outcomes(self, offers: Offers, bid: float, budget: float = math.inf) -> Outcomes:
        """The rung, gain and payment for this bid under each offer. It costs no fit."""
        lowest = thresholds(offers, self._allocations)
        return charge(self.gains, lowest, min(bid, offers.max_bid), budget)

    def predict(self, rung: int) -> Floats:
        """The unlabelled rows' predictions at a rung, noise included, or at `BASELINE`."""
        return self._fit.predict(_level(rung))

    def margins(self, rung: int, coverage: float) -> Floats:
        """(wanted rows, 2): what to add to `predict(rung)` for the ends of an interval."""
        design = self.design
        errors = design.labels[design.held_out] - self._fit.predict(_level(rung), held_out=True)
        calendar = design.baseline[:1]
        if self.task.calendar is not None:
            calendar = np.vstack([calendar, self.task.calendar])
        return margins(errors, calendar[:, design.held_out], calendar[:, design.wanted], coverage)

    def game(self, rung: int = CLEAN) -> Game:
        """The cooperative game among `design.players` at a rung."""
        if isinstance(self._fit, LinearFit):
            return LeastSquaresGame.of(self._fit.residual_problem(rung), self.metric)
        design = self.design
        return RefitGame(
            design.labels,
            design.baseline[:, design.labelled],
            self._fit.degraded([rung])[0][:, design.labelled],
            consecutive(len(player.block.values) for player in design.players),
            self.model,
            self.metric,
            self._runner,
        )


def _level(rung: int) -> int | None:
    return None if rung == BASELINE else rung
