"""A stream on sale in the only form that an order may read: blurred.

Blur is noise that is fixed for each stream and time, of a size that the seller chooses in units of
the stream's one-step error. It is nested as the ladder's noise is, so a value that has had several
sizes of blur is known no better than under the least of them. Every issue of a forecast has
the noise of its time, so a mean of issues has as much as one does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Flags, Floats, Ints
from ..mechanism import KeyedNoise
from .error_scale import ErrorScale
from .record import NO_ARRIVALS, NO_REVISIONS, Arrivals, Revisions

# In one-step errors. Under one noise, a buyer who knew a value would have its correction exactly.
# So a value that has moved this far gets other noise. A nearer one would then be a second look.
_FAR_CORRECTION = 0.5


@dataclass(frozen=True)
class Listing:
    """A stream's values for an order, and what is known of how they arrived.

    Attributes:
        key: The stream's id.
        series: The values, blurred.
        blurs: The standard deviation of each one's blur.
        exact: The values as stored. Only the search for copies, after the sale, may read them.
        revisions, arrivals: Its record.
    """

    key: int
    series: Series
    blurs: Floats
    exact: Floats
    revisions: Revisions = NO_REVISIONS
    arrivals: Arrivals = NO_ARRIVALS

    @classmethod
    def unblurred(cls, key: int, series: Series) -> "Listing":
        return cls(key, series, np.zeros(len(series)), series.values)

    def between(self, first: int, last: int) -> "Listing":
        """A view of the times from `first` to `last`, both included."""
        times = self.series.times
        if len(times) and first <= times[0] and times[-1] <= last:
            return self
        rows = slice(times.searchsorted(first), times.searchsorted(last, side="right"))
        return self._rows(rows, self.revisions.between(first, last))

    def only(self, is_kept: Flags) -> "Listing":
        places = self.series.times.searchsorted(self.revisions.times)
        return self._rows(is_kept, self.revisions.only(is_kept[places]))

    def without_record(self) -> "Listing":
        return Listing(self.key, self.series, self.blurs, self.exact)

    def with_values(self, earlier: Revisions) -> "Listing":
        """With these, of which each time has one at most. A gap's time is left out."""
        if not len(earlier):
            return self
        places = self.series.times.searchsorted(earlier.times)
        values = self.series.values.copy()
        values[places] = earlier.values
        exact = self.exact.copy()
        exact[places] = earlier.exact
        listing = replace(self, series=Series(self.series.times, values), exact=exact)
        return listing.only(~np.isnan(values))

    def undone(self, is_undone: Flags) -> "Listing":
        """As if the marked revisions had not been made. They must be the latest of their times."""
        earlier = replace(self, revisions=self.revisions.only(~is_undone))
        return earlier.with_values(self.revisions.earliest(is_undone))

    def uncorrected(self) -> "Listing":
        """With each value as it was before its first correction."""
        return self.with_values(self.revisions.earliest(~self.revisions.is_reissue))

    def followed_by(self, later: "Listing") -> "Listing":
        return Listing(
            self.key,
            Series.joined([self.series, later.series]),
            np.append(self.blurs, later.blurs),
            np.append(self.exact, later.exact),
            self.revisions.followed_by(later.revisions),
            later.arrivals,
        )

    def _rows(self, rows: slice | Flags, revisions: Revisions) -> "Listing":
        series = Series(self.series.times[rows], self.series.values[rows])
        return Listing(
            self.key, series, self.blurs[rows], self.exact[rows], revisions, self.arrivals
        )


class Blur:
    """One market's blur. Its noise is independent of the ladder's."""

    def __init__(self, secret: bytes) -> None:
        self._noise = KeyedNoise(b"blur " + secret)
        self._noise_of_corrections = KeyedNoise(b"corrected " + secret)

    def apply(
        self,
        listing: Listing,
        size: float,
        scale: ErrorScale,
        borrowed_keys: Sequence[Sequence[int]] = (),
    ) -> Listing:
        """The listing, which is unblurred, with its blur.

        Args:
            size: In one-step errors.
            borrowed_keys: Pairs of a time, and the stream whose noise this one has up to then.
        """
        times = listing.series.times
        if not size or not len(times):
            return listing
        blurs = size * scale.at(times)
        noise = np.empty(len(times))
        start = 0
        for last_time, key in (*borrowed_keys, (times[-1], listing.key)):
            rows = slice(start, max(start, int(times.searchsorted(last_time, side="right"))))
            noise[rows] = self._noise.gaussian_by_time(key, times[rows], blurs[rows])
            start = rows.stop
        revisions = listing.revisions
        if not len(revisions):
            return replace(listing, series=Series(times, listing.exact + noise), blurs=blurs)
        places = times.searchsorted(revisions.times)
        is_last = np.append(places[1:] != places[:-1], True)
        far = _far_corrections(listing, places, is_last, scale)
        # The noise of the value that each revision brought, and then of the one that it replaced.
        brought = noise[places]
        brought[far] = self._noise_of_corrections.gaussian_by_time(
            listing.key, times[places[far]], blurs[places[far]]
        )
        replaced = np.where(np.roll(is_last, 1), noise[places], np.roll(brought, 1))
        noise[places[is_last]] = brought[is_last]
        return replace(
            listing,
            series=Series(times, listing.exact + noise),
            blurs=blurs,
            revisions=replace(revisions, values=revisions.exact + replaced),
        )


def _far_corrections(listing: Listing, places: Ints, is_last: Flags, scale: ErrorScale) -> Flags:
    """Which revisions are corrections that took a value far from what it was before any.

    Args:
        places: Each revision's row in the listing.
        is_last: Whether it is the latest of its time.
    """
    revisions = listing.revisions
    is_correction = ~revisions.is_reissue
    originals = revisions.earliest(is_correction)
    before = np.full(len(listing.exact), np.nan)
    before[listing.series.times.searchsorted(originals.times)] = originals.exact
    brought = np.where(is_last, listing.exact[places], np.roll(revisions.exact, -1))
    is_far: Flags = np.abs(brought - before[places]) > _FAR_CORRECTION * scale.at(revisions.times)
    return is_correction & is_far
