"""What the mechanism needs of a forecaster."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Protocol

from .arrays import Floats, Ints
from .blocks import Degradation
from .design import Lineup
from .errors import ArgumentError
from .parallel import Runner
from .predictions import Predictions
from .refit import RefitProblem
from .residual_problem import ResidualProblem
from .series.level_shift import LevelShift
from .series.task import Calendar, SeriesTask
from .task import Stream

Update = Callable[[SeriesTask, Sequence[Degradation]], Predictions]
"""Predicts a later task from what was kept of a fit. It can be pickled."""


class Fit(Protocol):
    """A model for some of the rows to predict. A noise level of `None` is the baseline."""

    @property
    def wanted(self) -> Ints:
        """Which of the rows to predict are its own."""

    def held_out_losses(self, levels: Sequence[int | None]) -> Floats:
        """(levels, rows). Every fit of one task has the same rows."""

    def predict(self, level: int | None) -> Floats: ...

    def margins(self, level: int | None, coverage: float) -> Floats:
        """(rows, 2): what to add to the predictions for the ends of an interval."""

    def problem(self, level: int) -> ResidualProblem | RefitProblem:
        """What it takes to fit any subset of the players."""


class Forecaster(ABC):
    """Picks a task's players, and fits them at each noise level. The defaults suit timeless rows.

    Attributes:
        design: The sellers' streams that are in the fits.
        calendar: That of the task's rows, if they are times.
        level_shift: A recent jump in the labels' level, if there is one.
        scores_runs: Whether held-out losses are those of runs of rows, in order of time.
        can_update: Whether `keep` is offered.
        uses_own_forecast: Whether the fits give much weight to a forecast of the buyer's.
    """

    design: Lineup
    calendar: Calendar | None = None
    level_shift: LevelShift | None = None
    scores_runs = False
    can_update = False
    uses_own_forecast = False

    @abstractmethod
    def fits(self, degradations: Sequence[Degradation], runner: Runner) -> Sequence[Fit]:
        """Makes the fits, in the order of their rows. Each player has one of `degradations`."""

    def plain_losses(self, group: int, levels: Sequence[int | None]) -> Floats:
        """Returns one fit's held-out losses under the default metric, whatever the order's own.

        `levels` run from the baseline to the clean rung. If the streams' part would save more
        without the buyer's own data, the losses are those without it.
        """
        raise ArgumentError("task", "Only the steps of a series can be priced alone.")

    def quantiles(self, levels: Sequence[int | None], probabilities: Sequence[float]) -> Floats:
        """Returns (rows, probabilities), from each fit at its level. `probabilities` must rise."""
        raise ArgumentError("quantiles", "Only a series has quantiles. Ask for an interval.")

    def keep(
        self, levels: Sequence[int | None], coverages: Sequence[float], quantiles: Sequence[float]
    ) -> Update:
        """Keeps what later tasks need of each fit at its level. All but `None` are the same."""
        raise ArgumentError("model", "Only a linear model of a series can be kept. Fit afresh.")

    def would_gain_from_fresher_streams(self) -> bool:
        """Says whether some stream explains the labels by values that come too late."""
        return False

    def unblurred(self, stream: Stream) -> tuple[Floats, Floats | float]:
        """Returns each row's exact value, and the deviation of its blur. Only for the division."""
        return stream.freshest, 0.0
