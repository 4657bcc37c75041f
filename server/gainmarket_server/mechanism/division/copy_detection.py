"""Copy detection: streams with the same innovations, whatever their delay, scale or slight noise.

An innovation is the part of a value that the stream's past does not predict. A family is a stream
with its copies.

Honest neighbours share their rhythms, so plain correlation cannot tell them from copies. Flattening
each stream's spectrum leaves only its innovations. Those are compared at every delay at once (the
phase transform), as values to catch added noise, and as ranks to catch monotone transforms. A
moving average or a difference spreads its match over neighbouring delays, so those are summed too.

Noise can drown the innovations of a smooth stream and still leave a useful copy. That shows as a
close fit, by a curve in case it was transformed too, whose errors have no pattern in time. A looser
fit counts if its errors are also unrelated to the original's earlier and later values. Two honest
sensors of one quantity fail that test, since each one's other values tell more about the quantity.
"""

from collections.abc import Sequence

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ...forecasting.arrays import Floats
from ...forecasting.phase_transform import Phases, match_by_delay, phases_of
from ...forecasting.task import TRACE_LENGTH
from .curve_fit import fitted_curve
from .verdicts import verdicts_on

# Honest pairs of the Auckland counters stay below this, even two sensors on one corner.
_COPY_MATCH = 0.7
# In standard errors, since unrelated streams get a try at every delay.
_CHANCE = 10
# The longest moving average that is looked for, and how many times chance's energy is taken off.
_FILTER_LENGTH = 64
_FILTER_CHANCE = 3
# Correlations: one that needs only white errors, and one below which a copy is too poor to be paid.
_CLOSE_FIT = 0.85
_LOOSE_FIT = 0.4
# In standard errors: the autocorrelation that an original needs before a loose fit is trusted. With
# this much, an honest second sensor fails the test by more than three standard errors.
_PATTERNED = 30
# The part of the errors held in at each end. A curve misses the rarest spikes, which come in runs.
_WILD_ERRORS = 0.01
# Errors are white if no autocorrelation is this many standard errors from 0.
_WHITE = 5
# Where a fitted curve may bend, as quantiles. Logarithms and powers bend most at the ends.
_KNOTS = (0, 0.002, 0.01, 0.03, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.99, 0.998)
# A curve through fewer rows would fit anything.
_FEWEST_ROWS = 2 * len(_KNOTS)
# Any two streams that consist of a few spikes match at some delay.
_FEWEST_INNOVATIONS = 30


def find_families(traces: Sequence[Floats]) -> list[list[int]]:
    """Partition the streams. Each joins the family whose oldest member it matches best."""
    traces = [trace[-TRACE_LENGTH:] for trace in traces]
    verdicts = verdicts_on(traces)
    if "families" not in verdicts:
        verdicts["families"] = _families(traces)
    return [list(family) for family in verdicts["families"]]


def _families(traces: Sequence[Floats]) -> list[list[int]]:
    size = fft.next_fast_len(max(map(len, traces)), real=True)
    spectra = np.array([_innovations(trace, size) for trace in traces])
    # The longer the delay, the less of two traces overlaps, and the less of a copy can show.
    overlap = 1 - np.abs(fft.fftfreq(size))
    needed = np.maximum(_COPY_MATCH * overlap**2, min(_COPY_MATCH, _CHANCE / np.sqrt(size)))
    correlations = _correlations(traces, size)

    def find_original(index: int, originals: list[int]) -> int:
        matches = match_by_delay(spectra[originals], spectra[index], size).max(axis=1)
        evidence = matches / needed
        place, delay = map(int, np.unravel_index(evidence.argmax(), evidence.shape))
        if evidence.max() >= 1:
            return originals[place]
        if (spread := _match_of_a_filter(matches)).max() >= _COPY_MATCH:
            return originals[int(spread.argmax())]
        closest = originals[int(correlations[index, originals].argmax())]
        suspects = [
            (closest, len(traces[closest]) - len(traces[index])),
            (originals[place], delay),
            (originals[place], delay - size),
        ]
        tried = dict.fromkeys(suspects)
        found = (f for f, shift in tried if _differ_by_noise(traces[f], traces[index], shift))
        return next(found, index)

    families = {0: [0]}
    for index in range(1, len(traces)):
        families.setdefault(find_original(index, list(families)), []).append(index)
    return list(families.values())


