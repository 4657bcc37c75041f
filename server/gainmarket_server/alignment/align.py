"""From an order's labels and the stored streams to the mechanism's task, without looking ahead."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import Series

from ..forecasting.arrays import Floats
from ..forecasting.task import check_labels
from ..mechanism import Stream, Task
from .joining import Absence, Joiner
from .leads import LeadFinder
from .timeline import WEEK, Timeline


@dataclass(frozen=True)
class Alignment:
    task: Task
    absences: Counter[Absence]


def window(timeline: Timeline) -> tuple[int, int]:
    """The first and last times of a series that an order can read."""
    first, last = int(timeline.times[0]), int(timeline.times[-1])
    return first - (last - first) - 2 * WEEK, last


def align(
    timeline: Timeline,
    labels: Floats,
    *,
    classes: int = 0,
    on_sale: Iterable[tuple[int, Series]],
    own_streams: Iterable[Series] = (),
    features: Mapping[str, Series] | None = None,
) -> Alignment:
    """`on_sale` pairs each stream's id with its series."""
    check_labels(labels)
    joiner, readable = Joiner(timeline), window(timeline)
    leads = LeadFinder(timeline, labels, classes)

    def join(series: Series, key: int = 0) -> Stream | Absence:
        series = series.between(*readable)
        plan = joiner.join(series.times)
        if isinstance(plan, Absence):
            return plan
        stream = plan.stream(key, series.values)
        if (lead := leads.lead(stream.freshest)) in plan.delays:
            return stream
        plan = joiner.join(series.times, lead)
        return plan if isinstance(plan, Absence) else plan.stream(key, series.values)

    own = []
    for name, series in (features or {}).items():
        if isinstance(joined := join(series), Absence):
            raise InvalidInputError(
                f"column {name!r} {joined.value}; extend it or leave it out", field="features"
            )
        own.append(joined)
    own += [stream for stream in map(join, own_streams) if isinstance(stream, Stream)]
    offered = [join(series, key) for key, series in on_sale]
    history = joiner.history(labels)
    if classes:
        codes = range(int(classes == 2), classes)
        history = np.vstack([np.where(np.isnan(history), np.nan, history == c) for c in codes])
    usable = [stream for stream in offered if isinstance(stream, Stream)]
    calendar = timeline.calendar()
    if not classes and len(trend := timeline.trend(labels)):
        calendar = np.vstack([calendar, trend])
    task = Task(labels, len(timeline.times), usable, calendar, history, own, classes)
    return Alignment(task, Counter(why for why in offered if isinstance(why, Absence)))
