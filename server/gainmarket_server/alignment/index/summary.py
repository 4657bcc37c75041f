"""A stream's summary: its bits at its own pace and at each slower one, and how they are updated."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from gainmarket.shared.series import Series

from ...forecasting.arrays import Ints
from .bits import WORD, Bits, Plane, bits_of, memory
from .resolutions import RESOLUTIONS

HEADER_FIELDS = 3
"""A stored summary is little-endian words. For each resolution it starts with these three: where
its planes begin, the words in each, and its last slot."""

# A resolution is updated once so many of its slots are new or changed. A slow one reads far back.
_SLOTS_BETWEEN_UPDATES = 4


@dataclass(frozen=True)
class Summary:
    """`bits` is by the number of a resolution."""

    bits: Mapping[int, Bits] = field(default_factory=dict)

    @classmethod
    def decode(cls, blob: bytes) -> "Summary":
        words = np.frombuffer(blob, "<u8")
        header = words[: HEADER_FIELDS * len(RESOLUTIONS)].view("<i8").reshape(-1, HEADER_FIELDS)
        bits = {}
        for number, (start, count, last_slot) in enumerate(header.tolist()):
            if count:
                planes = words[start : start + len(Plane) * count].reshape(len(Plane), count)
                bits[number] = Bits(planes, last_slot)
        return cls(bits)

    def encode(self) -> bytes:
        header = np.zeros((len(RESOLUTIONS), HEADER_FIELDS), "<i8")
        start = header.size
        for number, bits in self.bits.items():
            header[number] = start, bits.planes.shape[1], bits.last_slot
            start += bits.planes.size
        planes = (bits.planes.astype("<u8").tobytes() for bits in self.bits.values())
        return b"".join([header.tobytes(), *planes])


class Update:
    """What must be done to a summary when its stream has changed from the time `since` on.

    Args:
        numbers: Those of the resolutions that suit the stream.
        last: The stream's last time.
    """

    def __init__(self, summary: Summary, numbers: range, since: int, last: int) -> None:
        self._kept = {n: bits for n, bits in summary.bits.items() if n in numbers}
        self._last = last
        self._first_words: dict[int, int] = {}
        for number in numbers:
            resolution = RESOLUTIONS[number]
            last_slot = resolution.slot(last)
            first_slot = last_slot - resolution.kept + WORD
            kept = self._kept.get(number)
            if kept is not None and kept.last_slot >= first_slot:
                changed = min(resolution.slot(since), kept.last_slot)
                if number != numbers[0] and last_slot - changed < _SLOTS_BETWEEN_UPDATES:
                    continue
                # From a little earlier, for any changes that were too few for an update.
                first_slot = max(first_slot, changed - _SLOTS_BETWEEN_UPDATES)
            else:
                self._kept.pop(number, None)
            self._first_words[number] = first_slot // WORD

    @property
    def first_time(self) -> int:
        """Of the values that it reads."""
        starts = (RESOLUTIONS[n].start(self._first_read(n)) for n in self._first_words)
        return min(starts, default=self._last)

    def slot_ends(self, first_time: int) -> Ints:
        """In a long stream, it is enough to read the last value before each of these times."""
        ends = [np.array([self._last])]
        for number in self._first_words:
            resolution = RESOLUTIONS[number]
            first = max(self._first_read(number), resolution.slot(first_time))
            ends.append(resolution.ends(np.arange(first, resolution.slot(self._last))))
        return np.sort(np.concatenate(ends), kind="stable")

    def applied(self, series: Series) -> Summary:
        """`series` runs from `first_time` to the stream's end."""
        updated = dict(self._kept)
        for number, word in self._first_words.items():
            resolution = RESOLUTIONS[number]
            bits = bits_of(series, resolution, self._first_read(number))
            if number in self._kept:
                bits = bits.after(self._kept[number], word)
            updated[number] = bits.latest(resolution.kept // WORD)
        return Summary(updated)

    def _first_read(self, number: int) -> int:
        return self._first_words[number] * WORD - memory(RESOLUTIONS[number])