def _match_of_a_filter(matches: Floats) -> Floats:
    """For each row of matches by delay, the best of any run of delays together, less chance."""
    size = matches.shape[1]
    width = min(_FILTER_LENGTH, size // 8 + 1)
    energy = width * uniform_filter1d(matches**2, width, mode="wrap").max(axis=1)
    spread: Floats = np.sqrt(np.maximum(energy - _FILTER_CHANCE * width / size, 0))
    return spread


def _correlations(traces: Sequence[Floats], size: int) -> Floats:
    """The size of each pair's correlation, with their latest values side by side."""
    latest = np.zeros((len(traces), size))
    for row, trace in zip(latest, traces, strict=True):
        row[-len(trace) :] = trace - trace.mean()
    latest /= np.maximum(np.linalg.norm(latest, axis=1, keepdims=True), np.finfo(float).tiny)
    correlations: Floats = np.abs(latest @ latest.T)
    return correlations


def _differ_by_noise(older: Floats, newer: Floats, shift: int) -> bool:
    """Whether either of `older[t + shift]` and `newer[t]` is a curve in the other, plus noise."""
    enough = max(_FEWEST_ROWS, min(len(older), len(newer)) // 2)
    older = older[max(0, shift) :]
    newer = newer[max(0, -shift) :]
    rows = min(len(older), len(newer))
    older = older[:rows]
    newer = newer[:rows]
    # A newer stream that is far cleaner than an older one is no copy of it.
    return rows >= enough and (
        _is_curve_plus_noise(newer, older, _LOOSE_FIT)
        or _is_curve_plus_noise(older, newer, _CLOSE_FIT)
    )


def _is_curve_plus_noise(copy: Floats, original: Floats, least_fit: float) -> bool:
    rows = len(copy)
    knots = np.array(sorted({*_quantiles(original, (*_KNOTS, 1))}))
    if len(knots) < 2:
        return False
    copy = copy - copy.sum() / rows
    variance = copy @ copy / rows
    fitted = fitted_curve(original, copy, knots)
    errors = copy - fitted
    noise = errors @ errors / (rows - len(knots))
    if noise >= (1 - least_fit**2) * variance:
        return False
    errors = errors.clip(*_quantiles(errors, [_WILD_ERRORS, 1 - _WILD_ERRORS]))
    errors -= errors.sum() / rows
    # Most honest pairs fail at the first delay, which needs no transform.
    first_delay = errors[1:] @ errors[:-1] + errors[0] * errors[-1]
    if first_delay * np.sqrt(rows) > _WHITE * (errors @ errors):
        return False
    if _delayed_correlation(errors, errors) >= _WHITE:
        return False
    if noise < (1 - _CLOSE_FIT**2) * variance:
        return True
    is_patterned = _delayed_correlation(fitted, fitted) > _PATTERNED
    return is_patterned and _delayed_correlation(errors, fitted) < _WHITE


def _quantiles(values: Floats, levels: Sequence[float]) -> list[float]:
    """As `np.quantile`, which takes several times as long as a sort."""
    places = np.multiply(levels, len(values) - 1)
    quantiles: list[float] = np.interp(
        places, np.arange(len(values), dtype=float), np.sort(values)
    ).tolist()
    return quantiles


def _ranks(values: Floats) -> Floats:
    """From 0. Equal values share the mean of theirs."""
    order = values.argsort()
    ordered = values[order]
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    ranks = np.empty(len(values))
    ranks[order] = np.repeat((edges[:-1] + edges[1:] - 1) / 2, edges[1:] - edges[:-1])
    return ranks


def _delayed_correlation(one: Floats, other: Floats) -> float:
    """The largest at any delay but 0, in standard errors."""
    rows = len(one)
    one = one - one.mean()
    other = other - other.mean()
    products = fft.irfft(fft.rfft(one) * fft.rfft(other).conj(), rows)
    scale = max(float(np.linalg.norm(one) * np.linalg.norm(other)), np.finfo(float).tiny)
    return float(np.abs(products[1:]).max() * np.sqrt(rows) / scale)


def _innovations(trace: Floats, size: int) -> Phases:
    """The phases of the trace's values and of its ranks; zeros where they would mislead."""
    phases = phases_of(np.array([trace, _ranks(trace)]), size)
    energy = fft.irfft(phases, size) ** 2
    telling = energy.sum(axis=1) ** 2 > _FEWEST_INNOVATIONS * np.sum(energy**2, axis=1)
    return np.asarray(phases * telling[:, None], dtype=np.complex64)
