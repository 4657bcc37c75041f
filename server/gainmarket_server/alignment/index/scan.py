"""An order's labels against a shard of the index. A stream's result depends on no other stream."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from gainmarket.shared.series import Series

from ...forecasting.arrays import Flags, Floats, Ints
from . import kernels
from .bits import WORD, Bits, Plane, Words, bits_of, memory
from .resolutions import RESOLUTIONS, suiting
from .summary import HEADER_FIELDS

# The latest words of the labels that are compared. More would find weaker streams, more slowly.
_PROBE_WORDS = 128


@dataclass(frozen=True)
class Shard:
    """The summaries of some streams, by their keys, with the blur that each was made under."""

    keys: Ints
    blurs: Floats
    starts: Ints
    words: Words

    @classmethod
    def of(cls, rows: Sequence[tuple[int, float, bytes]]) -> "Shard":
        """From each stream's key, blur and stored summary."""
        blobs = [blob for _, _, blob in rows]
        ends = np.cumsum([0, *map(len, blobs)]) // np.uint64().nbytes
        return cls(
            np.array([key for key, _, _ in rows], np.int64),
            np.array([blur for _, blur, _ in rows], np.float64),
            ends[:-1],
            np.frombuffer(b"".join(blobs), "<u8"),
        )


@dataclass(frozen=True)
class Matches:
    """Each stream's best match with the labels.

    Attributes:
        evidence: Minus the log of the chance that an unrelated stream would match as well.
        resolutions, planes, lags: Where the match was.
        bits: (streams, 2, words) of the slots present and that plane, laid on the labels' slots.
    """

    keys: Ints
    blurs: Floats
    evidence: Floats
    resolutions: Ints
    planes: Ints
    lags: Ints
    bits: Words

    @classmethod
    def joined(cls, parts: Sequence["Matches"]) -> "Matches":
        """The best first, and the oldest among equals, however the streams were split."""
        names = [each.name for each in fields(cls)]
        whole = cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))
        return whole.only(np.lexsort([whole.keys, -whole.evidence]))

    def only(self, which: Ints | Flags) -> "Matches":
        return Matches(*(getattr(self, each.name)[which] for each in fields(self)))

    def __len__(self) -> int:
        return len(self.keys)


@dataclass(frozen=True)
class Probe:
    """The bits of an order's training labels, by the number of a resolution, finest first."""

    bits: Mapping[int, Bits]

    @classmethod
    def of(cls, labels: Series) -> "Probe":
        bits = {}
        for number in suiting(labels.times):
            resolution = RESOLUTIONS[number]
            first = resolution.slot(labels.times[-1]) - _PROBE_WORDS * WORD - memory(resolution)
            bits[number] = bits_of(labels, resolution, first).latest(_PROBE_WORDS).complete()
        return cls(bits)

    @property
    def words(self) -> int:
        return max((bits.planes.shape[1] for bits in self.bits.values()), default=0)

    def target(self, resolution: int, plane: int) -> Words:
        """The labels' bits that a stream's plane is compared with, laid out as `Matches.bits`."""
        compared = Plane.LARGE if plane == Plane.LARGE else Plane.ABOVE
        planes = self.bits[resolution].planes[[Plane.PRESENT, compared]]
        return np.pad(planes, ((0, 0), (0, self.words - planes.shape[1])))

    def search(self, *shards: Shard, bar: float, best: int) -> Matches:
        """The streams whose evidence is above the bar, and the `best` few of the others."""
        scans = [self._scan(shard) for shard in shards]
        others = np.concatenate([evidence[evidence <= bar] for evidence, _ in scans])
        least = np.sort(others)[-best:].min(initial=np.inf) if best else np.inf
        parts = []
        for shard, (evidence, matches) in zip(shards, scans, strict=True):
            chosen = np.flatnonzero((evidence > bar) | (evidence >= least) & (evidence > -np.inf))
            parts.append(self._matches(shard, chosen, evidence[chosen], matches[chosen]))
        return best_of(parts, bar, best)

    def _scan(self, shard: Shard) -> tuple[Floats, Ints]:
        evidence = np.full(len(shard.keys), -np.inf)
        matches = np.zeros((len(shard.keys), 3), np.int64)
        for number, (near, far) in self._lagged.items():
            first_word = self.bits[number].first_word
            kernels.scan(
                shard.words, shard.starts, number, near, far, first_word, evidence, matches
            )
        return evidence, matches

    @cached_property
    def _lagged(self) -> dict[int, tuple[Words, Words]]:
        lagged = {}
        for number, bits in self.bits.items():
            planes, words = bits.planes.shape
            lags = np.arange(kernels.FAR_LAGS)[:, None]
            starts = np.arange(planes) * words
            moved = _window(bits.planes.ravel(), starts, np.array(words), lags, words)
            far = moved[:, : Plane.ABOVE + 1].transpose(2, 1, 0)
            lagged[number] = moved[: kernels.NEAR_LAGS].copy(), far.copy()
        return lagged

    def _matches(self, shard: Shard, chosen: Ints, evidence: Floats, where: Ints) -> Matches:
        resolutions, planes, lags = where.T
        starts = shard.starts[chosen]
        header = (starts + HEADER_FIELDS * resolutions)[:, None] + np.arange(HEADER_FIELDS)
        begins, widths, last_slots = shard.words[header].view(np.int64).T
        first_words = np.zeros(len(RESOLUTIONS), np.int64)
        first_words[list(self.bits)] = [bits.first_word for bits in self.bits.values()]
        skipped = (first_words[resolutions] - (last_slots // WORD + 1 - widths)) * WORD - lags
        of_planes = (starts + begins)[:, None] + np.outer(planes * widths, [0, 1])
        bits = _window(shard.words, of_planes, widths[:, None], skipped[:, None], self.words)
        # What comes after the training labels may decide nothing.
        for number in np.unique(resolutions).tolist():
            bits[resolutions == number] &= self.target(number, Plane.ABOVE)[0]
        return Matches(
            shard.keys[chosen], shard.blurs[chosen], evidence, resolutions, planes, lags, bits
        )


def best_of(parts: Sequence[Matches], bar: float, best: int) -> Matches:
    """What `Probe.search` would find in all the shards, from what it found in each part of them."""
    whole = Matches.joined(parts)
    return whole.only(np.arange(len(whole)) < np.count_nonzero(whole.evidence > bar) + best)


def _window(words: Words, starts: Ints, widths: Ints, skipped: Ints, count: int) -> Words:
    """`count` words of each run of bits in `words`, from its bit `skipped` on. Beyond it are 0s."""
    places = (skipped // WORD)[..., None] + np.arange(count + 1)
    is_within = (places >= 0) & (places < widths[..., None])
    read = words[starts[..., None] + places * is_within] * is_within
    shifts = (skipped % WORD).astype(np.uint64)[..., None]
    # In two steps, since a shift by a whole word is undefined.
    carried = read[..., 1:] << np.uint64(1) << (np.uint64(WORD - 1) - shifts)
    window: Words = read[..., :-1] >> shifts | carried
    return window
