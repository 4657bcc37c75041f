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

# Every stream costs two Fourier transforms of this length.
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
        for phases in self._memo.call(_stream_phases, values[self._rows], self._size):
            matches = match_by_delay(self._labels, phases, self._size)
            best = matches[:, : self._longest + 1].max(axis=0)
            if best.max() * np.sqrt(self._size) > _CHANCE:
                return int(best.argmax())
        return 0


def _stream_phases(values: Floats, size: int) -> list[Phases]:
    """Of the values, and of their sizes, which show an effect that is U-shaped."""
    values = _bridged(values)
    return [phases_of(series, size) for series in (values, np.abs(values - values.mean()))]


def _bridged(values: Floats) -> Floats:
    """With gaps bridged and outliers held in."""
    seen = ~np.isnan(values)
    if not seen.any():
        return np.zeros(len(values))
    values = values.clip(*outlier_bounds(values, widths=1))
    if seen.all():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(seen), values[seen])
