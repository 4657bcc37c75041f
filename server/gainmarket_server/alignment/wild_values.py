"""Latest values that have no precedent in their stream, and that no label has yet borne out.

A seller's spoiling and real news look alike. So a value is wild only if it is well beyond nearly
all that the stream has done before. It is judged on itself and on earlier values alone.
"""

from dataclasses import replace

import numpy as np

from ..forecasting.arrays import Flags, Floats
from ..forecasting.one_step import one_step_errors
from ..forecasting.series.task import SeriesStream, SeriesTask

# Values are judged against so many rows. Only those that fail are judged against the whole history.
_RECENT_ROWS = 1024
# Errors are also summed over so many rows, which shows milder spoiling that lasts. One freak must
# not fill that window, so each error there is held to so many usual ones.
_WINDOW = 24
_FREAK = 5
# A value is wild if it passes, by this factor, the peaks of all but two stretches of the history. A
# lower factor would more often drop a stream on the very day when it has news.
_BEYOND_PRECEDENT = 1.4
_PRECEDENTS = 2
_STRETCHES = 64
# In standard deviations. A short history has seen too little for its peaks to be a bound.
_CHANCE = 6
# In standard deviations of the stream. So small a surprise can do a forecast little harm.
_NEGLIGIBLE = 0.25


def without_wild_values(
    stream: SeriesStream, task: SeriesTask, seasons: tuple[int, ...]
) -> SeriesStream | None:
    """`None` if the first prediction would read one. Any that only later ones read is a gap."""
    read = task.wanted - stream.staleness
    first_read = int(read[0])
    start = max(min(task.labelled, first_read + 1) - 2 * stream.pace, first_read + 1 - _WINDOW)
    if start < 3 * _WINDOW:
        return stream
    stop = int(read.max()) + 1
    is_wild = np.zeros(stop - start, np.bool_)
    for reading in stream.lags:
        values = stream.values[reading[:stop]]
        skipped = max(0, start - _RECENT_ROWS)
        found = _lack_precedent(values[skipped:], start - skipped, seasons)
        if skipped and found.any():
            found &= _lack_precedent(values, start, seasons)
        is_wild |= found
    rows = start + np.flatnonzero(is_wild)
    if not len(rows):
        return stream
    if rows[0] <= first_read:
        return None
    kept = stream.values.copy()
    kept[stream.lags[:, rows]] = np.nan
    return replace(stream, values=kept)


def _lack_precedent(values: Floats, start: int, seasons: tuple[int, ...]) -> Flags:
    """From `start` on: by their one-step errors, or by their change since a season ago."""
    # Spoiling may have begun a little earlier, and must not be its own precedent.
    earlier = start - _WINDOW
    errors = np.abs(one_step_errors(values, seasons, earlier))
    back = max([rows for rows in seasons if 1 < rows <= earlier // 4] or [_WINDOW])
    changes = np.abs(np.append(np.full(back, np.nan), values[back:] - values[:-back]))
    known = errors[:earlier][~np.isnan(errors[:earlier])]
    held_in = np.minimum(np.nan_to_num(errors), _FREAK * known.mean() if len(known) else 0)
    totals = np.cumsum(held_in)
    lasting = np.append(np.full(_WINDOW, np.nan), totals[_WINDOW:] - totals[:-_WINDOW])
    least = _NEGLIGIBLE * float(np.nanstd(values[:earlier])) if len(known) else np.inf
    beyond = [
        sizes[start:] > max(_bound(sizes[:earlier]), least) for sizes in (errors, changes, lasting)
    ]
    is_beyond: Flags = np.any(beyond, axis=0)
    return is_beyond


def _bound(sizes: Floats) -> float:
    """`inf` if they are too few to tell, or all 0."""
    sizes = sizes[~np.isnan(sizes)]
    if len(sizes) < _WINDOW or not sizes.any():
        return np.inf
    stretches = min(_STRETCHES, len(sizes))
    peaks = np.sort(np.maximum.reduceat(sizes, np.arange(stretches) * len(sizes) // stretches))
    beyond_peaks = _BEYOND_PRECEDENT * float(peaks[-1 - _PRECEDENTS])
    return max(beyond_peaks, float(sizes.mean() + _CHANCE * sizes.std()))
