"""Streams as orders read them: blurred, and kept in memory between orders.

Versions in the database keep every replica's cache coherent.
"""

import threading
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache
from sqlalchemy import Connection

from ...alignment.error_scale import ErrorScale
from ...alignment.listing import Blur, Listing
from ...storage import records, streams
from ...storage.streams import StreamInfo
from ..selling.blur_scale import scale_of

# A time, the value with and without blur, and the size of that blur.
_BYTES_PER_VALUE = 32
# A stream that would take more than this part of the cache is read afresh, by its window.
_LARGEST_PART = 16


class _Entry(NamedTuple):
    version: int
    listing: Listing


class Supply:
    """Keeps the streams read most recently, and reads again only the part that has changed."""

    def __init__(self, secret: bytes, capacity_bytes: int) -> None:
        self._blur = Blur(secret)
        self._entries: LRUCache[tuple[int, float], _Entry] = LRUCache(
            capacity_bytes // _BYTES_PER_VALUE, lambda entry: len(entry.listing.series)
        )
        self._lock = threading.Lock()

    def read(
        self, connection: Connection, stream: StreamInfo, blur: float, first: int, last: int
    ) -> Listing:
        """The stream from `first` to `last`, as the transaction that listed it sees it."""
        if stream.size > self._entries.maxsize // _LARGEST_PART:
            return self._extended(connection, stream, blur, None, first, last)
        with self._lock:
            entry = self._entries.get((stream.id, blur))
        if entry is None or entry.version != stream.version:
            entry = _Entry(stream.version, self._updated(connection, stream, blur, entry))
            with self._lock:
                self._entries[stream.id, blur] = entry
        return entry.listing.between(first, last)

    def _updated(
        self, connection: Connection, stream: StreamInfo, blur: float, entry: _Entry | None
    ) -> Listing:
        kept = None
        if entry is not None and entry.version < stream.version:
            changed = streams.first_change(connection, stream.id, entry.version)
            if changed is not None:
                kept = entry.listing.between(stream.first_time, changed - 1)
        return self._extended(connection, stream, blur, kept, stream.first_time, stream.last_time)

    def _extended(
        self,
        connection: Connection,
        stream: StreamInfo,
        blur: float,
        kept: Listing | None,
        first: int,
        last: int,
    ) -> Listing:
        """From `first` to `last`. `kept` is an unchanged start, used if its blur still holds."""
        record = scale_of(connection, stream) if blur else None
        scale = ErrorScale(record.starts, record.errors) if record else ErrorScale()
        if kept is not None and len(kept.series) and _has_blur(kept, blur, scale):
            first = int(kept.series.times[-1]) + 1
        else:
            kept = None
        series = streams.read(connection, stream.id, first, last)
        listing = Listing(
            stream.id,
            series,
            np.zeros(len(series)),
            series.values,
            records.originals(connection, stream.id, first, last),
            records.live_times(connection, stream.id, first, last),
        )
        if record:
            listing = self._blur.apply(listing, blur, scale, record.borrowed_keys)
        return listing if kept is None else kept.followed_by(listing)


def _has_blur(listing: Listing, blur: float, scale: ErrorScale) -> bool:
    return not blur or np.array_equal(listing.blurs, blur * scale.at(listing.series.times))
