"""Streams as orders read them: blurred, and kept in memory between orders.

Versions in the database keep every replica's cache coherent.
"""

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache
from sqlalchemy import Connection

from ...alignment.error_scale import ErrorScale
from ...alignment.listing import Blur, Listing
from ...storage import records, streams
from ...storage.blur_scales import BlurScale
from ...storage.streams import Span, StreamInfo
from ..selling.blur_scale import scales_of

# A time, the value with and without blur, and the size of that blur.
_BYTES_PER_VALUE = 32
# A stream that would take more than this part of the cache is read afresh, by its window.
_LARGEST_PART = 16
# Streams are read together up to so many values. More would save statements, and take memory.
_VALUES_AT_ONCE = 500_000


class Reading(NamedTuple):
    """What an order wants of a stream: its values from `first` to `last`, under this blur."""

    stream: StreamInfo
    blur: float
    first: int
    last: int


class _Entry(NamedTuple):
    version: int
    listing: Listing
    scale: ErrorScale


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
        return next(self.read_all(connection, [Reading(stream, blur, first, last)]))

    def read_all(self, connection: Connection, readings: Iterable[Reading]) -> Iterator[Listing]:
        """The same for distinct streams, in the order given."""
        for some in _in_batches(readings):
            entries = self._cached(some)
            versions = {key: entry.version for key, entry in entries.items()}
            if stale := [
                each for each in some if versions.get(each.stream.id) != each.stream.version
            ]:
                entries |= self._updated(connection, stale, entries)
            for stream, _, first, last in some:
                yield entries.pop(stream.id).listing.between(first, last)

    def _cached(self, readings: Sequence[Reading]) -> dict[int, _Entry]:
        """By stream id, the entries that this transaction can use or bring up to date."""
        entries = {}
        with self._lock:
            for stream, blur, _, _ in readings:
                entry = self._entries.get((stream.id, blur))
                if entry and entry.version <= stream.version and self._is_kept(stream):
                    entries[stream.id] = entry
        return entries

    def _is_kept(self, stream: StreamInfo) -> bool:
        return stream.size <= self._entries.maxsize // _LARGEST_PART

    def _updated(
        self, connection: Connection, readings: Sequence[Reading], old: Mapping[int, _Entry]
    ) -> dict[int, _Entry]:
        scales = scales_of(connection, [each.stream for each in readings if each.blur])
        versions = {
            stream.id: old[stream.id].version for stream, *_ in readings if stream.id in old
        }
        changes = streams.first_changes(connection, versions)
        updates = []
        for reading in readings:
            key = reading.stream.id
            update = _Update(reading, scales.get(key), is_whole=self._is_kept(reading.stream))
            if (change := changes.get(key)) is not None:
                update.start_from(old[key], change)
            updates.append(update)
        stored = _unblurred(connection, [update.span for update in updates])
        entries = {}
        for (stream, blur, _, _), update in zip(readings, updates, strict=True):
            entries[stream.id] = update.finish(stored.pop(stream.id), self._blur)
            if self._is_kept(stream):
                with self._lock:
                    self._entries[stream.id, blur] = entries[stream.id]
        return entries


class _Update:
    """One stream on its way from the store to an entry.

    Attributes:
        span: What must be read of it.
    """

    def __init__(self, reading: Reading, record: BlurScale | None, *, is_whole: bool) -> None:
        stream = self._stream = reading.stream
        self._size = reading.blur
        self._scale = ErrorScale(record.starts, record.errors) if record else ErrorScale()
        self._borrowed_keys = record.borrowed_keys if record else ()
        self._kept: Listing | None = None
        ends = (stream.first_time, stream.last_time) if is_whole else (reading.first, reading.last)
        self.span = Span(stream.id, *ends)

    def start_from(self, entry: _Entry, change: int) -> None:
        """Keep an older entry as far as its blur holds. Its blocks from `change` on may differ."""
        kept = entry.listing.between(self.span.first, self.span.last)
        times = kept.series.times
        if not self._scale.equals(entry.scale):
            rescaled = times[kept.blurs != self._size * self._scale.at(times)]
            if len(rescaled):
                change = min(change, int(rescaled[0]))
                kept = kept.between(self.span.first, int(rescaled[0]) - 1)
        if len(kept.series):
            self._kept = kept
            self.span = self.span._replace(first=change)

    def finish(self, stored: Listing, blur: Blur) -> _Entry:
        """`stored` is the span, unblurred."""
        _, first, last = self.span
        kept = self._kept
        if kept is not None:
            end = int(kept.series.times[-1])
            # An append rewrites the last block, whose earlier values need no new blur.
            if _are_alike(kept.between(first, end), stored.between(first, end)):
                stored = stored.between(end + 1, last)
            else:
                kept = kept.between(self._stream.first_time, first - 1)
        listing = blur.apply(stored, self._size, self._scale, self._borrowed_keys)
        whole = listing if kept is None else kept.followed_by(listing)
        return _Entry(self._stream.version, whole, self._scale)


def _in_batches(readings: Iterable[Reading]) -> Iterator[list[Reading]]:
    batch: list[Reading] = []
    values = 0
    for reading in readings:
        if batch and values + reading.stream.size > _VALUES_AT_ONCE:
            yield batch
            batch = []
            values = 0
        batch.append(reading)
        values += reading.stream.size
    yield batch


def _unblurred(connection: Connection, spans: Sequence[Span]) -> dict[int, Listing]:
    originals = records.all_originals(connection, spans)
    live_times = records.all_live_times(connection, spans)
    return {
        key: replace(
            Listing.unblurred(key, series), originals=originals[key], live_times=live_times[key]
        )
        for key, series in streams.read_all(connection, spans).items()
    }


def _are_alike(kept: Listing, stored: Listing) -> bool:
    """In all but their blur. Blurred originals cannot be compared, so neither may have any."""
    return (
        not (len(kept.originals) or len(stored.originals))
        and np.array_equal(kept.series.times, stored.series.times)
        and np.array_equal(kept.exact, stored.exact)
        and np.array_equal(kept.live_times, stored.live_times)
    )
