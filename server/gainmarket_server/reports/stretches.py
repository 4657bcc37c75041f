"""Which predictions belong on one line, and which on one chart."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from gainmarket import Purchase

# A line crosses a gap of this many steps, which is a weekend in a series of working days.
_MOST_STEPS_JOINED = 3
# Orders of one prediction each do not show their step. It is taken to be a month at most.
_LONGEST_GUESSED_STEP = pd.Timedelta(days=31)
# A gap of more steps than this, if it takes most of the axis, would squeeze the rest to a sliver.
_MOST_STEPS_SHOWN = 100
# The latest so many stretches get a chart each. More would crowd the page.
_MOST_CHARTS = 3


def usual_step(purchases: Sequence[Purchase], times: "pd.Index[pd.Timestamp]") -> pd.Timedelta:
    """The spacing within the orders, or if they have none, that of all their `times`."""
    steps = [_spacing(its.predictions.index) for its in purchases if len(its.predictions) > 1]
    if steps:
        return max(steps)
    return min(_spacing(times), _LONGEST_GUESSED_STEP) if len(times) > 1 else _LONGEST_GUESSED_STEP


def stretches(rows: pd.DataFrame, step: pd.Timedelta) -> list[pd.DataFrame]:
    """The rows of each chart, the latest first, with a row of NaN where a line must break."""
    return [_with_breaks(part, step) for part in _split(rows, step)[::-1][:_MOST_CHARTS]]


def _spacing(times: "pd.Index[pd.Timestamp]") -> pd.Timedelta:
    return pd.Series(pd.DatetimeIndex(times).sort_values()).diff().median()


def _split(rows: pd.DataFrame, step: pd.Timedelta) -> list[pd.DataFrame]:
    gaps = pd.TimedeltaIndex(np.diff(rows.index))
    if not len(gaps):
        return [rows]
    span = rows.index[-1] - rows.index[0]
    is_wide = (gaps / _MOST_STEPS_SHOWN > step) & (gaps > span / _MOST_CHARTS)
    edges = [0, *np.flatnonzero(is_wide) + 1, len(rows)]
    if len(edges) == 2:
        return [rows]
    return [part for start, end in pairwise(edges) for part in _split(rows.iloc[start:end], step)]


def _with_breaks(rows: pd.DataFrame, step: pd.Timedelta) -> pd.DataFrame:
    before_gaps = np.flatnonzero(pd.TimedeltaIndex(np.diff(rows.index)) / _MOST_STEPS_JOINED > step)
    # By position, since a wall clock shows one hour twice when it goes back.
    places = np.insert(np.arange(len(rows)), before_gaps + 1, -1)
    times = rows.index[np.maximum.accumulate(places)]
    return rows.reset_index(drop=True).reindex(places).set_axis(times)
