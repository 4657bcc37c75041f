"""Arrays as bytes: a series as a block, and named arrays as an .npz file, never pickled."""

import io
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gainmarket.shared.series import Series

_VALUE_BYTES = 8


class Block(NamedTuple):
    """Part of a series as little-endian arrays. `times` is `None` if they are evenly spaced."""

    first_time: int
    last_time: int
    times: bytes | None
    data: bytes

    @property
    def size(self) -> int:
        return len(self.data) // _VALUE_BYTES


def encode(series: Series) -> Block:
    times = series.times
    is_even = len(times) <= 2 or (times[1:] - times[:-1] == times[1] - times[0]).all()
    return Block(
        first_time=int(times[0]),
        last_time=int(times[-1]),
        times=None if is_even else times.astype("<i8", copy=False).tobytes(),
        data=series.values.astype("<f8", copy=False).tobytes(),
    )


def decode(blocks: Iterable[Any]) -> Series:
    """The series in a run of `Block`s, or of rows with the same four columns."""
    parts = []
    for first, last, times, data in blocks:
        values = np.frombuffer(data, "<f8")
        if times is None:
            step = (last - first) // (len(values) - 1) if len(values) > 1 else 1
            parts.append(Series(np.arange(first, last + step, step, dtype=np.int64), values))
        else:
            parts.append(Series(np.frombuffer(times, "<i8"), values))
    return Series.joined(parts)


def joined(earlier: Block, later: Block) -> Block:
    step = later.first_time - earlier.last_time
    if _has_step(earlier, step) and _has_step(later, step):
        return Block(earlier.first_time, later.last_time, None, earlier.data + later.data)
    return encode(decode([earlier, later]))


def _has_step(block: Block, step: int) -> bool:
    return block.times is None and block.last_time - block.first_time == step * (block.size - 1)


def pack(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def unpack(blob: bytes) -> dict[str, NDArray[Any]]:
    with np.load(io.BytesIO(blob), allow_pickle=False) as archive:
        return {name: archive[name] for name in archive.files}
