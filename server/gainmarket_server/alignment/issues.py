"""A forecast that is reissued, read at the leads that an order has.

A value's *lead* is how long before its time it became known. A later issue is a better one, so a
past row must read the issue that was as far from its time as the live order's is from its own.
"""

from dataclasses import replace

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Floats, Ints, fixed_normals
from .listing import Listing
from .timeline import usual_step

# History is made as poor as an early issue once so many values show how poor that is. They must be
# of a stream that has been reissued so many times, in this part of its values.
_FEWEST_EXAMPLES = 24
_FEWEST_REISSUES = 3
_LEAST_REISSUED = 0.25


def is_reissued(listing: Listing) -> bool:
    return bool(len(listing.revisions) and listing.revisions.is_reissue.any())


class Issues:
    """The issues of a stream that has been reissued.

    Args:
        last_label_time: The order is placed no earlier than this.
    """

    def __init__(self, listing: Listing, last_label_time: int) -> None:
        revisions = listing.revisions
        arrivals = listing.arrivals
        reissued = np.unique(revisions.times[revisions.is_reissue])
        # Their corrections count too, or one could pass for the issue before the next.
        self._revisions = revisions.only(np.isin(revisions.times, reissued))
        self._listing = listing.without_record()
        self._last_label_time = last_label_time
        self._reissued = reissued
        self._commits = arrivals.known_at
        self._replaced_at = self._commits[arrivals.number_of(self._revisions.versions)]
        self._reissues = np.unique(self._replaced_at[self._revisions.is_reissue])
        # A row may read as late as its own order could have. That brings its lead nearer to the
        # live one, if the latest issue is no longer new.
        self._age = 0
        if arrivals.is_dated[-1] and len(self._reissues) > 1:
            age = last_label_time - int(self._commits[-1])
            self._age = int(np.clip(age, 0, usual_step(self._reissues) // 2))

    def lead_of(self, times: Ints) -> Ints:
        """In the live order."""
        leads: Ints = times - self._commits[-1]
        return leads

    def at_lead(self, lead: int) -> Listing:
        """Each value as it stood so long before its time, or as first issued if that was later."""
        is_later = self._replaced_at > self._revisions.times - lead + self._age
        earlier = self._revisions.earliest(is_later)
        times = self._listing.series.times
        places = times.searchsorted(earlier.times)
        values = self._listing.series.values.copy()
        values[places] = earlier.values
        if np.isnan(earlier.values).any():
            values = _carried(values)
        self._spoil_history(values, lead)
        return replace(self._listing, series=Series(times, values))

    def misfits(self, times: Ints, lead: int) -> Ints:
        """How far from this lead the issue is that `at_lead` reads for each of these times."""
        latest = self._commits.searchsorted(times - lead + self._age, side="right") - 1
        misfits: Ints = np.abs(times - self._commits[np.maximum(latest, 0)] - lead)
        return misfits

    def _spoil_history(self, values: Floats, lead: int) -> None:
        """Give the values from before the first reissue the errors that this lead has since had.

        Their own lead is unknown. They are mostly last issues or outcomes, and would flatter.
        """
        series = self._listing.series
        history = int(series.times.searchsorted(self._reissued[0]))
        first = max(self._reissued[0], self._reissues[0] + lead)
        rows = slice(*series.times.searchsorted([first, self._last_label_time + 1]))
        last, early = series.values[rows], values[rows]
        is_habit = len(self._reissues) >= _FEWEST_REISSUES
        is_habit &= len(self._reissued) >= _LEAST_REISSUED * (len(series) - history)
        if not (history and is_habit and len(last) >= _FEWEST_EXAMPLES and np.ptp(last)):
            return
        line = np.polynomial.Polynomial.fit(last, early, 1)
        # Each repeat has a sign of its own, so that the errors make no season.
        repeats, places = np.divmod(np.arange(history), len(last))
        signs = np.sign(fixed_normals(int(repeats[-1]) + 1))[repeats]
        values[:history] = line(values[:history]) + signs * (early - line(last))[places]


def _carried(values: Floats) -> Floats:
    """With the value before in each gap. The first must be none."""
    carried: Floats = values[
        np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))
    ]
    return carried
