"""Noise that is keyed by (secret, stream, time) and nested from one level to the next.

Each observation has a Brownian motion W of its own, and its noise at variance v is W(v). A noisier
value is thus a cleaner one plus independent noise, and no combination of purchases is better than
the cleanest of them.

W runs over absolute variance, not over rungs. A buyer can change a stream's standard deviation by
changing the labels' window; were the same draw merely rescaled, two such orders would cancel it.
"""

import hashlib
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from scipy.special import ndtri

from ..forecasting.arrays import Floats, Ints

# Variance is rounded to a geometric grid, which moves a standard deviation by 1.1% at most.
_LEVELS_PER_DOUBLING = 16
# Levels this far apart correlate by 2⁻³², and are drawn independently.
_ANCHOR_SPACING = 1024
# The draw that masks use, beyond any level of Gaussian noise.
_MASK_NODE = 2**31 - 1
# More would take fewer calls, but their draws would spill out of the processor's cache.
_TIMES_AT_ONCE = 2048


class KeyedNoise:
    """A pseudorandom function of (stream, time): AES applied to that pair."""

    def __init__(self, secret: bytes) -> None:
        key = hashlib.blake2b(secret, digest_size=16, person=b"noise").digest()
        self._cipher = Cipher(algorithms.AES(key), modes.ECB())

    def uniform(self, stream: int, times: Ints) -> Floats:
        """One draw from (0, 1) for each time."""
        return self._draw(stream, np.array([[_MASK_NODE]]), times.ravel()).reshape(times.shape)

    def gaussian(self, stream: int, times: Ints, deviations: Sequence[float]) -> Floats:
        """W at each standard deviation, in an array of shape (deviations, *times.shape)."""
        by_deviation = [_weights_of_draws(deviation) for deviation in deviations]
        nodes = sorted(set().union(*by_deviation))
        if not nodes:
            return np.zeros((len(deviations), *times.shape))
        weights = np.array([[draws.get(node, 0.0) for node in nodes] for draws in by_deviation])
        distinct, position = np.unique(times.ravel(), return_inverse=True)
        paths = np.empty((len(deviations), len(distinct)))
        for start in range(0, len(distinct), _TIMES_AT_ONCE):
            some = slice(start, start + _TIMES_AT_ONCE)
            draws = self._draw(stream, np.array(nodes)[:, None], distinct[some])
            paths[:, some] = weights @ ndtri(draws)
        return paths.take(position.reshape(times.shape), axis=1)

    def gaussian_by_time(self, stream: int, times: Ints, deviations: Floats) -> Floats:
        """W for each of these distinct times, at that time's own standard deviation."""
        noise = np.zeros(len(times))
        noisy = np.flatnonzero(deviations > 0)
        if not len(noisy):
            return noise
        distinct = np.unique(deviations[noisy])
        nodes, weights = _padded([_weights_of_draws(each) for each in distinct.tolist()])
        for start in range(0, len(noisy), _TIMES_AT_ONCE):
            rows = noisy[start : start + _TIMES_AT_ONCE]
            which = distinct.searchsorted(deviations[rows])
            draws = ndtri(self._draw(stream, nodes.take(which, axis=1), times[rows]))
            # Not a matrix product, whose rounding would depend on how many times are drawn at once.
            noise[rows] = sum(weights.take(which, axis=1) * draws)
        return noise

    def _draw(self, stream: int, nodes: Ints, times: Ints) -> Floats:
        """`nodes` is (draws, times), or (draws, 1) if all the times have the same."""
        # Each counter is the stream and the node in 32 bits each, then the time in 64.
        counters = np.empty((len(nodes), len(times), 2), "<i8")
        counters[..., 0] = nodes << 32 | stream
        counters[..., 1] = times
        plain = counters.reshape(-1).view(np.uint8).data
        words = np.frombuffer(self._cipher.encryptor().update(plain), "<u8")[::2]
        draws: Floats = ((words >> 12) + 0.5) * 2.0**-52
        return draws.reshape(len(nodes), len(times))


def _padded(sums: Sequence[Mapping[int, float]]) -> tuple[Ints, Floats]:
    """(draws, sums) of nodes and of weights. A shorter sum ends with weights of 0."""
    nodes = np.zeros((max(map(len, sums)), len(sums)), np.int64)
    weights = np.zeros(nodes.shape)
    for number, terms in enumerate(sums):
        nodes[: len(terms), number] = list(terms)
        weights[: len(terms), number] = list(terms.values())
    return nodes, weights


def _weights_of_draws(deviation: float) -> dict[int, float]:
    """W(deviation²) as a weighted sum of independent standard normal draws."""
    if deviation == 0:
        return {}
    level = round(2 * _LEVELS_PER_DOUBLING * math.log2(deviation))
    scale = 2 ** (level / (2 * _LEVELS_PER_DOUBLING))
    return {node: scale * weight for node, weight in _unit_weights(level).items()}


@lru_cache(maxsize=8192)
def _unit_weights(level: int) -> dict[int, float]:
    """W(v)/√v is an Ornstein–Uhlenbeck process in log v. Lévy's bisection finds it anywhere."""
    if level % _ANCHOR_SPACING == 0:
        return {level: 1.0}
    reach = level & -level
    correlation = 2 ** (-reach / (2 * _LEVELS_PER_DOUBLING))
    pull = correlation / (1 + correlation**2)
    weights = {level: math.sqrt(1 - 2 * pull * correlation)}
    for neighbour in (level - reach, level + reach):
        for node, weight in _unit_weights(neighbour).items():
            weights[node] = weights.get(node, 0.0) + pull * weight
    return weights
