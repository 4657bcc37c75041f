"""Outliers: values so far from the rest of a stream that one of them would hide its worth.

A sensor's −999 and a stadium's match day look alike, and only the labels can tell them apart. So
outliers stay if the stream explains the training labels better with them, and are gaps if not.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import product
from typing import TypeVar

import numpy as np

from .arrays import Flags, Floats
from .memo import shared
from .task import Stream

_Stream = TypeVar("_Stream", bound=Stream)

# A twentieth of the values at each end are left out, so that outliers cannot set their own bounds.
_TAILS = 20
# Wide enough that the honest peaks of skewed counts stay inside.
_WIDTHS = 4
# Spikes more common than this, such as one a week among hours, may be a pattern.
_RARE = 0.001


def outlier_bounds(values: Floats, widths: float = _WIDTHS) -> tuple[float, float]:
    """The range of the middle nine tenths, widened on each side by so many times its width."""
    seen = values[~np.isnan(values)]
    if len(seen) >= _TAILS:
        tail = len(seen) // _TAILS
        # NumPy takes five times as long to partition at two places at once.
        seen.partition(tail)
        low = float(seen[tail])
        seen[tail:].partition(-1 - tail)
        high = float(seen[-1 - tail])
        if low < high:
            return low - widths * (high - low), high + widths * (high - low)
    return -math.inf, math.inf


def without_outliers(stream: _Stream, labelled: int, unexplained: Callable[[], Floats]) -> _Stream:
    """`unexplained` gives (targets, training rows): what the buyer alone cannot predict."""
    low, high = shared(outlier_bounds, stream.freshest[:labelled])
    values = stream.values
    bounds = low, high
    if _is_outside(bounds, values).any():
        residuals = unexplained()

        def relevance(bounds: tuple[float, float]) -> float:
            columns = _within(bounds, values)[stream.lags[:, : residuals.shape[1]]]
            return _best_correlation(columns, residuals)

        # The first wins a tie, so an outlier with no precedent in the training rows is a gap.
        bounds = max(product((low, -math.inf), (high, math.inf)), key=relevance)
        stream = replace(stream, values=_within(bounds, values))
    # The trace is mended too, or a few spikes would disguise a copy at no cost to it. It is not
    # blurred, so nothing else may depend on it.
    is_spike = _is_outside(bounds, stream.trace)
    if 0 < np.count_nonzero(is_spike) < len(is_spike):
        kept = np.flatnonzero(~is_spike)
        mended = np.interp(np.arange(len(stream.trace)), kept, stream.trace[kept])
        stream = replace(stream, trace=mended)
    return stream


def _is_outside(bounds: tuple[float, float], values: Floats) -> Flags:
    return (values < bounds[0]) | (values > bounds[1])


def _within(bounds: tuple[float, float], values: Floats) -> Floats:
    return np.where(_is_outside(bounds, values), np.nan, values)


def _best_correlation(columns: Floats, residuals: Floats) -> float:
    """Up to a factor that depends on the residuals alone."""
    seen = ~np.isnan(columns)
    columns = np.where(seen, columns, 0)
    means = columns.sum(axis=1, keepdims=True) / np.maximum(seen.sum(axis=1, keepdims=True), 1)
    centred = (columns - means) * seen
    lengths = np.maximum(np.linalg.norm(centred, axis=1), np.finfo(float).tiny)
    return float(np.max(np.abs(residuals @ centred.T) / lengths))


def without_spikes(values: Floats, known: int) -> Floats:
    """With gaps for rare outliers between ordinary values. The first `known` set the bounds."""
    low, high = outlier_bounds(values[:known])
    seen = np.flatnonzero(~np.isnan(values))
    is_outlier = (values[seen] < low) | (values[seen] > high)
    is_spike = is_outlier & ~np.append(False, is_outlier[:-1]) & ~np.append(is_outlier[1:], True)
    if np.count_nonzero(is_spike) > max(2, _RARE * len(seen)):
        return values
    cleaned = values.copy()
    cleaned[seen[is_spike]] = np.nan
    return cleaned
