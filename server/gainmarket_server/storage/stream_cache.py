"""Streams kept in memory between orders. Versions in the database keep every replica coherent."""

import threading
from collections import OrderedDict

from sqlalchemy import Connection

from gainmarket.shared.series import Series

from . import streams
from .streams import StreamInfo

# A time and a value, of eight bytes each.
_BYTES_PER_VALUE = 16
# A stream that would take more than this part of the cache is read afresh, by its window.
_LARGEST_PART = 16


class StreamCache:
    """Keeps the streams read most recently, and reads again only the part that has changed."""

    def __init__(self, capacity_bytes: int) -> None:
        self._capacity = capacity_bytes // _BYTES_PER_VALUE
        self._entries: OrderedDict[int, tuple[int, Series]] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def read(self, connection: Connection, stream: StreamInfo, first: int, last: int) -> Series:
        """The stream from `first` to `last`, as the transaction that listed it sees it."""
        if stream.size > self._capacity // _LARGEST_PART:
            return streams.read(connection, stream.id, first, last)
        with self._lock:
            version, series = self._entries.get(stream.id, (0, Series.joined([])))
            if version:
                self._entries.move_to_end(stream.id)
        if version != stream.version:
            changed = None
            if 0 < version < stream.version:
                changed = streams.first_change(connection, stream.id, version)
            start = stream.first_time if changed is None else changed
            fresh = streams.read(connection, stream.id, start, stream.last_time)
            series = Series.joined([series.between(stream.first_time, start - 1), fresh])
            self._keep(stream, series)
        return series.between(first, last)

    def _keep(self, stream: StreamInfo, series: Series) -> None:
        with self._lock:
            if replaced := self._entries.pop(stream.id, None):
                self._size -= len(replaced[1])
            self._entries[stream.id] = (stream.version, series)
            self._size += len(series)
            while self._size > self._capacity:
                _, (_, evicted) = self._entries.popitem(last=False)
                self._size -= len(evicted)
