"""Streams that rest on one or two levels, such as a holiday flag, put back on those levels.

Blur cannot hide such a level, so anyone could do this. Without it, a fit would take the flag's rare
ones for outliers among the noise, and fit curves to that noise. It reads blurred values only.
"""

import math
from dataclasses import replace

import numpy as np

from gainmarket.shared.series import Series

from ..forecasting.arrays import Floats
from ..forecasting.compiled import compiled
from .listing import Listing

# In the blur's standard deviations: how far a value may lie from its level, and how far the stream
# must move in all.
_ON_LEVEL = 4.5
_CLEAR_MOVE = 16
# A stream rests on one level if this part of its values lie within so many.
_STILL_PART = 0.88
_NEAR = 2.5
# So many values are looked at first.
_GLANCE = 100
# Values lie on two levels if they stray from them by no more than this many times the blur.
_ONLY_BLUR = 1.2


def on_levels(listing: Listing, until: int) -> Listing:
    """The levels are found among the values up to a time."""
    values = listing.series.values
    known = slice(int(listing.series.times.searchsorted(until, side="right")))
    blurs = listing.blurs[known]
    blur = math.sqrt(float(blurs @ blurs) / max(len(blurs), 1))
    levels = _levels(values[known], blurs, blur) if blur else []
    if not levels:
        return listing
    # Rounded, so that a flag's levels are 0 and 1 again, and stay so as the stream grows.
    unit = 2.0 ** math.ceil(math.log2(blur))
    rounded = np.round(np.array(levels) / unit) * unit
    nearest = np.abs(values - np.array(levels)[:, None]).argmin(axis=0)
    is_on_level = np.abs(values - rounded[nearest]) <= _ON_LEVEL * listing.blurs + unit
    series = Series(listing.series.times, np.where(is_on_level, rounded[nearest], values))
    return replace(listing, series=series, blurs=np.where(is_on_level, 0, listing.blurs))


def _levels(values: Floats, blurs: Floats, blur: float) -> list[float]:
    """`blur` is the root mean square of `blurs`."""
    low = float(values.min())
    high = float(values.max())
    if high - low < _CLEAR_MOVE * blur:
        return []
    # Most streams show at a glance that they lie all over.
    sample = np.sort(values[:: len(values) // _GLANCE | 1])
    from_any = np.abs(sample - np.array([[low], [sample[len(sample) // 2]], [high]])).min(axis=0)
    if np.count_nonzero(from_any > _CLEAR_MOVE / 2 * blur) / len(sample) > 2 * (1 - _STILL_PART):
        return []
    lower, upper, squares = _two_means(values, low, high)
    if squares <= len(values) * (_ONLY_BLUR * blur) ** 2:
        return [lower, upper]
    middle = float(np.partition(values, len(values) // 2)[len(values) // 2])
    # The margin covers the error in that middle, where a value has little or no blur.
    is_near = np.abs(values - middle) <= _NEAR * blurs + blur / _CLEAR_MOVE
    return [middle] if np.count_nonzero(is_near) / len(values) >= _STILL_PART else []


@compiled
def _two_means(values: Floats, low: float, high: float) -> tuple[float, float, float]:
    """Of the values nearer to `low`, and of the rest; and the sum of squares around them."""
    middle = (low + high) / 2
    highs = 0
    lower = 0.0
    upper = 0.0
    for row in range(len(values)):
        is_high = values[row] > middle
        highs += is_high
        lower += 0.0 if is_high else values[row]
        upper += values[row] if is_high else 0.0
    lower /= len(values) - highs
    upper /= highs
    squares = 0.0
    for row in range(len(values)):
        squares += (values[row] - (upper if values[row] > middle else lower)) ** 2
    return lower, upper, squares
