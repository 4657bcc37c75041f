"""A horizon, turned into the times to predict."""

from datetime import timedelta, tzinfo
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from ...errors import InvalidInputError
from ..tables import from_micros, to_micros
from .choice import find_rhythm
from .even import Even
from .fit import Mask, Rhythm

Horizon = int | str | timedelta
"""A number of the labels' own steps, or a length of time such as "6h", or "tomorrow"."""

TOMORROW = "tomorrow"
"""The horizon of the next calendar day. The market finds its times, since it needs a clock."""

# In steps. It keeps a mistyped horizon from filling the client's memory with times.
_LONGEST_HORIZON = 1_000_000
# A length is covered by trying this many steps, then twice as many, and so on.
_FIRST_TRY = 32


def times_ahead(index: pd.DatetimeIndex, has_value: Mask, horizon: Horizon) -> pd.DatetimeIndex:
    """The times that follow the last label with a value, in the rhythm of the whole index."""
    instants = to_micros(index, field="labels")
    if not (np.diff(instants) > 0).all():
        instants = np.unique(instants)
    if len(instants) < 3 or not has_value.any():
        raise InvalidInputError(
            "There are too few labels to show their spacing. Send a longer history.",
            field="labels",
        )
    rhythm, on_wall_clock = find_rhythm(instants, index.tz)
    last = index[has_value].max()
    try:
        if isinstance(horizon, Integral):
            ahead = _next_times(rhythm, on_wall_clock, last, int(horizon))
        else:
            ahead = _times_within(rhythm, on_wall_clock, last, horizon)
        return ahead.as_unit(index.unit).rename(index.name)
    except InvalidInputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(
            f"The horizon {horizon!r:.40} is not 1 to {_LONGEST_HORIZON:,} of the labels' steps. "
            'Give a count such as 6, or a length such as "6h".',
            field="horizon",
        ) from None


def _times_within(
    rhythm: Rhythm, on_wall_clock: bool, last: pd.Timestamp, length: Any
) -> pd.DatetimeIndex:
    end = last + (to_offset(length) if isinstance(length, str) else length)
    count = _FIRST_TRY
    while (ahead := _next_times(rhythm, on_wall_clock, last, count))[-1] < end:
        if count == _LONGEST_HORIZON:
            raise OverflowError
        count = min(2 * count, _LONGEST_HORIZON)
    if not ahead[0] <= end:
        raise InvalidInputError(
            f"The horizon {length!r:.40} ends before the labels' next time, {ahead[0]}. "
            "Give a longer one, or a count of steps such as 6.",
            field="horizon",
        )
    return ahead[: ahead.searchsorted(end, side="right")]


def _next_times(
    rhythm: Rhythm, on_wall_clock: bool, last: pd.Timestamp, count: int
) -> pd.DatetimeIndex:
    if not 0 < count <= _LONGEST_HORIZON:
        raise ValueError
    start = pd.DatetimeIndex([last.tz_localize(None) if on_wall_clock else last])
    time = int(to_micros(start, field="labels")[0])
    if not on_wall_clock:
        ahead = from_micros(rhythm.after(time, count), last.tz)
        if isinstance(rhythm, Even):
            return pd.DatetimeIndex(ahead, freq=_elapsed_offset(rhythm.step, last.tz))
        return ahead
    # A time that the clocks skip moves to the end of the skip, where it may meet another. So there
    # are spare slots. A time that the clocks pass twice is taken once.
    wall = from_micros(rhythm.after(time, 2 * count + 1), None)
    ahead = wall.tz_localize(
        last.tz, ambiguous=np.full(len(wall), True), nonexistent="shift_forward"
    )
    return ahead[ahead > last].unique()[:count]


def _elapsed_offset(micros: int, zone: tzinfo | None) -> pd.offsets.BaseOffset:
    offset = to_offset(timedelta(microseconds=micros))
    # pandas 2 calls 24 hours a day, which in a zone follows the wall clock.
    if zone is not None and isinstance(offset, pd.offsets.Day):
        return pd.offsets.Hour(24 * offset.n)
    return offset
