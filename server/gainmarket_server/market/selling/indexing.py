"""Keeps each stream's summary in step with its values and its blur.

A summary is made of blurred values, as all that an order reads is. It may trail its stream by a few
dozen values, since an order compares only the earlier part of its labels with it.
"""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from sqlalchemy import Connection

from gainmarket.shared.series import Series

from ...alignment.error_scale import ErrorScale
from ...alignment.index.resolutions import suiting
from ...alignment.index.summary import Summary, Update
from ...alignment.listing import Blur, Listing
from ...alignment.record import Revisions
from ...alignment.timeline import DAY, LATEST_STEPS
from ...logs import log
from ...runtime.background import try_each
from ...storage import revisions, streams, summaries
from ...storage.blur_scales import BlurScale
from ...storage.bulk import Writes
from ...storage.streams import Changes, Span, StreamInfo
from ...storage.summaries import StoredSummary
from ..context import Context
from .blur_scale import scales_of
from .term_book import TermBook

# An update costs about as much as one commit, and comes after so many values or commits.
_BETWEEN_UPDATES = 64
# A stream that is short, or slower than twice a day, would wait too long for that.
_BETWEEN_EARLY_UPDATES = 8
_SHORT = 256
# A feed may revise a few values in every commit. More than so many are summarised at once.
_FEW_CORRECTIONS = 16
# A longer stream is summarised from a sample: the last value in each slot.
_READ_WHOLE = 32_768
# Streams in one transaction. More are fewer syncs, and more to do again if they change meanwhile.
_REINDEXED_AT_ONCE = 128
# A call that changes the blur of more streams than this leaves the rest to the background.
_REINDEXED_IN_A_CALL = 256


