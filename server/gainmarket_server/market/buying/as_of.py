"""A stream as an order may read it: as it stood at some time, and perhaps only what came on time.

An order as of some time reads what any order would have then, and its gain is measured with the
stream just as stale. So the buyer pays for what it gets, whatever time it names.
"""

from dataclasses import replace

import numpy as np

from ...alignment.joining import Absence
from ...alignment.listing import Listing
from ...alignment.timeline import usual_step

_START_OF_TIME = np.iinfo(np.int64).min


def as_it_stood(listing: Listing, as_of: int, now: int) -> Listing | Absence:
    """By what had arrived then. Before the market had the stream, by its seller's issue times.

    Where there are none, only the values' own times tell what was known.
    """
    arrivals = listing.arrivals
    count = 0
    if len(arrivals) and as_of <= now:
        # Replicas' clocks may differ, and no commit arrived before an earlier one.
        count = int(np.maximum.accumulate(arrivals.times).searchsorted(as_of, side="right"))
        if not count and not arrivals.versions[0]:
            return Absence.UNRECORDED
        if not count and (claims := np.flatnonzero(arrivals.backdated)).size:
            made = claims[arrivals.known_at[claims] <= as_of]
            if not made.size:
                # Its seller says that none of them had been issued.
                as_of = min(
                    as_of, int(arrivals.ends[claims[0] - 1]) if claims[0] else _START_OF_TIME
                )
            count = int(made.max(initial=-1)) + 1
    if not count:
        return listing.between(_START_OF_TIME, as_of)
    then = listing.between(int(arrivals.starts[count - 1]), int(arrivals.ends[count - 1]))
    then = then.undone(then.revisions.versions > arrivals.versions[count - 1])
    return replace(then, arrivals=arrivals.first(count))


def on_time_only(listing: Listing, now: int) -> Listing:
    """Without the values and the changes that came later than the stream's usual delay allows."""
    arrivals = listing.arrivals
    times = listing.series.times
    if not len(arrivals) or len(times) < 2:
        return listing.only(np.zeros(len(times), np.bool_))
    delay = arrivals.usual_delay(usual_step(times), now)
    listing = listing.only(arrivals.arrival_of(times) <= times + delay)
    revisions = listing.revisions
    replaced_at = arrivals.times[arrivals.number_of(revisions.versions)]
    return listing.undone(replaced_at > revisions.times + delay)
