"""Latest values that have no precedent in their stream, and that no label has yet borne out.

A seller's spoiling and real news look alike. So a value is wild only if it is well beyond nearly
all that the stream has done before. It is judged on itself and on earlier values alone.
"""

from dataclasses import replace

import numpy as np

from ..forecasting.arrays import Flags, Floats, Ints
from ..forecasting.compiled import compiled
from ..forecasting.memo import shared
from ..forecasting.one_step import one_step_errors
from ..forecasting.series.staleness import as_stale_as_read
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
    """`None` if the first prediction would read one. Any that only later ones read is a gap.

    The stream is then as stale as its gaps leave it, whatever made them.
    """
    read = task.wanted - stream.staleness
    first_read = int(read[0])
    start = max(min(task.labelled, first_read + 1) - 2 * stream.pace, first_read + 1 - _WINDOW)
    if start >= 3 * _WINDOW:
        rows = shared(_wild_rows, stream.readings, start, int(read.max()) + 1, seasons)
        if len(rows):
            if rows[0] <= first_read:
                return None
            kept = stream.values.copy()
            kept[stream.lags[:, rows]] = np.nan
            stream = replace(stream, values=kept)
    return as_stale_as_read(stream, task)


def _wild_rows(readings: Floats, start: int, stop: int, seasons: tuple[int, ...]) -> Ints:
    skipped = max(0, start - _RECENT_ROWS)
    is_wild = np.zeros(stop - start, np.bool_)
    for values in readings:
        found = _lack_precedent(values[skipped:stop], start - skipped, seasons)
        if skipped and found.any():
            found &= _lack_precedent(values[:stop], start, seasons)
        is_wild |= found
    return start + np.flatnonzero(is_wild)


def _lack_precedent(values: Floats, start: int, seasons: tuple[int, ...]) -> Flags:
    """From `start` on: by their one-step errors, or by their change since a season ago."""
    # Spoiling may have begun a little earlier, and must not be its own precedent.
    earlier = start - _WINDOW
    errors = np.abs(one_step_errors(values, seasons, earlier))
    back = max([rows for rows in seasons if 1 < rows <= earlier // 4] or [_WINDOW])
    changes = np.abs(values[back:] - values[:-back])
    known, usual, _ = _moments(errors[:earlier])
    lasting = _window_sums(errors, _FREAK * usual)
    least = _NEGLIGIBLE * _moments(values[:earlier])[2] if known else np.inf
    is_beyond = np.zeros(len(values) - start, np.bool_)
    for sizes, first in ((errors, 0), (changes, back), (lasting, _WINDOW)):
        is_beyond |= _exceed(sizes[start - first :], sizes[: earlier - first], least)
    return is_beyond


def _exceed(latest: Floats, precedents: Floats, least: float) -> Flags:
    """None does if the precedents are too few to tell, or all 0."""
    count, mean, deviation = _moments(precedents)
    by_chance = mean + _CHANCE * deviation if count >= _WINDOW and mean else np.inf
    is_beyond = latest > max(by_chance, least)
    if np.count_nonzero(is_beyond):
        stretches = min(_STRETCHES, count)
        starts = np.arange(stretches) * count // stretches
        peaks = np.sort(np.maximum.reduceat(precedents[~np.isnan(precedents)], starts))
        is_beyond &= latest > _BEYOND_PRECEDENT * peaks[-1 - _PRECEDENTS]
    return is_beyond


# These two run for every stream in every update, where NumPy's calls would take most of the time.
@compiled
def _moments(values: Floats) -> tuple[int, float, float]:
    """The count, mean and standard deviation of those that are not NaN."""
    count = 0
    total = 0.0
    for row in range(len(values)):
        count += not np.isnan(values[row])
        total += 0.0 if np.isnan(values[row]) else values[row]
    mean = total / max(count, 1)
    squares = 0.0
    for row in range(len(values)):
        squares += 0.0 if np.isnan(values[row]) else (values[row] - mean) ** 2
    return count, mean, (squares / max(count, 1)) ** 0.5


@compiled
def _window_sums(sizes: Floats, most: float) -> Floats:
    """For each row after the first window. A size counts up to `most`, and NaN as 0."""
    totals = np.empty(len(sizes))
    total = 0.0
    for row in range(len(sizes)):
        total += 0.0 if np.isnan(sizes[row]) else min(sizes[row], most)
        totals[row] = total
    sums = np.empty(len(sizes) - _WINDOW)
    for row in range(len(sums)):
        sums[row] = totals[row + _WINDOW] - totals[row]
    return sums
