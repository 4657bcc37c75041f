"""The phase transform: a series with its spectrum flattened, which leaves only its innovations.

Series that merely share their rhythms or their drift then hardly correlate, and one that follows
another shows a sharp peak at its delay. By chance alone, each delay has variance 1 / size.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .arrays import Floats

Phases = NDArray[np.complex64]

# The part of a series that fades at each end, so that the ends do not pass for a jump.
_TAPERED = 0.05


def phases_of(series: Floats, size: int) -> Phases:
    """Along the last axis, padded to `size`."""
    centred = series - series.mean(axis=-1, keepdims=True)
    centred /= np.maximum(np.abs(centred).max(axis=-1, keepdims=True), np.finfo(float).tiny)
    spectra = fft.rfft(centred.astype(np.float32) * _taper(series.shape[-1]), size)
    phases: Phases = spectra * (1 / np.maximum(np.abs(spectra), np.float32(1e-20)))
    return phases


def match_by_delay(followers: Phases, leader: Phases, size: int) -> Floats:
    """The size of the correlation at each delay from 0. Negative delays wrap round to the end."""
    matches: Floats = np.abs(fft.irfft(followers * leader.conj(), size))
    return matches


@lru_cache(maxsize=8)
def _taper(length: int) -> NDArray[np.float32]:
    """Tukey's window. Importing SciPy's would add half a second to every start."""
    from_ends = np.minimum(np.arange(length), np.arange(length)[::-1]) / max(length - 1, 1)
    rise = np.minimum(from_ends / _TAPERED, 1) if length > 1 else np.ones(1)
    return np.asarray((1 - np.cos(np.pi * rise)) / 2, dtype=np.float32)
