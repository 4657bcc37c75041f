"""From an order's labels and the stored streams to a task, without looking ahead."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import Series

from ..forecasting.arrays import Floats
from ..forecasting.series.task import SeriesStream, SeriesTask
from .calendar import calendar_of
from .joining import Absence, Joiner
from .leads import LeadFinder
from .listing import Listing
from .timeline import WEEK, Timeline


@dataclass(frozen=True)
class Alignment:
    """A task, and how many streams on sale sit it out for each reason."""

    task: SeriesTask
    absences: Counter[Absence]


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
) -> Alignment:
    """A task for a kept ladder needs no leads, which cost more than all the rest."""
    on_grid = np.full(len(timeline.rows), np.nan)
    on_grid[timeline.label_rows] = labels
    wanted = timeline.wanted_rows
    ages = wanted - timeline.label_rows[-1]
    calendar = calendar_of(timeline, holidays)
    task = SeriesTask(on_grid, timeline.labelled, wanted, ages, calendar, (), classes=classes)
    joiner = Joiner(timeline)
    leads = LeadFinder(task) if find_leads else None
    readable = window(timeline)

    def join(listing: Listing) -> SeriesStream | Absence:
        listing = listing.between(*readable)
        plan = joiner.join(listing.series.times)
        if isinstance(plan, Absence):
            return plan
        stream = plan.stream(listing)
        return replace(stream, lead=leads.lead(stream.values[stream.lags[-1]]) if leads else 0)

    own = []
    for name, series in (features or {}).items():
        if isinstance(joined := join(Listing.unblurred(0, series)), Absence):
            raise InvalidInputError(
                f"The column {name!r} {joined.value}. Extend it or leave it out.", field="features"
            )
        own.append(joined)
    listed = (join(Listing.unblurred(0, series)) for series in own_streams)
    own += [stream for stream in listed if isinstance(stream, SeriesStream)]
    offered = [join(listing) for listing in on_sale]
    usable = [stream for stream in offered if isinstance(stream, SeriesStream)]
    absences = Counter(why for why in offered if isinstance(why, Absence))
    return Alignment(replace(task, streams=usable, own=own), absences)
