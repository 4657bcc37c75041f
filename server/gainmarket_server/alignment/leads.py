"""Finds how far a stream runs ahead of the labels, as a gauge upstream does of one downstream.

It reads the training rows only, so that the held-out ones still judge what it finds.
"""

import numpy as np
from scipy import fft

from ..forecasting.arrays import Floats
from ..forecasting.design import linear_targets
from ..forecasting.outliers import outlier_bounds
from ..forecasting.phase_transform import match_by_delay, phases_of
from ..forecasting.task import training_rows
from .timeline import Timeline

_MOST_STEPS, _LONGEST_LEAD = 4096, 512
# In standard errors, since a stream gets a try at every delay.
_CHANCE = 5


class LeadFinder:
    def __init__(self, timeline: Timeline, labels: Floats, classes: int) -> None:
        rows = timeline.rows[: training_rows(timeline.labelled)]
        steps_ago = (rows[-1] - rows + timeline.step // 2) // timeline.step
        self._rows = slice(int(np.count_nonzero(steps_ago >= _MOST_STEPS)), len(rows))
        self._places = steps_ago[self._rows.start] - steps_ago[self._rows]
        self._steps = int(self._places[-1]) + 1
        self._size = fft.next_fast_len(self._steps, real=True)
        targets = linear_targets(labels[: len(rows)], classes)
        self._labels = phases_of(np.array([self._evenly(row) for row in targets]), self._size)

    def lead(self, values: Floats) -> int:
        """By how many steps the labels best follow these values, one a row; 0 if they do not."""
        stream = phases_of(self._evenly(values), self._size)
        longest = min(_LONGEST_LEAD, self._steps // 4)
        matches = match_by_delay(self._labels, stream, self._size)[:, : longest + 1].max(axis=0)
        return int(matches.argmax()) if matches.max() * np.sqrt(self._size) > _CHANCE else 0

    def _evenly(self, values: Floats) -> Floats:
        """One value a step, with gaps bridged and wild values held in."""
        values = values[self._rows]
        seen = ~np.isnan(values)
        if not seen.any():
            return np.zeros(self._steps)
        values = values.clip(*outlier_bounds(values, widths=1))
        if seen.all() and len(values) == self._steps:
            return values
        return np.interp(np.arange(self._steps), self._places[seen], values[seen])
