"""Streams that are running totals, read as their rise in each step."""

from dataclasses import replace

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Ints
from ..forecasting.series.task import SeriesTask
from .listing import Listing
from .totals import FEWEST_RISES, are_rare, steps_between

# In the blur's standard deviations: a move that blur cannot explain.
_BEYOND_BLUR = 4.5
_RISES_A_RESET = 4
# Blur makes a total seem to fall where it stands still.
_MOST_FALLS = 0.4
# The labels may follow a stream at any delay up to so many rows.
_DELAYS = 48


def as_rises(listing: Listing, task: SeriesTask, times: Ints) -> Listing:
    """A stream that is a total, as its rise in each step, if the training labels follow that more.

    Only blurred values decide it. `times` are those of the task's rows.
    """
    series = listing.series
    values = series.values
    rises = np.diff(values)
    # Most streams show at a glance that they fall as often as they rise.
    if len(rises) < FEWEST_RISES or np.count_nonzero(rises < 0) > _MOST_FALLS * len(rises):
        return listing
    blurs = np.hypot(listing.blurs[1:], listing.blurs[:-1])
    falls = rises < -_BEYOND_BLUR * blurs
    # A flag or a spike falls as often as it rises.
    climbs = np.count_nonzero(rises > _BEYOND_BLUR * blurs)
    if climbs < max(FEWEST_RISES, _RISES_A_RESET * int(falls.sum())):
        return listing
    is_reset = np.abs(values[1:]) < values[:-1] / 2
    if not are_rare(falls & ~is_reset):
        return listing
    # What was counted across a reset is not known.
    steps = steps_between(series.times)[~falls]
    rates = Series(series.times[1:][~falls], rises[~falls] / steps)
    level = Series(rates.times, np.cumsum(rises[~falls])) if are_rare(falls) else series
    if _agreement(rates, task, times) <= _agreement(level, task, times):
        return listing
    return replace(
        listing.only(np.append(False, ~falls)),
        series=rates,
        blurs=blurs[~falls] / steps,
        exact=np.diff(listing.exact)[~falls] / steps,
    )


def _agreement(series: Series, task: SeriesTask, times: Ints) -> float:
    """The size of the correlation of its changes with the training labels', at the best delay."""
    latest = series.times.searchsorted(times[: task.training], side="right") - 1
    read = np.where(latest >= 0, series.values[latest], np.nan)
    changes = np.diff([task.labels[: task.training], read])
    seen = ~np.isnan(changes)
    means = np.nansum(changes, axis=1) / np.maximum(seen.sum(axis=1), 1)
    ours, its = np.where(seen, changes - means[:, None], 0)
    products = np.correlate(np.append(ours, np.zeros(min(_DELAYS, len(ours) // 10))), its)
    return float(np.abs(products).max() / max(np.linalg.norm(its), np.finfo(float).tiny))
