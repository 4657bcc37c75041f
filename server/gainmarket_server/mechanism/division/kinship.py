"""Families: streams that carry the same surprises, whatever their delay, scale or slight noise.

Honest neighbours share their rhythms, so plain correlation cannot tell them from copies. Flattening
each stream's spectrum leaves only its surprises. Those are compared at every delay at once (the
phase transform), as values to catch added noise, and as ranks to catch monotone transforms.

Noise can drown the surprises of a smooth stream and still leave a useful copy. That shows as a
close fit whose errors have no pattern in time.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.signal.windows import tukey
from scipy.stats import rankdata

from .._arrays import Floats

TRACE_LENGTH = 4096
# Honest pairs of the Auckland counters stay below this, even two sensors on one corner.
_KINSHIP = 0.7
# In standard errors, since unrelated streams get a try at every delay.
_CHANCE = 10
_CLOSE_FIT, _WHITE = 0.85, 5
# Any two streams that consist of a few spikes match at some delay.
_FEWEST_SURPRISES = 30


def find_families(traces: Sequence[Floats]) -> list[list[int]]:
    """Partition the streams. Each joins the family whose oldest member it matches best."""
    size = fft.next_fast_len(min(TRACE_LENGTH, max(map(len, traces))), real=True)
    spectra = np.array([_surprises(trace[-TRACE_LENGTH:], size) for trace in traces])
    # The longer the delay, the less of two traces overlaps, and the less of a copy can show.
    overlap = 1 - np.abs(fft.fftfreq(size))
    needed = np.maximum(_KINSHIP * overlap**2, min(_KINSHIP, _CHANCE / np.sqrt(size)))
    latest = np.zeros((len(traces), size))
    for row, trace in zip(latest, traces, strict=True):
        row[-len(trace) :] = trace[-size:] - trace[-size:].mean()
    latest /= np.maximum(np.linalg.norm(latest, axis=1, keepdims=True), np.finfo(float).tiny)
    correlations = latest @ latest.T
    families: dict[int, list[int]] = {}
    for index, spectrum in enumerate(spectra):
        founder = index
        if families:
            founders = list(families)
            by_delay = fft.irfft(spectra[founders] * spectrum.conj(), size)
            kinship = (np.abs(by_delay).max(axis=1) / needed).max(axis=1)
            if kinship.max() >= 1:
                founder = founders[int(kinship.argmax())]
            else:
                close = (f for f in founders if abs(correlations[index, f]) >= _CLOSE_FIT)
                founder = next(
                    (f for f in close if _differ_by_noise(latest[index], latest[f])), index
                )
        families.setdefault(founder, []).append(index)
    return list(families.values())


def _differ_by_noise(one: Floats, other: Floats) -> bool:
    """Whether either of two unit vectors is a multiple of the other plus white noise."""
    rows, pair = len(one), np.array([one, other])
    errors = pair - (one @ other) * pair[::-1]
    echoes = fft.irfft(np.abs(fft.rfft(errors)) ** 2, rows)
    return bool((np.abs(echoes[:, 1:]).max(axis=1) * np.sqrt(rows) < _WHITE * echoes[:, 0]).any())


def _surprises(trace: Floats, size: int) -> NDArray[np.complex64]:
    """The phases of the trace's values and of its ranks; zeros where they would mislead."""
    views = np.array([trace, rankdata(trace)])
    views -= views.mean(axis=1, keepdims=True)
    spectra = fft.rfft(views * tukey(len(trace), 0.1), size)
    phases = spectra / np.maximum(np.abs(spectra), np.finfo(float).tiny)
    energy = fft.irfft(phases, size) ** 2
    telling = energy.sum(axis=1) ** 2 > _FEWEST_SURPRISES * np.sum(energy**2, axis=1)
    return np.asarray(phases * telling[:, None], dtype=np.complex64)
