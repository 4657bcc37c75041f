"""A stream's outages as gaps, so that they are neither read nor billed as values.

Outages are found in the blurred values alone. So they tell a buyer nothing that blur hides.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..forecasting.arrays import Floats, Ints
from ..forecasting.design import linear_targets
from ..forecasting.memo import shared
from ..forecasting.one_step import one_step_errors
from ..forecasting.series.task import SeriesTask
from .listing import Listing
from .outages import Outage, find_outages

# The labels may follow a stream's stops at any delay up to so many rows.
_DELAYS = 48
# In standard errors. One error counts only so far, so that no lone freak can reach the bar.
_CHANCE = 4.5
_FREAK = 4.0
# Runs that the labels followed vouch for others up to so many times as long.
_BEYOND_FOLLOWED = 3
# Outages are harmless if they ended so many values before the labels did, hold no more than this
# part of the values, and make no more than this part of the stream's squared steps.
_LONG_AGO = 48
_FEW = 0.002
_SLIGHT = 0.01


class OutageCheck:
    """Takes the outages out of streams, for one task.

    A meter that fails and a machine that stops look alike, and only the labels can tell them apart.
    So a stream keeps such runs as values if the training labels have followed ones like them.

    Args:
        times: Those of the task's rows.
        seasons: The rows in each season that the labels may have.
    """

    def __init__(self, task: SeriesTask, times: Ints, seasons: tuple[int, ...]) -> None:
        self._task = task
        self._times = times
        self._seasons = seasons

    def without_outages(self, listing: Listing) -> Listing:
        """As if the seller had sent nothing at those times."""
        series = listing.series
        outages = shared(find_outages, series, listing.blurs)
        labelled = int(series.times.searchsorted(self._times[self._task.labelled - 1], "right"))
        if not outages or _are_harmless(outages, series.values, labelled):
            return listing
        is_out = np.zeros(len(series), np.bool_)
        for fill in {outage.fill for outage in outages}:
            alike = [outage for outage in outages if outage.fill == fill]
            longest = _BEYOND_FOLLOWED * self._longest_followed(series.times, alike)
            for start, found, stop, _ in alike:
                if stop - start > longest:
                    # A past row reads a run's first values, as a live order would have then.
                    is_out[start if stop >= labelled else max(found, start + longest) : stop] = True
        return listing.only(~is_out) if is_out.any() else listing

    def _longest_followed(self, times: Ints, runs: Sequence[Outage]) -> int:
        """In values. It is 0 unless the training labels jump where the runs begin and end."""
        read = times.searchsorted(self._times[: self._task.training], side="right") - 1
        is_in_run = np.zeros(len(times), np.int64)
        for run in runs:
            is_in_run[run.start : run.stop] = 1
        # The first value is in no run, and stands for the rows before it.
        edges = np.diff(is_in_run[np.maximum(read, 0)], prepend=0)
        if not edges.any():
            return 0
        agreement = np.correlate(np.append(self._errors, np.zeros(_DELAYS)), edges)
        if np.abs(agreement).max() <= _CHANCE * np.sqrt(np.count_nonzero(edges)):
            return 0
        return max(min(run.stop, int(read[-1]) + 1) - run.start for run in runs)

    @cached_property
    def _errors(self) -> Floats:
        """The training labels' one-step errors, in their root mean square, or else 0."""
        task = self._task
        labels = task.labels[: task.training].copy()
        seen = ~np.isnan(labels)
        labels[seen] = linear_targets(labels[seen], task.classes)[0]
        errors = np.nan_to_num(one_step_errors(labels, self._seasons))
        size = float(np.sqrt(np.mean(errors[seen] ** 2)))
        return (errors / size).clip(-_FREAK, _FREAK) if size else errors


def _are_harmless(outages: Sequence[Outage], values: Floats, labelled: int) -> bool:
    """Such are left in, since a stream with gaps of its own shares no work with the others."""
    if any(outage.stop > labelled - _LONG_AGO for outage in outages):
        return False
    if sum(outage.stop - outage.start for outage in outages) > _FEW * labelled:
        return False
    squares = np.diff(values[:labelled]) ** 2
    theirs = sum(squares[outage.start - 1 : outage.stop].sum() for outage in outages)
    return bool(theirs <= _SLIGHT * squares.sum())
