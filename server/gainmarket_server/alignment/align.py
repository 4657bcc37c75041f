"""From an order's labels and the stored streams to a task, without looking ahead."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import Series

from ..forecasting.arrays import Floats
from ..forecasting.memo import shared
from ..forecasting.series.task import SeriesStream, SeriesTask
from ..forecasting.task import MIN_LABELS
from .calendar import calendar_of
from .hindsight import HindsightCheck
from .issues import is_reissued
from .joining import Absence, Join, Joiner
from .leads import LeadFinder
from .levels import on_levels
from .listing import Listing
from .outage_check import OutageCheck
from .record import Arrivals
from .stream_totals import as_rises
from .timeline import WEEK, Timeline, seasons_of, usual_step
from .totals import RunningTotal
from .views import MOST_VIEWS, stream_of_views
from .wild_values import without_wild_values

# Of what a stream's history claims, the part that its live values must have delivered: for changes
# to that history to be used, and for the stream to be used at all.
_LIVE_WORTH_FOR_CHANGES = 0.75
_LEAST_LIVE_WORTH = 0.4


@dataclass(frozen=True)
class Alignment:
    """A task, and why each of the other streams on sale sits it out, by its key.

    `caught` has those whose live values fell short of their history, and whether beyond doubt.
    """

    task: SeriesTask
    absences: Mapping[int, Absence]
    caught: Mapping[int, bool] = field(default_factory=dict)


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
    ceiling: float = np.inf,
    total: RunningTotal | None = None,
    on_sale: Iterable[Listing],
    own_streams: Iterable[Listing] = (),
    features: Mapping[str, Series] | None = None,
    find_leads: bool = True,
    trusted: Collection[int] = (),
    most_views: int = MOST_VIEWS,
) -> Alignment:
    """Puts the labels and each usable stream on the timeline's grid.

    Args:
        find_leads: A task for an updater needs none.
        trusted: The keys of an updater's streams. Their record was judged for its fit, and is
            judged again only where values have been changed. Their latest values always are.
        most_views: At how many leads each forecast that is reissued may be read.
    """
    on_grid = np.full(len(timeline.rows), np.nan)
    on_grid[timeline.label_rows] = labels
    wanted = timeline.wanted_rows
    ages = wanted - timeline.label_rows[-1]
    calendar = shared(calendar_of, timeline, holidays)
    task = SeriesTask(on_grid, timeline.labelled, wanted, ages, calendar, (), classes=classes)
    task = replace(task, ceiling=ceiling, periods=total.periods(timeline.times) if total else None)
    if len(labels) < MIN_LABELS:
        on_sale = ()
    # Streams are checked against what they would be used to explain.
    flows = replace(task, labels=task.flows, periods=None) if total else task
    aligner = _Aligner(timeline, flows, find_leads, set(trusted), most_views)
    own = []
    for name, series in (features or {}).items():
        joined = aligner.join(Listing.unblurred(0, series), is_feature=True)
        if isinstance(joined, Absence):
            raise InvalidInputError(
                f"The column {name!r} {joined.value}. Extend it or leave it out.", field="features"
            )
        own.append(joined)
    listed = (aligner.join(replace(listing, key=0)) for listing in own_streams)
    own += [stream for stream in listed if isinstance(stream, SeriesStream)]
    usable, absences = aligner.join_trusted(on_sale)
    task = replace(task, streams=usable, own=aligner.with_leads(own))
    return Alignment(task, absences, aligner.caught)


class _Aligner:
    """Puts series on one task's grid."""

    def __init__(
        self,
        timeline: Timeline,
        task: SeriesTask,
        find_leads: bool,
        trusted: set[int],
        most_views: int,
    ) -> None:
        self.caught: dict[int, bool] = {}
        self._timeline = timeline
        self._most_views = most_views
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
        if not is_reissued(listing):
            listing = as_rises(listing, self._task, self._timeline.times)
        plan = self._joiner.join(listing.series.times)
        if isinstance(plan, Absence):
            return plan
        if is_reissued(listing):
            return stream_of_views(plan, listing, self._timeline, self._most_views)
        stream = shared(_stream_of, plan, listing.without_record(), self._last_label_time)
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
                records[stream.key] = self._uncorrected(listing), listing.arrivals
        usable = []
        for stream in self.with_leads(streams):
            if trusted := self._if_trusted(stream, *records[stream.key]):
                usable.append(trusted)
            else:
                absences[stream.key] = Absence.SUSPECT
        return usable, absences

    def _uncorrected(self, listing: Listing) -> SeriesStream | Absence | None:
        """`None` if no value has been corrected that a labelled row could read."""
        revisions = listing.revisions.between(self._window[0], self._last_label_time)
        if not len(revisions) or revisions.is_reissue.all():
            return None
        stream = self.join(listing.between(*self._window).uncorrected())
        return stream if isinstance(stream, Absence) else self.with_leads([stream])[0]

    def _if_trusted(
        self, current: SeriesStream, original: SeriesStream | Absence | None, arrivals: Arrivals
    ) -> SeriesStream | None:
        """With its corrections if they are honest, or else as its values first arrived."""
        if isinstance(original, Absence):
            return None
        stream = self._version_to_trust(current, original or current, arrivals)
        return stream and without_wild_values(stream, self._task, self._seasons)

    def _version_to_trust(
        self, current: SeriesStream, original: SeriesStream, arrivals: Arrivals
    ) -> SeriesStream | None:
        if original is current and current.key in self._trusted:
            return current
        check = self._hindsight
        is_live = arrivals.are_live(original.times[: self._task.labelled])
        if original is not current:
            is_honest = not check.shows_hindsight(current, original)
            if (
                is_honest
                and check.live_worth(current, original, is_live).part >= _LIVE_WORTH_FOR_CHANGES
            ):
                return current
            # The seller has taken back what made the stream worth buying.
            if check.foretells_less(current, original):
                return None
        worth = check.live_worth(original, original, is_live)
        if worth.part >= _LEAST_LIVE_WORTH:
            return original
        self.caught[original.key] = bool(worth.is_proven)
        return None


def _stream_of(plan: Join, listing: Listing, last_label_time: int) -> SeriesStream:
    return plan.stream(on_levels(listing, last_label_time))
