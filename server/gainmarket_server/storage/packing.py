"""Arrays as bytes: a series as a block, and named arrays as an .npz file, never pickled."""

import io
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gainmarket.shared.series import Series


class Block(NamedTuple):
    """Part of a series as little-endian arrays. `times` is `None` if they are evenly spaced."""

    first_time: int
    last_time: int
    times: bytes | None
    data: bytes


def encode(series: Series) -> Block:
    steps = series.times[1:] - series.times[:-1]
    is_even = (steps == steps[:1]).all()
    return Block(
        first_time=int(series.times[0]),
        last_time=int(series.times[-1]),
        times=None if is_even else series.times.astype("<i8", copy=False).tobytes(),
        data=series.values.astype("<f8", copy=False).tobytes(),
    )


def decode(blocks: Iterable[Any]) -> Series:
    """The series in a run of `Block`s, or of rows with the same four columns."""
    parts = []
    for first, last, times, data in blocks:
        values = np.frombuffer(data, "<f8")
        if times is None:
            step = (last - first) // (len(values) - 1) if len(values) > 1 else 1
            parts.append(Series(first + step * np.arange(len(values), dtype=np.int64), values))
        else:
            parts.append(Series(np.frombuffer(times, "<i8"), values))
    return Series.joined(parts)


def pack(arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def unpack(blob: bytes) -> dict[str, NDArray[Any]]:
    with np.load(io.BytesIO(blob), allow_pickle=False) as archive:
        return {name: archive[name] for name in archive.files}
