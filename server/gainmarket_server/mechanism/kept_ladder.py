"""A fitted ladder, kept so that later forecasts need no fit.

    kept = KeptLadder(ladder, coverages=[0.9])
    updated = kept.update(later_task, noise)
    predictions = updated.predict(updated.outcomes(offers, bid).rungs[0])

The gains stay those of the fit, and so do not depend on the bid. The noise is a fresh order's.
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from ..forecasting.arrays import Floats
from ..forecasting.errors import ArgumentError, RefitNeededError
from ..forecasting.series.forecaster import SeriesForecaster
from ..forecasting.series.kept_forecaster import KeptForecaster, UpdatedForecaster
from ..forecasting.series.step_fits import RidgeStepFit
from ..forecasting.series.task import SeriesTask
from .allocation import KeyedAllocation
from .ladder import Ladder
from .noise import KeyedNoise
from .payment import BASELINE, Outcomes, charge, thresholds
from .pricing import Offers

__all__ = ["REFIT_EVERY", "KeptLadder", "RefitNeededError", "UpdatedLadder"]

# One forecast in so many is a full fit. With more between them, gains and intervals grow stale.
REFIT_EVERY = 24


class KeptLadder:
    """Small and picklable. It holds what sellers' data taught the fit, so no buyer may see it.

    Args:
        ladder: One that `can_keep` allows.
        coverages: Those of the intervals that will be asked for.
        rungs: Those that will be asked for, by default all that a bid could be sold. Each noisy one
            costs a pass over the whole history.
    """

    def __init__(
        self, ladder: Ladder, *, coverages: Sequence[float] = (), rungs: Iterable[int] | None = None
    ) -> None:
        if not self.can_keep(ladder):
            raise ArgumentError("model", "Only a linear model of a series can be kept. Fit afresh.")
        assert isinstance(ladder.task, SeriesTask)
        assert isinstance(ladder.forecaster, SeriesForecaster)
        self.gains = ladder.gains
        self.stream_keys = [stream.key for stream in ladder.task.streams]
        self._allocations = ladder.allocations
        if rungs is None:
            rungs = np.flatnonzero(np.diff(np.maximum.accumulate(self.gains), prepend=0))
        self._levels = {
            int(rung): [level for _, level in ladder.levels(rung)] for rung in (BASELINE, *rungs)
        }
        fits = [fit for fit, _ in ladder.levels(BASELINE) if isinstance(fit, RidgeStepFit)]
        noisy = {level for each in self._levels.values() for level in each if level is not None}
        self._forecaster = KeptForecaster(ladder.task, ladder.forecaster, fits, noisy, coverages)

    @staticmethod
    def can_keep(ladder: Ladder) -> bool:
        return all(isinstance(fit, RidgeStepFit) for fit, _ in ladder.levels(BASELINE))

    def outcomes(self, offers: Offers, bid: float, budget: float = math.inf) -> Outcomes:
        """As the fitted ladder's."""
        return charge(self.gains, self.lowest_bids(offers), min(bid, offers.max_bid), budget)

    def lowest_bids(self, offers: Offers) -> Floats:
        return thresholds(offers, set(self._allocations))

    def update(self, task: SeriesTask, noise: KeyedNoise) -> "UpdatedLadder":
        """For the fitted task with more rows. Its streams' leads are not read.

        Raises:
            RefitNeededError: If the task differs in any other way, or its level has shifted.
        """
        degradations = [KeyedAllocation(allocation, noise) for allocation in self._allocations]
        forecaster = UpdatedForecaster(self._forecaster, task, degradations)
        return UpdatedLadder(self, forecaster)


class UpdatedLadder:
    """Answers as a `Ladder` does. A rung or coverage not kept raises `RefitNeededError`."""

    def __init__(self, kept: KeptLadder, forecaster: UpdatedForecaster) -> None:
        self.gains = kept.gains
        self.outcomes = kept.outcomes
        self.lowest_bids = kept.lowest_bids
        self.level_shift = kept._forecaster.smoothing.shift
        self._levels_by_rung = kept._levels
        self._forecaster = forecaster

    def predict(self, rung: int) -> Floats:
        return np.concatenate([self._forecaster.predict(*each) for each in self._levels(rung)])

    def margins(self, rung: int, coverage: float) -> Floats:
        by_group = [self._forecaster.margins(*each, coverage) for each in self._levels(rung)]
        return np.concatenate(by_group)

    def _levels(self, rung: int) -> Iterable[tuple[int, int | None]]:
        """Each step group's number, with the noise level that it delivers at a rung."""
        if rung not in self._levels_by_rung:
            raise RefitNeededError("This rung was not kept.")
        return enumerate(self._levels_by_rung[rung])
