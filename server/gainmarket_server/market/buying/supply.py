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
from ...alignment.record import NO_ARRIVALS, Arrivals, Revisions
from ...storage import arrivals, revisions, streams
from ...storage.arrivals import Since
from ...storage.blur_scales import BlurScale
from ...storage.streams import Span, StreamInfo
from ..selling.blur_scale import scales_of

# A time, the value with and without blur, and the size of that blur. A revision or an arrival takes
# about as much.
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
            capacity_bytes // _BYTES_PER_VALUE, _size
        )
        self._lock = threading.Lock()

    def read(self, connection: Connection, readings: Iterable[Reading]) -> Iterator[Listing]:
        """Distinct streams in the order given, as the transaction that listed them sees them."""
        for some in _in_batches(readings):
            entries = self._cached(some)
            stale = [each for each in some if not _is_current(entries, each.stream)]
            if stale:
                entries |= self._updated(connection, stale, entries)
                self._keep(stale, entries)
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

    def _keep(self, readings: Sequence[Reading], entries: Mapping[int, _Entry]) -> None:
        with self._lock:
            for stream, blur, _, _ in readings:
                entry = entries[stream.id]
                if self._is_kept(stream) and _size(entry) <= self._entries.maxsize:
                    self._entries[stream.id, blur] = entry

    def _is_kept(self, stream: StreamInfo) -> bool:
        return stream.size <= self._entries.maxsize // _LARGEST_PART

    def _updated(
        self, connection: Connection, readings: Sequence[Reading], old: Mapping[int, _Entry]
    ) -> dict[int, _Entry]:
        """It takes six statements, however many streams there are."""
        scales = scales_of(connection, [each.stream for each in readings if each.blur])
        updates = {
            each.stream.id: _Update(each, scales.get(each.stream.id), self._is_kept(each.stream))
            for each in readings
        }
        versions = {key: old[key].version for key in updates if key in old}
        for key, change in streams.first_changes(connection, versions).items():
            if change is not None:
                updates[key].start_from(old[key], change)
        stored = read_unblurred(connection, [update.span for update in updates.values()])
        later = arrivals.read_all(connection, {key: each.since for key, each in updates.items()})
        return {
            key: update.finish(stored.pop(key), Arrivals.of(later[key]), self._blur)
            for key, update in updates.items()
        }


class _Update:
    """One stream on its way from the store to an entry.

    Args:
        is_whole: Whether all of it is wanted, and not just the reading's window.

    Attributes:
        span: What must be read of it.
        since: Which of its arrivals must be.
    """

    def __init__(self, reading: Reading, record: BlurScale | None, is_whole: bool) -> None:
        stream = reading.stream
        self._version = stream.version
        self._size = reading.blur
        self._scale = ErrorScale(record.starts, record.errors) if record else ErrorScale()
        self._borrowed_keys = record.borrowed_keys if record else ()
        self._kept: Listing | None = None
        ends = (stream.first_time, stream.last_time) if is_whole else (reading.first, reading.last)
        self._whole = Span(stream.id, *ends)
        self.span = self._whole
        self._arrivals = NO_ARRIVALS
        self.since = Since(-1, ends[0])

    def start_from(self, entry: _Entry, change: int) -> None:
        """Keep an older entry as far as its blur holds. Its blocks from `change` on may differ."""
        self._arrivals = entry.listing.arrivals
        self.since = self.since._replace(version=entry.version)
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

    def finish(self, stored: Listing, later: Arrivals, blur: Blur) -> _Entry:
        """`stored` is the span, unblurred, and `later` the arrivals that were asked for."""
        _, first, last = self.span
        kept = self._kept
        if kept is not None:
            end = int(kept.series.times[-1])
            # An append rewrites the last block, whose earlier values need no new blur.
            if _are_alike(kept.between(first, end), stored.between(first, end)):
                stored = stored.between(end + 1, last)
            else:
                kept = kept.between(self._whole.first, first - 1)
        listing = blur.apply(stored, self._size, self._scale, self._borrowed_keys)
        whole = listing if kept is None else kept.followed_by(listing)
        whole = replace(whole, arrivals=self._arrivals.followed_by(later))
        return _Entry(self._version, whole, self._scale)


def _size(entry: _Entry) -> int:
    return len(entry.listing.series) + len(entry.listing.revisions) + len(entry.listing.arrivals)


def _is_current(entries: Mapping[int, _Entry], stream: StreamInfo) -> bool:
    return stream.id in entries and entries[stream.id].version == stream.version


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


def read_unblurred(connection: Connection, spans: Sequence[Span]) -> dict[int, Listing]:
    """By stream id, with their revisions but without their arrivals."""
    replaced = revisions.read_all(connection, spans)
    stored = streams.read_all(connection, spans)
    return {
        key: replace(
            Listing.unblurred(key, stored[key]),
            revisions=Revisions.of(replaced[key]).between(first, last),
        )
        for key, first, last in spans
    }


def _are_alike(kept: Listing, stored: Listing) -> bool:
    """In all but their blur. Revisions are not compared, so neither may have any."""
    return (
        not (len(kept.revisions) or len(stored.revisions))
        and np.array_equal(kept.series.times, stored.series.times)
        and np.array_equal(kept.exact, stored.exact)
    )
