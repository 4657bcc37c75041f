"""A reissued forecast on an order's grid: one view of it for each lead that the order has."""

from dataclasses import replace

import numpy as np

from ..forecasting.series.task import SeriesStream
from .issues import Issues
from .joining import Join
from .levels import on_levels
from .listing import Listing
from .timeline import Timeline

MOST_VIEWS = 25
"""Each costs about as much as a stream. Beyond so many, neighbouring steps share a lead."""


def stream_of_views(plan: Join, listing: Listing, timeline: Timeline, most: int) -> SeriesStream:
    last_label = timeline.labelled - 1
    last_label_time = int(timeline.times[last_label])
    issues = Issues(listing, last_label_time)
    # The first view is of the stream as it stands at the last label, and predicts nothing.
    rows = np.append(last_label, timeline.wanted_rows)
    read = np.maximum.accumulate(timeline.wanted_rows - plan.staleness)
    read = np.append(min(last_label, read[0]), read)
    leads = np.maximum.accumulate(issues.lead_of(plan.times[read]))
    # The last row of each view. Those beyond the stream's end all read its last value.
    lasts = np.flatnonzero(np.append(leads[1:] > leads[:-1], True))
    if len(lasts) > most:
        shared = [run[-1] for run in np.array_split(lasts[1:], max(most - 1, 1))]
        lasts = np.array([lasts[0], *shared][-most:])
    views = []
    has_lead = []
    for lead, last in zip(leads[lasts].tolist(), read[lasts].tolist(), strict=True):
        view = plan.stream(on_levels(issues.at_lead(lead), last_label_time))
        # Later rows have longer leads than this view's, and would seem wild beside it.
        view.readings[:, max(last, last_label) + 1 :] = np.nan
        views.append(view)
        misfits = issues.misfits(plan.times[: len(timeline.rows)], lead)
        has_lead.append(2 * misfits < plan.pace * timeline.step)
    values = np.concatenate([view.values for view in views])
    return replace(
        views[0],
        values=values,
        times=np.tile(plan.times, len(views)),
        lags=np.arange(len(values)).reshape(-1, len(timeline.rows)),
        view_ends=tuple((rows[lasts[:-1]] - last_label).tolist()),
        has_lead=np.array(has_lead),
    )
