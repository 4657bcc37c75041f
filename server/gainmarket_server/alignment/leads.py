"""Finds how far a stream runs ahead of the labels, as a gauge upstream does of one downstream.

It reads the training rows only, so that the later ones still judge what it finds.
"""

import numpy as np
from scipy import fft

from ..forecasting.arrays import Floats
from ..forecasting.design import linear_targets
from ..forecasting.memo import NO_MEMO, Memo
from ..forecasting.outliers import outlier_bounds
from ..forecasting.phase_transform import Phases, match_by_delay, phases_of
from ..forecasting.series.task import SeriesTask

# Every stream costs a few Fourier transforms of this length.
_MOST_ROWS = 4096
_LONGEST_LEAD = 512
# In standard errors, since a stream gets a try at every delay.
_CHANCE = 5


class LeadFinder:
    """Compares streams with one task's labels, at every delay at once."""

    def __init__(self, task: SeriesTask, memo: Memo = NO_MEMO) -> None:
        self._memo = memo
        self._rows = slice(max(0, task.training - _MOST_ROWS), task.training)
        labels = task.labels[self._rows]
        self._size = fft.next_fast_len(len(labels), real=True)
        self._longest = min(_LONGEST_LEAD, len(labels) // 4)
        seen = ~np.isnan(labels)
        self._labels = None
        if seen.any() and np.ptp(labels[seen]):
            targets = linear_targets(labels[seen], task.classes)
            with_gaps = np.full((len(targets), len(labels)), np.nan)
            with_gaps[:, seen] = targets
            self._labels = phases_of(np.array([_bridged(row) for row in with_gaps]), self._size)

    def lead(self, values: Floats) -> int:
        """By how many rows the labels best follow these values, one a row; 0 if they do not."""
        if self._labels is None:
            return 0
        values = self._memo.call(_bridged, values[self._rows])
        for transform in (phases_of, _phases_of_sizes):
            phases = self._memo.call(transform, values, self._size)
            matches = match_by_delay(self._labels, phases, self._size)
            best = matches[:, : self._longest + 1].max(axis=0)
            if best.max() * np.sqrt(self._size) > _CHANCE:
                return int(best.argmax())
        return 0


def _phases_of_sizes(values: Floats, size: int) -> Phases:
    """They show an effect that is U-shaped."""
    return phases_of(np.abs(values - values.mean()), size)


def _bridged(values: Floats) -> Floats:
    """With gaps bridged and outliers held in."""
    is_gap = np.isnan(values)
    gaps = np.flatnonzero(is_gap)
    if len(gaps) == len(values):
        return np.zeros(len(values))
    values = values.clip(*outlier_bounds(values, widths=1))
    if len(gaps):
        seen = np.flatnonzero(~is_gap)
        values[gaps] = np.interp(gaps, seen, values[seen])
    return values
