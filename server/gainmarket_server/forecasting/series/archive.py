"""The buyer's past forecasts: which labelled rows have one, and which of those are scored."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Ints
from ..errors import ArgumentError
from .task import SeriesTask

# With fewer, neither the forecast's weight nor a gain over it can be told from chance.
FEWEST_FORECASTS = 28
_FEWEST_SCORED = 14
# Far steps are fitted on some of the rows only. An archive that scores no more than this keeps all.
_SHORT = 1200


@dataclass(frozen=True)
class Archive:
    """Gain is measured only against forecasts that the buyer has given.

    Attributes:
        rows: Those that have both a label and a forecast.
        start: The first row on which gain is measured.
    """

    rows: Ints
    start: int

    @classmethod
    def of(cls, task: SeriesTask) -> "Archive | None":
        if task.own_forecast is None:
            return None
        rows = task.observed[~np.isnan(task.own_forecast[task.observed])]
        recent = np.count_nonzero(rows >= task.training)
        if len(rows) < FEWEST_FORECASTS or recent < _FEWEST_SCORED:
            raise ArgumentError(
                "baseline",
                f"It has past forecasts for {len(rows):,} of the labels' times, and {recent:,} in "
                f"their latest two fifths. It takes {FEWEST_FORECASTS} and {_FEWEST_SCORED} to "
                "weigh it. Send more, on the labels' own times, or leave it out.",
            )
        return cls(rows, max(task.training, int(rows[len(rows) // 2])))

    def rows_to_fit(self, usual: Ints) -> Ints:
        """In place of the rows that a step group would be fitted on without it."""
        if np.count_nonzero(self.rows >= self.start) > _SHORT:
            covered = np.intersect1d(self.rows, usual)
        else:
            covered = self.rows[self.rows >= usual[0]][-2 * _SHORT :]
        return np.union1d(usual[usual < self.start], covered)
