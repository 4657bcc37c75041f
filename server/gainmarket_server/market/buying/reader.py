"""One order's reading of its streams: as of its time, and without histories that it distrusts."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from sqlalchemy import Connection

from ...alignment.joining import Absence
from ...alignment.listing import Listing
from ...storage import catches
from ...storage.streams import StreamInfo
from ..context import Context
from .as_of import as_it_stood, on_time_only
from .offering import Offering
from .order_form import OrderForm
from .supply import Reading, Supply

# After so many commits, a stream of old times is taken to be replayed in step with the orders.
_COMMITS_OF_A_REPLAY = 3


class StreamReader:
    """Yields each stream as the order may read it, and notes what it did to each."""

    def __init__(
        self,
        context: Context,
        connection: Connection,
        form: OrderForm,
        offering: Offering,
        supply: Supply,
    ) -> None:
        self._connection = connection
        self._form = form
        self._offering = offering
        self._supply = supply
        self._now = context.now()
        as_of = form.terms.as_of
        self._present = self._now if as_of is None else min(as_of, self._now)
        asked = form.terms.live_only
        self._is_live_only = context.settings.live_only if asked is None else asked
        self._distrusted = catches.distrusted_by(connection, form.account_id)
        self._unrecorded: list[int] = []
        self._shortened: dict[int, Absence] = {}
        self._ends: dict[StreamInfo, int] = {}

    def on_sale(self, first: int, last: int, checkpoint: Callable[[], None]) -> Iterator[Listing]:
        terms = self._offering.terms
        readings = [Reading(s, terms[s.id].blur, first, last) for s in self._offering.admitted]
        for stream, listing in self._read(readings, checkpoint):
            is_distrusted = stream.account_id in self._distrusted
            if not (is_distrusted or self._is_live_only):
                yield listing
                continue
            on_time = on_time_only(listing, self._present)
            if len(on_time.series) < len(listing.series):
                self._shortened[stream.id] = Absence.SUSPECT if is_distrusted else Absence.LATE
            yield on_time

    def own(self, first: int, last: int, checkpoint: Callable[[], None]) -> Iterator[Listing]:
        readings = [Reading(stream, 0, first, last) for stream in self._offering.own]
        return (listing for _, listing in self._read(readings, checkpoint))

    def explained(self, absences: Mapping[int, Absence]) -> dict[int, Absence]:
        """Why streams on sale sit the order out, where it is for what was not read of them."""
        explained = {key: self._shortened.get(key, why) for key, why in absences.items()}
        on_sale = self._offering.terms
        return explained | {key: Absence.UNRECORDED for key in self._unrecorded if key in on_sale}

    def hindsight_ends(self) -> dict[int, int]:
        """By id, how far each stream that was read reaches, unless it is sent ahead."""
        last_label = self._form.labels.times[-1]
        # An account with a stream that ends where the labels do has got no further than that.
        current = {
            stream.account_id
            for stream, end in self._ends.items()
            if last_label <= end < self._form.wanted[0]
        }
        return {s.id: end for s, end in self._ends.items() if s.account_id not in current}

    def _read(
        self, readings: Sequence[Reading], checkpoint: Callable[[], None]
    ) -> Iterator[tuple[StreamInfo, Listing]]:
        as_of = self._form.terms.as_of
        listings = self._supply.read(self._connection, readings)
        for (stream, *_), whole in zip(readings, listings, strict=True):
            checkpoint()
            listing = whole if as_of is None else as_it_stood(whole, as_of, self._now)
            if isinstance(listing, Absence):
                self._unrecorded.append(stream.id)
                continue
            if len(listing.series) and not self._is_sent_ahead(listing):
                self._ends[stream] = int(listing.series.times[-1])
            yield stream, listing

    def _is_sent_ahead(self, listing: Listing) -> bool:
        """Whether it has values for some times to predict that have yet to come."""
        wanted = self._form.wanted
        arrivals = listing.arrivals
        end = listing.series.times[-1]
        if end < wanted[0] or not len(arrivals):
            return False
        if arrivals.is_dated[-1]:
            present = self._present if not arrivals.backdated[-1] else arrivals.known_at[-1]
            return bool(end > present)
        # A replay has no clock. Its present is where its latest commit began.
        is_latest = arrivals.versions[-1] == listing.revisions.versions
        is_brought = is_latest.any() or (len(arrivals) > 1 and end > arrivals.ends[-2])
        return len(arrivals) >= _COMMITS_OF_A_REPLAY and bool(is_brought)
