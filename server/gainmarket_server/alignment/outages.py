"""Outages: runs in which a series holds a fill value, such as 0, in place of its readings.

Each value is judged on itself and on earlier ones. The values may carry noise of a known size, as
blurred ones do. Evidence is a log likelihood ratio, of the fill against the series' usual course,
summed over a run and never below 0 (Page's CUSUM).
"""

import math
from typing import NamedTuple

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Flags, Floats
from ..forecasting.compiled import compiled
from .expectation import FEWEST_VALUES, running_errors, slots_of, usually_zero

# What loggers write for "no reading", besides 0.
_NINES = np.array([99, 99.9, 999, 999.9, 9999, 99_999, 999_999])
_CODES = np.concatenate([_NINES, -_NINES, [-1, -32_768, 32_767, 65_535]])
# In the noise's standard deviations: how far from a fill a value may lie to count as an earlier
# zero, to be evidence of an outage, and to carry a run on.
_AT = 2.0
_NEAR = 3.5
_WITHIN = 5.0
# One value gives this much evidence if it is 4.6 usual errors from its forecast.
_FILLED = 10.0
# A series that crosses zero may land on it by chance, so this takes 7.8.
_FILLED_AMID_VALUES = 30.0
# A series may lie still by nature, so that takes more, and so many times its own record.
_STUCK = 14.0
_BEYOND_RECORD = 3.0
# The most evidence that one value gives of being stuck. Rounded values repeat by chance.
_A_REPEAT = 3.5
# Only a series that usually moves can be stuck. A squared step, over that of noise alone, counts
# up to the first of these, and their mean must pass the second.
_A_MOVE = 4.0
_MOVING = 1.3

_Runs = list[tuple[int, int, int]]


class Outage(NamedTuple):
    """A run of a series, from the position `start` up to `stop`.

    Attributes:
        found: The position at which it was first plain.
        fill: 0 or a code, or `None` for a stuck reading.
    """

    start: int
    found: int
    stop: int
    fill: float | None = None


class _Course(NamedTuple):
    """For each value: its noise, its error and the usual one, and whether zero had been crossed."""

    values: Floats
    noise: Floats
    errors: Floats
    usual: Floats
    crosses_zero: Flags


def find_outages(series: Series, noise: Floats | None = None) -> list[Outage]:
    """Find the runs that are filled with 0 or a code such as −999, or stuck on one reading.

    They come in order of their starts, and may overlap.

    Args:
        noise: The standard deviation of the noise in each value. By default there is none.
    """
    if len(series) <= FEWEST_VALUES:
        return []
    # Copies, since read-only arrays would have the loops compiled anew.
    values = series.values.copy()
    noise = np.zeros(len(values)) if noise is None else noise.copy()
    slots = slots_of(series.times)
    fills, crosses_zero = _fills(values, noise)
    course = _Course(values, noise, *running_errors(values, noise, slots), crosses_zero)
    outages = [Outage(*run) for run in _stuck(course, slots.settled)]
    if not np.isnan(fills).all():
        is_usually_zero = usually_zero(np.abs(values) <= _AT * noise, slots)
        runs = _filled(course, fills, is_usually_zero, slots.settled)
        outages += [Outage(*run, fill=float(fills[run[0]])) for run in runs]
    return sorted(outages, key=lambda outage: outage.start)


@compiled
def _fills(values: Floats, noise: Floats) -> tuple[Floats, Flags]:
    """The fill that each value could be, or NaN; and whether zero had been crossed by then."""
    fills = np.full(len(values), np.nan)
    crosses_zero = np.zeros(len(values), np.bool_)
    # The first value may itself be a code.
    low = high = np.sort(values[:FEWEST_VALUES])[FEWEST_VALUES // 2]
    for row in range(len(values)):
        # Further than noise would take a series that only rests on zero.
        crosses_zero[row] = 5 * min(-low, high) > high - low
        if abs(values[row]) <= _NEAR * noise[row]:
            fills[row] = 0
        elif not low <= values[row] <= high:
            fills[row] = _code(values[row], noise[row], low, high)
            if np.isnan(fills[row]):
                low = min(low, values[row])
                high = max(high, values[row])
    return fills, crosses_zero


@compiled
def _code(value: float, noise: float, low: float, high: float) -> float:
    """The code that a value reads, or NaN. One near the series' range so far may be a reading."""
    for code in _CODES:
        is_apart = max(low - code, code - high) > high - low or code < min(2 * low, 0)
        if is_apart and abs(value - code) <= _NEAR * noise:
            return float(code)
    return np.nan


@compiled
def _filled(course: _Course, fills: Floats, is_usually_zero: Flags, settled: int) -> _Runs:
    """Runs of a fill that the series was not expected to come near."""
    values, noise, errors, usual, crosses_zero = course
    runs = []
    start = row = settled
    evidence = 0.0
    while row < len(values):
        fill = fills[row]
        if fill != fills[start]:
            evidence = 0.0
        if not evidence:
            start = row
        if not np.isnan(fill) and usual[row] and (fill or not is_usually_zero[row]):
            misfit = max(((values[row] - fill) / noise[row]) ** 2, 1) if noise[row] else 1
            evidence = max(evidence + ((errors[row] / usual[row]) ** 2 - misfit) / 2, 0)
        stop = row + 1
        if evidence > (_FILLED_AMID_VALUES if crosses_zero[row] and not fill else _FILLED):
            while stop < len(values) and abs(values[stop] - fill) <= _WITHIN * noise[stop]:
                stop += 1
            runs.append((start, row, stop))
            evidence = 0.0
        row = stop
    return runs


@compiled
def _stuck(course: _Course, settled: int) -> _Runs:
    """Runs on one level, far stiller than any that the series has had."""
    values, noise, errors, usual, crosses_zero = course
    runs = []
    level = values[0]
    record = moves = evidence = peak = bias = 0.0
    start = 0
    found = -1
    for row in range(1, len(values)):
        offset = values[row] - level
        variance = noise[row] ** 2 * (1 + 1 / (row - start))
        # A series that has jumped misses its forecasts too, but by one amount.
        evidence += _stillness(offset, variance, errors[row] - bias, usual[row])
        # To rest on zero, as wind and heating do, is natural however long it lasts.
        is_odd = abs(level) > _AT * noise[row] or crosses_zero[row]
        # Once the series moves again, the evidence falls from its peak.
        if evidence > max(peak - _STUCK, 0):
            peak = max(peak, evidence)
            level += offset / (row - start + 1)
            bias += (errors[row] - bias) / (row - start + 1)
            is_plain = evidence > max(_STUCK, _BEYOND_RECORD * record)
            if found < 0 and is_plain and is_odd and start >= settled and moves > _MOVING * row:
                found = row
        else:
            if found >= 0:
                runs.append((start, found, row))
            elif is_odd:
                record = max(record, peak)
            start = row
            found = -1
            level = values[row]
            bias = errors[row]
            evidence = peak = 0.0
        step = values[row] - values[row - 1]
        moves += min((step / noise[row]) ** 2 / 2, _A_MOVE) if step else 0
    if found >= 0:
        runs.append((start, found, len(values)))
    return runs


@compiled
def _stillness(offset: float, variance: float, error: float, usual: float) -> float:
    """The evidence that a value, `offset` from the level of those before it, is on that level."""
    if offset**2 > _WITHIN**2 * variance:
        return -np.inf
    if not variance:
        return _A_REPEAT
    surprise = min((error / usual) ** 2, _A_REPEAT)
    return min((math.log(usual**2 / variance) + surprise - offset**2 / variance) / 2, _A_REPEAT)
