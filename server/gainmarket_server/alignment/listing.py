"""A stream on sale in the only form that an order may read: blurred.

Blur is noise that is fixed for each stream and time, of a size that the seller chooses in units of
the stream's one-step error. It is nested as the ladder's noise is, so a value that has had several
sizes of blur is known no better than under the least of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Floats, Ints
from ..mechanism import KeyedNoise
from .error_scale import ErrorScale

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
        originals: For each value that was changed later, the one that arrived first, blurred
            as it was. NaN if a gap was filled.
        live_times: Those of the values that were the stream's latest when they arrived.
    """

    key: int
    series: Series
    blurs: Floats
    exact: Floats
    originals: Series = field(default_factory=lambda: Series.joined([]))
    live_times: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    @classmethod
    def unblurred(cls, key: int, series: Series) -> "Listing":
        return cls(key, series, np.zeros(len(series)), series.values)

    def between(self, first: int, last: int) -> "Listing":
        """A view of the times from `first` to `last`, both included."""

        def within(times: Ints) -> slice:
            return slice(times.searchsorted(first), times.searchsorted(last, side="right"))

        times = self.series.times
        if len(times) and first <= times[0] and times[-1] <= last:
            return self
        rows = within(times)
        return Listing(
            self.key,
            Series(times[rows], self.series.values[rows]),
            self.blurs[rows],
            self.exact[rows],
            self.originals.between(first, last),
            self.live_times[within(self.live_times)],
        )

    def as_first_arrived(self) -> "Listing":
        """With every recorded change undone."""
        values = self.series.values.copy()
        values[self.series.times.searchsorted(self.originals.times)] = self.originals.values
        exact = self.exact + (values - self.series.values)
        kept = ~np.isnan(values)
        series = Series(self.series.times[kept], values[kept])
        return Listing(self.key, series, self.blurs[kept], exact[kept], live_times=self.live_times)

    def followed_by(self, later: "Listing") -> "Listing":
        return Listing(
            self.key,
            Series.joined([self.series, later.series]),
            np.append(self.blurs, later.blurs),
            np.append(self.exact, later.exact),
            Series.joined([self.originals, later.originals]),
            np.append(self.live_times, later.live_times),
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
        originals = listing.originals
        if not len(originals):
            return replace(listing, series=Series(times, listing.exact + noise), blurs=blurs)
        changed = times.searchsorted(originals.times)
        of_originals = noise[changed]
        distances = np.abs(listing.exact[changed] - originals.values)
        far = changed[distances > _FAR_CORRECTION * scale.at(originals.times)]
        noise[far] = self._noise_of_corrections.gaussian_by_time(
            listing.key, times[far], blurs[far]
        )
        return replace(
            listing,
            series=Series(times, listing.exact + noise),
            blurs=blurs,
            originals=Series(originals.times, originals.values + of_originals),
        )
