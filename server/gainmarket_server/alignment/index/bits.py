"""A series at one resolution, as four bits for each slot.

A slot's *surprise* is its mean, less the usual for its place in the season, less what that came to
in the last few slots. The filter is linear and the same for every series, so two series that are
related at some lag have surprises that are too. No bit depends on a later slot.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from gainmarket.shared.series import Series

from ...forecasting.arrays import Flags, Floats
from .resolutions import Resolution

Words = NDArray[np.uint64]
WORD = 64
"""The slots in a word."""

# A mean of more earlier values adds less noise to a surprise, and follows a change more slowly.
_EARLIER = 4
# A surprise is large at so many times the mean size of so many before it: one in nine, if normal.
_LARGE = 2.1
_SIZES = 14
# A series' centre is its mean over two seasons, or over so many slots if that is more.
_CENTRE_SLOTS = 64
# A season of so many slots moves little from one to the next, so a series' first season has
# surprises too. In a shorter one they would be the season's own shape, and match any other's.
_SMOOTH_SEASON = 200
# A smaller surprise, for its value's size, is an error of rounding.
_ROUNDING = 1e-12


class Plane(IntEnum):
    """What each of a slot's bits says. All are 0 where there is no surprise."""

    PRESENT = 0
    # The surprise is positive.
    ABOVE = 1
    # The same, of the distance from the series' centre. It shows an effect that is U-shaped.
    OUTWARD = 2
    # The surprise is large for its time of day. It shows an effect of rare events.
    LARGE = 3


@dataclass(frozen=True)
class Bits:
    """Slot `s` is bit `s % 64` of word `s // 64`.

    Attributes:
        planes: (planes, words), up to the word that holds `last_slot`.
    """

    planes: Words
    last_slot: int

    @property
    def first_word(self) -> int:
        return self.last_slot // WORD + 1 - int(self.planes.shape[1])

    def latest(self, words: int) -> "Bits":
        return Bits(self.planes[:, -words:], self.last_slot)

    def complete(self) -> "Bits":
        """Without the last slot, which goes on after the last value."""
        planes = self.planes.copy()
        planes[:, -1] &= ~np.uint64(1 << self.last_slot % WORD)
        return Bits(planes, self.last_slot)

    def after(self, earlier: "Bits", word: int) -> "Bits":
        """These bits from that word on, and the earlier ones before it."""
        first = min(earlier.first_word, max(word, self.first_word))
        planes = np.zeros((len(Plane), self.last_slot // WORD + 1 - first), np.uint64)
        kept = earlier.planes[:, : max(0, word - earlier.first_word)]
        planes[:, : kept.shape[1]] = kept
        new = self.planes[:, max(0, word - self.first_word) :]
        planes[:, planes.shape[1] - new.shape[1] :] = new
        return Bits(planes, self.last_slot)


def memory(resolution: Resolution) -> int:
    """How many earlier slots a bit depends on, in a series without gaps."""
    further = max(_centre_slots(resolution), _SIZES * resolution.day)
    return _EARLIER * (max(resolution.seasons, default=0) + 1) + further


def bits_of(series: Series, resolution: Resolution, first_slot: int) -> Bits:
    """It reads the values from `first_slot` on, of which there must be one."""
    start = int(series.times.searchsorted(resolution.start(first_slot)))
    slots = resolution.slots(series.times[start:])
    values = series.values[start:]
    places = slots - slots[0] // WORD * WORD
    counts = np.bincount(places, minlength=(places[-1] // WORD + 1) * WORD)
    # Differences from one value keep their precision in a sum.
    means = _ratio(np.bincount(places, values - values[0], len(counts)), counts)
    distances = np.abs(means - _trailing_mean(means, _centre_slots(resolution)))
    surprises, outward = _surprises(np.array([means, distances]), resolution)
    sizes = np.abs(surprises)
    is_present = sizes > _ROUNDING * (np.abs(means) + abs(values[0]))
    is_large = sizes > _LARGE * _earlier_mean(sizes, resolution.day, _SIZES, fewest=_SIZES // 2)
    flags = np.array([is_present, surprises > 0, outward > 0, is_large]) & is_present
    return Bits(_packed(flags), int(slots[-1]))


def _centre_slots(resolution: Resolution) -> int:
    return max(_CENTRE_SLOTS, 2 * max(resolution.seasons, default=0))


def _surprises(series: Floats, resolution: Resolution) -> Floats:
    """Of (series, slots) that have the same gaps."""
    if resolution.seasons:
        longest, *shorter = resolution.seasons
        usual = _earlier_mean(series, longest, _EARLIER)
        for season in shorter:
            usual = np.where(np.isnan(usual), _earlier_mean(series, season, _EARLIER), usual)
        if min(resolution.seasons) >= _SMOOTH_SEASON:
            usual = np.nan_to_num(usual)
        series = series - usual
    # The last few that there are, so that a weekend or a night does not hide the slot after it.
    known = np.flatnonzero(~np.isnan(series[0]))
    departures = series.take(known, axis=1)
    surprises = np.full(series.shape, np.nan)
    surprises[:, known] = departures - _earlier_mean(departures, 1, _EARLIER)
    return surprises


def _earlier_mean(values: Floats, stride: int, count: int, fewest: int = 1) -> Floats:
    """Of those known among the `count` values before each, `stride` apart. NaN if too few are."""
    is_known = ~np.isnan(values)
    terms = np.array([np.where(is_known, values, 0), is_known])
    sums = np.zeros(terms.shape)
    for back in range(stride, min(count * stride + 1, values.shape[-1]), stride):
        sums[..., back:] += terms[..., :-back]
    totals, known = sums
    return np.where(known < fewest, np.nan, _ratio(totals, known))


def _trailing_mean(values: Floats, count: int) -> Floats:
    """Of those that are known among the last `count`, up to each."""
    is_known = ~np.isnan(values)
    sums = np.cumsum([np.where(is_known, values, 0), is_known], axis=1)
    sums[:, count:] -= sums[:, :-count].copy()
    return _ratio(*sums)


def _ratio(sums: NDArray[np.number], counts: NDArray[np.number]) -> Floats:
    """NaN where the count is 0, and so the sum too."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(sums / counts, np.float64)


def _packed(flags: Flags) -> Words:
    return np.packbits(flags, axis=1, bitorder="little").view("<u8")
