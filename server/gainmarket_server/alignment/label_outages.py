"""Labels that are no readings: outages, stock-outs, and zeros from before a sensor existed."""

from datetime import tzinfo

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Flags, Ints
from ..forecasting.task import can_fit
from .expectation import slots_of, usually_zero
from .holidays import holiday_days
from .outages import find_outages
from .timeline import DAY, wall_clock

# Zeros that have gone on for this long or this part of the history, and for longer than any outage
# before them, are the series' end.
_LONGEST_OPEN = 14 * DAY
_LARGEST_OPEN = 0.2
# Zeros at the start are from before the series began if they outlast any later run so many times.
_BEYOND_LATER_RUNS = 3


def label_outages(labels: Series, zone: tzinfo, holidays: str) -> Flags:
    """Mark the labels to leave out. None are, unless enough would remain to fit on."""
    values = labels.values
    is_out = np.zeros(len(values), np.bool_)
    starts, stops = _runs(values == 0)
    first = int(stops[0]) if len(starts) and starts[0] == 0 else 0
    is_out[first:] = _filled(Series(labels.times[first:], values[first:]), zone, holidays)
    starts, stops = _runs((values[first:] == 0) & ~is_out[first:])
    is_out[:first] = first >= _BEYOND_LATER_RUNS * (stops - starts).max(initial=1)
    return is_out & can_fit(values[~is_out])


def _filled(labels: Series, zone: tzinfo, holidays: str) -> Flags:
    times = labels.times
    is_out = np.zeros(len(labels), np.bool_)
    # A stuck reading cannot be told from a price or a setting that has stayed put.
    outages = [outage for outage in find_outages(labels) if outage.fill is not None]
    if not outages:
        return is_out
    for outage in outages:
        is_out[outage.start : outage.stop] = True
    is_zero = labels.values == 0
    is_due = usually_zero(is_zero, slots_of(times))
    if holidays:
        days = wall_clock(times, zone) // DAY
        is_due |= np.isin(days, holiday_days(holidays, int(days.min()), int(days.max())))
    is_odd = is_out & ~(is_zero & is_due)
    # Zeros that did not stand out show for how long the series may rest there by itself.
    starts, stops = _runs(is_zero & ~is_due & ~is_out)
    natural = np.sort(stops - starts)[-2] if len(starts) > len(outages) + 1 else 0
    longest = min(_LONGEST_OPEN, _LARGEST_OPEN * float(times[-1] - times[0]))
    for start, stop in zip(*_runs(is_out), strict=True):
        span = int(times[stop - 1] - times[start])
        has_ended = stop == len(times) and is_zero[-1] and span > longest
        if has_ended or np.count_nonzero(is_odd[start:stop]) <= 2 * natural:
            is_out[start:stop] = False
        longest = max(longest, span)
    return is_out


def _runs(flags: Flags) -> tuple[Ints, Ints]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2]