def is_due(before: StreamInfo, after: StreamInfo, changes: Changes) -> bool:
    """Whether a commit that took a stream from one state to the other outdates its summary."""
    if not before.size or after.version == before.version:
        return False
    is_slow = after.last_time - after.first_time > after.size * DAY // 2
    is_early = is_slow or after.size < _SHORT
    between = _BETWEEN_EARLY_UPDATES if is_early else _BETWEEN_UPDATES

    def crosses(old: int, new: int) -> bool:
        # Each stream has its own turn, so that feeds in step do not all update at once.
        return (old + after.id) // between != (new + after.id) // between

    is_rewritten = changes.corrected > min(_FEW_CORRECTIONS, after.size // _FEW_CORRECTIONS)
    has_grown = crosses(before.size, after.size)
    # With one value a commit the two counts run together, and one update serves both.
    is_often_changed = changes.corrected > 0 and crosses(before.version, after.version)
    return is_rewritten or has_grown or is_often_changed


def summarise(context: Context, writes: Writes, some: Sequence[StreamInfo]) -> None:
    """Bring their summaries up to date. The transaction must hold their accounts' locks."""
    if some:
        for stream, blur, bits in _summaries(context, writes.flush(), some):
            summaries.save(writes, stream, blur, bits)


def _summaries(
    context: Context, connection: Connection, some: Sequence[StreamInfo]
) -> Iterator[tuple[StreamInfo, float, bytes]]:
    """Each stream with its blur and its new summary."""
    book = TermBook(connection, context.settings, some)
    stored = summaries.find_all(connection, [stream.id for stream in some])
    scales = scales_of(connection, [stream for stream in some if book.of(stream).blur])
    noise = Blur(context.secret)
    for stream in some:
        blur = book.of(stream).blur
        summary, since = _starting_point(connection, stream, blur, stored.get(stream.id))
        update, series = _plan(connection, stream, summary, since)
        if blur:
            series = _blurred(connection, series, blur, scales[stream.id], noise)
        yield stream, blur, update.applied(series).encode()


class Reindexer:
    """Summarises the streams that have no summary, or one that was made under another blur."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._waiting: list[StreamInfo] = []
        self._lock = threading.Lock()

    def catch_up(self, account_id: int | None = None) -> None:
        """For one account or all, as after a crash, an upgrade or a change of `default_blur`."""
        outdated = self._outdated(account_id)
        if outdated:
            log.info("indexing", streams=len(outdated))
        self.reindex(outdated)

    def follow_blur(self, account_id: int, name: str) -> None:
        """After a change to the blur of one stream, or with no name to the account's default."""
        if name:
            with self._context.database.read() as connection:
                stream = streams.find(connection, account_id, name)
            outdated = [stream] if stream else []
        else:
            outdated = self._outdated(account_id)
        with self._lock:
            self._waiting += outdated[_REINDEXED_IN_A_CALL:]
        self.reindex(outdated[:_REINDEXED_IN_A_CALL])

    def reindex(self, some: Sequence[StreamInfo]) -> None:
        by_account = defaultdict(list)
        for stream in some:
            by_account[stream.account_id].append(stream.id)
        parts = [
            (account_id, tuple(ids[start : start + _REINDEXED_AT_ONCE]))
            for account_id, ids in by_account.items()
            for start in range(0, len(ids), _REINDEXED_AT_ONCE)
        ]
        for error in try_each(parts, lambda part: self._reindex_some(*part)).values():
            raise error

    def work(self) -> None:
        """Do a little of what `follow_blur` has left. What fails waits for the next `catch_up`."""
        with self._lock:
            some = self._waiting[:_REINDEXED_IN_A_CALL]
            del self._waiting[: len(some)]
        self.reindex(some)

    def _outdated(self, account_id: int | None = None) -> list[StreamInfo]:
        with self._context.database.read() as connection:
            found = summaries.blurs(connection, account_id)
            book = TermBook(connection, self._context.settings, [stream for stream, _ in found])
        return [stream for stream, blur in found if blur != book.of(stream).blur]

    def _reindex_some(self, account_id: int, ids: Sequence[int]) -> None:
        """The work is done before the lock is taken, and again only for what has changed since."""
        context = self._context
        with context.database.read() as connection:
            drafts = _summaries(context, connection, streams.by_ids(connection, ids))
            made = {(stream, blur): bits for stream, blur, bits in drafts}
        with context.database.write(account_id) as connection, Writes(connection) as writes:
            current = streams.by_ids(connection, ids)
            book = TermBook(connection, context.settings, current)
            for stream in current:
                blur = book.of(stream).blur
                if bits := made.get((stream, blur)):
                    summaries.save(writes, stream, blur, bits)
                else:
                    summarise(context, writes, [stream])


def _starting_point(
    connection: Connection, stream: StreamInfo, blur: float, stored: StoredSummary | None
) -> tuple[Summary, int]:
    """What can be kept, and the time from which the stream may differ from it."""
    if stored is None or stored.blur != blur:
        return Summary(), stream.first_time
    changed = streams.first_change(connection, stream.id, stored.version)
    return Summary.decode(stored.bits), stream.last_time if changed is None else changed


def _plan(
    connection: Connection, stream: StreamInfo, summary: Summary, since: int
) -> tuple[Update, Series]:
    """The update, and the values that it needs."""
    last = stream.last_time
    if stream.size <= _READ_WHOLE:
        series = streams.read(connection, stream.id, stream.first_time, last)
        update = Update(summary, suiting(series.times), since, last)
        return update, series.between(update.first_time, last)
    latest = streams.read_latest(connection, stream.id, last, LATEST_STEPS)
    update = Update(summary, suiting(latest.times), since, last)
    ends = update.slot_ends(stream.first_time)
    return update, streams.read_sample(connection, stream.id, update.first_time, ends)


def _blurred(
    connection: Connection, series: Series, blur: float, record: BlurScale, noise: Blur
) -> Series:
    """With the very noise that orders get, so that the summary is no second look at the values."""
    span = Span(record.stream_id, int(series.times[0]), int(series.times[-1]))
    replaced = Revisions.of(revisions.read(connection, span))
    of_these = replaced.only(np.isin(replaced.times, series.times))
    listing = Listing(record.stream_id, series, np.zeros(len(series)), series.values, of_these)
    scale = ErrorScale(record.starts, record.errors)
    return noise.apply(listing, blur, scale, record.borrowed_keys).series
