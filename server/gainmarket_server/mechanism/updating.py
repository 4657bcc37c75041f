"""One rung of a fitted ladder, kept so that later forecasts need no fit.

    updater = ladder.updater(rung, coverages=[0.9])
    predictions = updater.deliver(later_task, noise)

The gain stays that of the fit, and so does not depend on the bid. The noise is a fresh order's.
"""

from collections.abc import Sequence

from ..forecasting.base import Update
from ..forecasting.errors import RefitNeededError
from ..forecasting.predictions import Predictions
from ..forecasting.series.task import SeriesTask
from .allocation import Allocation, KeyedAllocation
from .noise import KeyedNoise

__all__ = ["REFIT_EVERY", "Predictions", "RefitNeededError", "Updater"]

# One forecast in so many is a full fit. With more between them, gains and intervals grow stale.
REFIT_EVERY = 24


class Updater:
    """Small and picklable. It holds what sellers' data taught the fit, so no buyer may see it."""

    def __init__(self, update: Update, allocations: Sequence[Allocation]) -> None:
        self._update = update
        self._allocations = allocations

    def deliver(self, task: SeriesTask, noise: KeyedNoise) -> Predictions:
        """Predicts the fitted task with more rows. Its streams' leads are not read.

        Raises:
            RefitNeededError: If the task differs in any other way, or its level has shifted.
        """
        return self._update(task, [KeyedAllocation(each, noise) for each in self._allocations])
