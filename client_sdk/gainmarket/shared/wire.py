"""Arrays and names to and from protobuf, for the SDK and the server alike."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp
from google.protobuf.wrappers_pb2 import BytesValue
from numpy.typing import NDArray

from ..v1 import buyer_pb2, common_pb2
from .series import Times, Values

ClassName = str | int | float | bool

# Each class adds a column to every fit and every reply.
MOST_CLASSES = 50
# gRPC's default, so that a client in any language works without tuning.
MAX_MESSAGE_BYTES = 4 << 20
# A megabyte of values: little overhead for each message, and room for times and names.
CHUNK_VALUES = 1 << 17
# A wide table is cut into long, narrow tiles, since the server's work is for each column of each.
_FEWEST_CHUNK_ROWS = 1 << 14
# Even at the longest, this many names fit in a message beside the values.
_MOST_CHUNK_COLUMNS = 1000


# A packed field of fixed-width numbers has the same wire form as a bytes field. Going through one
# copies memory, where protobuf's Python API would convert number by number.
def _pack(array: NDArray[Any], dtype: str) -> bytes:
    return BytesValue(value=array.astype(dtype, copy=False).tobytes()).SerializeToString()


def _unpack(message: Message, dtype: str) -> NDArray[Any]:
    message.DiscardUnknownFields()
    return np.frombuffer(BytesValue.FromString(message.SerializeToString()).value, dtype)


def put_times(message: common_pb2.Times, times: Times) -> None:
    message.MergeFromString(_pack(times, "<i8"))


def put_values(message: common_pb2.Values, values: Values) -> None:
    message.MergeFromString(_pack(values, "<f8"))


def get_times(message: common_pb2.Times) -> Times:
    return _unpack(message, "<i8")


def get_values(message: common_pb2.Values) -> Values:
    return _unpack(message, "<f8")


def put_frame(message: common_pb2.Frame, times: Times, columns: Mapping[str, Values]) -> None:
    put_times(message.times, times)
    for name, values in columns.items():
        put_values(message.columns.add(name=name).values, values)


def row_chunks(rows: int, width: int = 2) -> Iterator[slice]:
    """Runs of rows that fit in a message, at `width` numbers a row."""
    size = max(1, CHUNK_VALUES // width)
    return (slice(start, start + size) for start in range(0, rows, size))


def frame_chunks(rows: int, columns: int) -> Iterator[tuple[slice, slice]]:
    """Tiles of a table that fit in a message. Each column's tiles go forward in time."""
    height = max(1, min(rows, _FEWEST_CHUNK_ROWS))
    width = min(columns, _MOST_CHUNK_COLUMNS, CHUNK_VALUES // height)
    for first in range(0, columns, max(1, width)):
        for run in row_chunks(rows, width):
            yield run, slice(first, first + width)


def class_message(name: ClassName) -> buyer_pb2.ClassName:
    if isinstance(name, bool):
        return buyer_pb2.ClassName(flag=name)
    if isinstance(name, int):
        return buyer_pb2.ClassName(integer=name)
    if isinstance(name, float):
        return buyer_pb2.ClassName(number=name)
    return buyer_pb2.ClassName(text=name)


def class_name(message: buyer_pb2.ClassName) -> ClassName:
    name: ClassName = getattr(message, message.WhichOneof("name") or "text")
    return name


def timestamp(micros: int) -> Timestamp:
    seconds, rest = divmod(micros, 1_000_000)
    return Timestamp(seconds=seconds, nanos=rest * 1000)
