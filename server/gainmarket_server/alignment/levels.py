"""Streams that rest on one or two levels, such as a holiday flag, put back on those levels.

Blur cannot hide such a level, so anyone could do this. Without it, a fit would take the flag's rare
ones for outliers among the noise, and fit curves to that noise. It reads blurred values only.
"""

import math
from dataclasses import replace

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Floats
from .listing import Listing

# In the blur's standard deviations: how far a value may lie from its level, how far the stream must
# move in all, and how wide the middle nine tenths of a still stream are, at most.
_ON_LEVEL = 4.5
_CLEAR_MOVE = 16
_STILL_WIDTH = 4.2
# Values lie on two levels if they stray from them by no more than this many times the blur.
_ONLY_BLUR = 1.2


def on_levels(listing: Listing, until: int) -> Listing:
    """The levels are found among the values up to a time."""
    values = listing.series.values
    known = slice(int(listing.series.times.searchsorted(until, side="right")))
    blurs = listing.blurs[known]
    if not blurs.any():
        return listing
    blur = math.sqrt(float(blurs @ blurs) / len(blurs))
    levels = _levels(values[known], blur)
    if not levels:
        return listing
    # Rounded, so that a flag's levels are 0 and 1 again, and stay so as the stream grows.
    unit = 2.0 ** math.ceil(math.log2(blur))
    rounded = np.round(np.array(levels) / unit) * unit
    nearest = np.abs(values - np.array(levels)[:, None]).argmin(axis=0)
    is_on_level = np.abs(values - rounded[nearest]) <= _ON_LEVEL * listing.blurs + unit
    series = Series(listing.series.times, np.where(is_on_level, rounded[nearest], values))
    return replace(listing, series=series, blurs=np.where(is_on_level, 0, listing.blurs))


def _levels(values: Floats, blur: float) -> list[float]:
    low = float(values.min())
    high = float(values.max())
    if high - low < _CLEAR_MOVE * blur:
        return []
    is_high = values > (low + high) / 2
    sides = values[~is_high], values[is_high]
    if sum(side.var() * len(side) for side in sides) <= len(values) * (_ONLY_BLUR * blur) ** 2:
        return [float(side.mean()) for side in sides]
    tail = len(values) // 20
    lower, upper = np.partition(values, [tail, -1 - tail])[[tail, -1 - tail]]
    return [float(np.median(values))] if upper - lower <= _STILL_WIDTH * blur else []
