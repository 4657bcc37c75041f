"""From an order's labels and the stored streams to a task, without looking ahead."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import Series

from ..forecasting.arrays import Flags, Floats, Ints
from ..forecasting.memo import shared
from ..forecasting.series.task import SeriesStream, SeriesTask
from .calendar import calendar_of
from .hindsight import HindsightCheck
from .joining import Absence, Join, Joiner
from .leads import LeadFinder
from .levels import on_levels
from .listing import Listing
from .outage_check import OutageCheck
from .timeline import WEEK, Timeline, seasons_of, usual_step
from .wild_values import without_wild_values

# Of what a stream's history claims, the part that its live values must have delivered: for changes
# to that history to be used, and for the stream to be used at all.
_LIVE_WORTH_FOR_CHANGES = 0.75
_LEAST_LIVE_WORTH = 0.4


@dataclass(frozen=True)
class Alignment:
    """A task, and why each of the other streams on sale sits it out, by its key."""

    task: SeriesTask
    absences: Mapping[int, Absence]


def window(timeline: Timeline) -> tuple[int, int]:
    """The first and last times of a series that an order can read."""
    first = int(timeline.times[0])
    last = int(timeline.times[-1])
    return first - (last - first) - 2 * WEEK, last


def align(
    timeline: Timeline,
    labels: Floats,
    *,
    classes: int = 0,
    holidays: str = "",
    on_sale: Iterable[Listing],
    own_streams: Iterable[Series] = (),
    features: Mapping[str, Series] | None = None,
    find_leads: bool = True,
    trusted: Collection[int] = (),
) -> Alignment:
    """Puts the labels and each usable stream on the timeline's grid.

    Args:
        find_leads: A task for an updater needs none.
        trusted: The keys of an updater's streams. Their record was judged for its fit, and is
            judged again only where values have been changed. Their latest values always are.
    """
    on_grid = np.full(len(timeline.rows), np.nan)
    on_grid[timeline.label_rows] = labels
    wanted = timeline.wanted_rows
    ages = wanted - timeline.label_rows[-1]
    calendar = shared(calendar_of, timeline, holidays)
    task = SeriesTask(on_grid, timeline.labelled, wanted, ages, calendar, (), classes=classes)
    aligner = _Aligner(timeline, task, find_leads, set(trusted))
    own = []
    for name, series in (features or {}).items():
        joined = aligner.join(Listing.unblurred(0, series), is_feature=True)
        if isinstance(joined, Absence):
            raise InvalidInputError(
                f"The column {name!r} {joined.value}. Extend it or leave it out.", field="features"
            )
        own.append(joined)
    listed = (aligner.join(Listing.unblurred(0, series)) for series in own_streams)
    own += [stream for stream in listed if isinstance(stream, SeriesStream)]
    usable, absences = aligner.join_trusted(on_sale)
    return Alignment(replace(task, streams=usable, own=aligner.with_leads(own)), absences)


class _Aligner:
    """Puts series on one task's grid."""

    def __init__(
        self, timeline: Timeline, task: SeriesTask, find_leads: bool, trusted: set[int]
    ) -> None:
        self._joiner = Joiner(timeline)
        self._leads = LeadFinder(task) if find_leads else None
        self._task = task
        self._trusted = trusted
        self._seasons = seasons_of(usual_step(timeline.times[: task.labelled]))
        self._hindsight = HindsightCheck(task, self._seasons)
        self._outages = OutageCheck(task, timeline.times, self._seasons)
        self._window = window(timeline)
        self._last_label_time = int(timeline.times[task.labelled - 1])

    def join(self, listing: Listing, *, is_feature: bool = False) -> SeriesStream | Absence:
        """Without its lead. A buyer's feature is taken at its word, and has no outages."""
        listing = listing.between(*self._window)
        if not is_feature:
            listing = self._outages.without_outages(listing)
        plan = self._joiner.join(listing.series.times)
        if isinstance(plan, Absence):
            return plan
        stream = shared(_stream_of, plan, listing, self._last_label_time)
        if stream.lags is plan.places:
            return stream
        # Streams are worked on together if they share these very arrays.
        return replace(stream, lags=plan.places, staleness=plan.staleness)

    def with_leads(self, streams: list[SeriesStream]) -> list[SeriesStream]:
        return self._leads.with_leads(streams) if self._leads else streams

    def join_trusted(
        self, listings: Iterable[Listing]
    ) -> tuple[list[SeriesStream], dict[int, Absence]]:
        """The streams that pass every check, and why each other does not, by its key."""
        streams = []
        records = {}
        absences = {}
        for listing in listings:
            if isinstance(stream := self.join(listing), Absence):
                absences[listing.key] = stream
            else:
                streams.append(stream)
                records[stream.key] = self._as_first_arrived(listing), listing.live_times
        usable = []
        for stream in self.with_leads(streams):
            if trusted := self._if_trusted(stream, *records[stream.key]):
                usable.append(trusted)
            else:
                absences[stream.key] = Absence.SUSPECT
        return usable, absences

    def _as_first_arrived(self, listing: Listing) -> SeriesStream | Absence | None:
        """`None` if no value has changed that a labelled row could read."""
        if not len(listing.originals.between(self._window[0], self._last_label_time)):
            return None
        stream = self.join(listing.between(*self._window).as_first_arrived())
        return stream if isinstance(stream, Absence) else self.with_leads([stream])[0]

    def _if_trusted(
        self, current: SeriesStream, original: SeriesStream | Absence | None, live_times: Ints
    ) -> SeriesStream | None:
        """With its corrections if they are honest, or else as its values first arrived."""
        if isinstance(original, Absence):
            return None
        stream = self._version_to_trust(current, original or current, live_times)
        return stream and without_wild_values(stream, self._task, self._seasons)

    def _version_to_trust(
        self, current: SeriesStream, original: SeriesStream, live_times: Ints
    ) -> SeriesStream | None:
        if original is current and current.key in self._trusted:
            return current
        check = self._hindsight
        is_live = _is_among(original.times[: self._task.labelled], live_times)
        if original is not current:
            is_honest = not check.shows_hindsight(current, original)
            if (
                is_honest
                and check.live_worth(current, original, is_live) >= _LIVE_WORTH_FOR_CHANGES
            ):
                return current
            # The seller has taken back what made the stream worth buying.
            if check.foretells_less(current, original):
                return None
        is_borne_out = check.live_worth(original, original, is_live) >= _LEAST_LIVE_WORTH
        return original if is_borne_out else None


def _stream_of(plan: Join, listing: Listing, last_label_time: int) -> SeriesStream:
    return plan.stream(on_levels(listing, last_label_time))


def _is_among(times: Ints, ordered: Ints) -> Flags:
    """As `np.isin`, but it searches only for the times that are late enough."""
    is_among = np.zeros(len(times), np.bool_)
    if len(ordered):
        late = np.flatnonzero(times >= ordered[0])
        places = ordered.searchsorted(times[late], side="right") - 1
        is_among[late] = ordered[places] == times[late]
    return is_among
