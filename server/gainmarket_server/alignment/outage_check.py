"""A stream's outages as gaps, so that they are neither read nor billed as values.

Outages are found in the blurred values alone. So they tell a buyer nothing that blur hides.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Flags, Floats, Ints
from ..forecasting.design import linear_targets
from ..forecasting.memo import shared
from ..forecasting.one_step import one_step_errors
from ..forecasting.series.task import SeriesTask
from .listing import Listing
from .outages import find_outages

# The labels may follow a stream's stops at any delay up to so many rows.
_DELAYS = 48
# In standard errors. One error counts only so far, so that no lone freak can reach the bar.
_CHANCE = 4.5
_FREAK = 4.0


class OutageCheck:
    """Takes the outages out of streams, for one task.

    A meter that fails and a machine that stops look alike, and only the labels can tell them apart.
    So a stream keeps such runs as values if the training labels have followed them.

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
        if not outages:
            return listing
        labelled = series.times.searchsorted(self._times[self._task.labelled - 1], side="right")
        is_out = np.zeros(len(series), np.bool_)
        for start, found, stop in outages:
            # A past row reads an outage's first values, as a live order would have then.
            is_out[start if stop >= labelled else found : stop] = True
        if self._labels_follow(series.times, is_out):
            return listing
        kept = ~is_out
        return replace(
            listing,
            series=Series(series.times[kept], series.values[kept]),
            blurs=listing.blurs[kept],
            exact=listing.exact[kept],
        )

    def _labels_follow(self, times: Ints, is_out: Flags) -> bool:
        """Whether the training labels jump where the runs begin, and back where they end."""
        latest = times.searchsorted(self._times[: self._task.training], side="right")
        edges = np.diff(np.append(False, is_out)[latest].astype(np.float64), prepend=0)
        if not edges.any():
            return False
        agreement = np.correlate(np.append(self._errors, np.zeros(_DELAYS)), edges)
        return bool(np.abs(agreement).max() > _CHANCE * np.sqrt(np.count_nonzero(edges)))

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
