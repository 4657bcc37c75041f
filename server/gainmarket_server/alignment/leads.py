"""Finds how far a stream runs ahead of the labels, as a gauge upstream does of one downstream.

It reads the training rows only, so that the later ones still judge what it finds.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from ..forecasting.arrays import Floats, Ints
from ..forecasting.design import linear_targets
from ..forecasting.memo import shared
from ..forecasting.outliers import outlier_bounds
from ..forecasting.phase_transform import Phases, match_by_delay, phases_of
from ..forecasting.series.task import SeriesStream, SeriesTask

# Every stream costs a few Fourier transforms of this length.
_MOST_ROWS = 4096
_LONGEST_LEAD = 512
# In standard errors, since a stream gets a try at every delay.
_CHANCE = 5
# Transforms run faster side by side, until they spill out of the processor's cache.
_STREAMS_AT_ONCE = 12


class LeadFinder:
    """Compares streams with one task's labels, at every delay at once."""

    def __init__(self, task: SeriesTask) -> None:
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
            self._labels = phases_of(_all_bridged(with_gaps), self._size)

    def with_leads(self, streams: Sequence[SeriesStream]) -> list[SeriesStream]:
        """Each with the rows by which the labels best follow it, or 0 if they do not."""
        leads: list[int] = []
        for start in range(0, len(streams), _STREAMS_AT_ONCE):
            some = streams[start : start + _STREAMS_AT_ONCE]
            leads += self._leads([stream.whole_steps[self._rows] for stream in some]).tolist()
        pairs = zip(streams, leads, strict=True)
        return [each if each.lead == lead else replace(each, lead=lead) for each, lead in pairs]

    def _leads(self, series: Sequence[Floats]) -> Ints:
        leads = np.zeros(len(series), np.int64)
        if self._labels is None:
            return leads
        values = shared(_all_bridged, series)
        waiting = np.arange(len(series))
        for transform in (phases_of, _phases_of_sizes):
            if len(waiting):
                phases = shared(transform, values, self._size)[waiting]
                matches = match_by_delay(self._labels[:, None], phases, self._size)
                best = matches[..., : self._longest + 1].max(axis=0)
                is_clear = best.max(axis=1) * np.sqrt(self._size) > _CHANCE
                leads[waiting[is_clear]] = best[is_clear].argmax(axis=1)
                waiting = waiting[~is_clear]
        return leads


def _phases_of_sizes(values: Floats, size: int) -> Phases:
    """They show an effect that is U-shaped."""
    return phases_of(np.abs(values - values.mean(axis=1, keepdims=True)), size)


def _all_bridged(series: Iterable[Floats]) -> Floats:
    return np.array([_bridged(values) for values in series])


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
