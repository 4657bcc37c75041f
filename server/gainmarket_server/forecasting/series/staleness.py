"""Gaps that a prediction would read, turned into staleness.

Gain is measured on past rows, which imitate a prediction's staleness but know nothing of its gaps.
Without this, a step would be billed for a value that it does not get.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Flags
from .task import SeriesStream, SeriesTask

# Past rows meet gaps that are this common too, so the gain already allows for them.
_HABITUAL = 0.1


def as_stale_as_read(stream: SeriesStream, task: SeriesTask) -> SeriesStream:
    """Each row to predict that would read a gap falls back to the last value before that gap."""
    read = task.wanted - stream.staleness
    # Of a stream's views, only the last has every row.
    is_missing = np.isnan(stream.readings[-1])
    if stream.lead > stream.staleness.min():
        is_unsent = is_missing | _is_carried(stream)
        if is_unsent[is_unsent.argmin() : task.labelled].mean() < _HABITUAL:
            telling = np.clip(task.wanted - stream.lead, 0, read)
            lacks_lead = is_unsent[telling] & (telling < read)
            if lacks_lead.any():
                read = np.where(lacks_lead, telling, read)
                is_missing = is_unsent
    if not is_missing[read].any():
        return stream
    present = np.append(0, np.flatnonzero(~is_missing))
    read = present[present.searchsorted(read, side="right") - 1]
    return replace(stream, staleness=task.wanted - read)


def _is_carried(stream: SeriesStream) -> Flags:
    """The rows in which an older value stands in for the one that was due."""
    times = stream.times[: len(stream.freshest)]
    return np.append(False, (times[1:] == times[:-1]) & (stream.pace == 1))
