"""The ladder: a task's gain at every rung, measured once and before the bid is read."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Generic, Self

import numpy as np

from ..forecasting.arrays import Floats
from ..forecasting.base import Fit
from ..forecasting.design import Player
from ..forecasting.forecasters import forecaster_for
from ..forecasting.memo import Memo
from ..forecasting.metrics import Metric, metric_for
from ..forecasting.models import Model, model_for
from ..forecasting.parallel import Runner, run_here
from ..forecasting.residual_problem import ResidualProblem
from ..forecasting.series.task import SeriesTask
from ..forecasting.task import Task
from .allocation import ALLOCATIONS, CLEAN, Allocation, AllocationRule, KeyedAllocation
from .division.games import Game, RefitGame, SummedGame
from .division.least_squares import LeastSquaresGame
from .gain import Measurement
from .noise import KeyedNoise
from .payment import BASELINE, Outcomes, charge, thresholds
from .pricing import Offers
from .updating import Predictions, Updater

if TYPE_CHECKING:
    # A default needs Python 3.13, and only a type checker reads it.
    from typing_extensions import TypeVar

    _Task = TypeVar("_Task", bound=Task | SeriesTask, default=Task | SeriesTask, covariant=True)
else:
    from typing import TypeVar

    _Task = TypeVar("_Task")


@dataclass(frozen=True)
class AllocatedPlayer(Player):
    """A player, with the way in which its stream is degraded."""

    allocation: Allocation


class Ladder(Generic[_Task]):
    """Everything about an order that does not depend on the offer or the bid.

    Args:
        task: The labels and the streams.
        noise: The market's keyed noise.
        model: By default linear, or for classes logistic.
        metric: By default RMSE, or for classes the Brier score.
        allocation: One of `ALLOCATIONS`.
        runner: Where fits run, for a model that needs one at each rung.
        memo: Shares work with other ladders on the same times and streams. It changes no result.
            By default, whichever memo is in use.
        is_clean_only: Leaves the noisy rungs unmeasured, with a gain of 0, and saves their fits.

    Attributes:
        design: The baseline and the players in the fit.
        forecaster: What made the design, and the fits for each group of steps.
        gains: Each rung's gain, noisiest first. 0 where it cannot be told from chance.
        measurement: How those came about, for each group of steps.
    """

    def __init__(
        self,
        task: _Task,
        noise: KeyedNoise,
        *,
        model: Model | None = None,
        metric: Metric | None = None,
        allocation: AllocationRule = ALLOCATIONS["gaussian"],
        runner: Runner = run_here,
        memo: Memo | None = None,
        is_clean_only: bool = False,
    ) -> None:
        self.task = task
        self.model = model or model_for(task.classes)
        self.metric = metric or metric_for(task)
        self._sharing = memo.in_use if memo else nullcontext
        self._runner = runner
        self._is_clean_only = is_clean_only
        with self._sharing():
            self.forecaster = forecaster_for(task, self.model, self.metric)
            self._fit(allocation, noise)

    def outcomes(self, offers: Offers, bid: float, budget: float = math.inf) -> Outcomes:
        """The rung, gain and payment for this bid under each offer. It costs no fit."""
        return charge(self.gains, self.lowest_bids(offers), min(bid, offers.max_bid), budget)

    def lowest_bids(self, offers: Offers) -> Floats:
        """(offers, rungs): the lowest bid that reaches each rung."""
        return thresholds(offers, set(self.allocations))

    def predict(self, rung: int) -> Floats:
        """The unlabelled rows' predictions at a rung, noise included, or at `BASELINE`."""
        with self._sharing():
            return np.concatenate([fit.predict(level) for fit, level in self.levels(rung)])

    def margins(self, rung: int, coverage: float) -> Floats:
        """(wanted rows, 2): what to add to `predict(rung)` for the ends of an interval."""
        with self._sharing():
            return np.concatenate([fit.margins(n, coverage) for fit, n in self.levels(rung)])

    def quantiles(self, rung: int, probabilities: Sequence[float]) -> Floats:
        """(wanted rows, probabilities), for a series. `probabilities` must rise."""
        with self._sharing():
            return self.forecaster.quantiles([n for _, n in self.levels(rung)], probabilities)

    def deliver(
        self, rung: int, coverages: Sequence[float] = (), quantiles: Sequence[float] = ()
    ) -> Predictions:
        """Predicts at a rung, or at `BASELINE`, with an interval for each coverage."""
        baseline = self.predict(BASELINE)
        predicted = baseline if rung == BASELINE else self.predict(rung)
        margins = [self.margins(rung, coverage) for coverage in coverages]
        both = [self.quantiles(each, quantiles) for each in (rung, BASELINE) if quantiles]
        return Predictions.of(predicted, baseline, margins, *both)

    @property
    def can_update(self) -> bool:
        """Whether `updater` is offered, as it is for a linear model of a series."""
        return self.forecaster.can_update

    def updater(
        self, rung: int, coverages: Sequence[float] = (), quantiles: Sequence[float] = ()
    ) -> Updater:
        """Keeps what it takes to `deliver` the same for later tasks, without a fit."""
        levels = [level for _, level in self.levels(rung)]
        return Updater(self.forecaster.keep(levels, coverages, quantiles), self.allocations)

    def game(self, rung: int = CLEAN) -> Game:
        """The cooperative game among `design.players` at a rung."""
        sold = np.flatnonzero(self._is_sold[:, rung]).tolist()
        games = [self._game(self._fits[number], rung) for number in sold]
        return (
            games[0] if len(games) == 1 else SummedGame(games, self.measurement.loss_shares[sold])
        )

    def levels(self, rung: int) -> list[tuple[Fit, int | None]]:
        """Each fit, with the noise level that it delivers at a rung, or `None` for its baseline."""
        has_streams = rung != BASELINE and bool(self.design.players)
        return [
            (fit, rung if has_streams and is_sold[rung] else None)
            for fit, is_sold in zip(self._fits, self._is_sold, strict=True)
        ]

    def without(self, groups: Sequence[int]) -> Self:
        """The same ladder, delivering the baseline for these groups of steps. It costs no fit."""
        cut = copy(self)
        cut._is_sold = self._is_sold.copy()
        cut._is_sold[list(groups)] = False
        return cut

    def _fit(self, allocation: AllocationRule, noise: KeyedNoise) -> None:
        design = self.forecaster.design
        players = [
            AllocatedPlayer(
                p.members, p.block, allocation(p.block.stream.freshest[design.labelled])
            )
            for p in design.players
        ]
        self.design = replace(design, players=players)
        self.allocations = [player.allocation for player in players]
        degradations = [KeyedAllocation(player.allocation, noise) for player in players]
        self._fits = self.forecaster.fits(degradations, self._runner)
        self.measurement = Measurement(
            self.forecaster, self._fits, self.metric, is_clean_only=self._is_clean_only
        )
        self.gains = self.measurement.gains
        self._is_sold = self.measurement.is_sold

    def _game(self, fit: Fit, rung: int) -> Game:
        problem = fit.problem(rung)
        if isinstance(problem, ResidualProblem):
            metric = self.metric if self.metric.name in ("rmse", "mse") else Metric("rmse", 0)
            return LeastSquaresGame.of(problem, metric)
        return RefitGame(**vars(problem), model=self.model, metric=self.metric, run=self._runner)
