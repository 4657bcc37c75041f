"""Streams, each kept as a run of columnar blocks that do not overlap in time."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.shared.series import Series, Times, Values

from . import bulk
from .accounts import INACTIVE_IDS
from .bulk import Writes
from .packing import Block, decode, encode, joined
from .paging import Cursor, Page, fetch_page
from .schema import blocks, streams
from .schema import usage as totals

# Larger blocks read faster, and make the correction of one value rewrite more.
_BLOCK_ROWS = 16_384
# An append rewrites the last block only while it is this small, so its cost is bounded.
_OPEN_BLOCK_ROWS = 512


@dataclass(frozen=True)
class StreamInfo:
    """A stream without its values.

    `version` rises with every change, and each block carries the version that wrote it.
    """

    id: int
    account_id: int
    name: str
    version: int
    size: int
    first_time: int
    last_time: int


@dataclass(frozen=True)
class Changes:
    """How many of an upload's values were new, replaced another, or were already stored."""

    added: int = 0
    corrected: int = 0
    unchanged: int = 0

    def __add__(self, other: "Changes") -> "Changes":
        return Changes(
            self.added + other.added,
            self.corrected + other.corrected,
            self.unchanged + other.unchanged,
        )


class Span(NamedTuple):
    """A stream's times from `first` to `last`, both included."""

    stream_id: int
    first: int
    last: int


class Tail(NamedTuple):
    """A stream and its last block, if that is small enough to take more values."""

    stream: StreamInfo
    open_block: Block | None = None


class Usage(NamedTuple):
    """How many streams have values, and how many values they hold."""

    streams: int = 0
    values: int = 0


_BY_NAME = streams.select().where(
    streams.c.account_id == sa.bindparam("account"), streams.c.name == sa.bindparam("name")
)
_OF_STREAM = blocks.c.stream_id == sa.bindparam("stream")
_START_OF_SPAN = sa.func.coalesce(
    sa.select(sa.func.max(blocks.c.first_time))
    .where(_OF_STREAM, blocks.c.first_time <= sa.bindparam("first"))
    .correlate(None)
    .scalar_subquery(),
    sa.bindparam("first"),
)
_IN_SPAN = (_OF_STREAM, blocks.c.first_time.between(_START_OF_SPAN, sa.bindparam("last")))
_CONTENT = blocks.c["first_time", "last_time", "times", "data"]
_SPAN_OUTLINE = (
    sa.select(*blocks.c["first_time", "last_time", "size"]).where(*_IN_SPAN).order_by("first_time")
)
_SPAN_CONTENT = sa.select(*_CONTENT).where(*_IN_SPAN).order_by("first_time")
_ONE_BLOCK = (_OF_STREAM, blocks.c.first_time == sa.bindparam("first"))
_READ_BLOCK = sa.select(*_CONTENT).where(*_ONE_BLOCK)
_HAS_VALUES = streams.c.size > 0
_IS_ON_SALE = sa.and_(_HAS_VALUES, streams.c.account_id.not_in(INACTIVE_IDS))
_IS_ONE_OF = streams.c.id.in_(sa.bindparam("ids"))
_ON_SALE = streams.select().where(_IS_ON_SALE).order_by(streams.c.id)
_SOME_ON_SALE = _ON_SALE.where(_IS_ONE_OF)
_TOTAL_USAGE = sa.select(*map(sa.func.sum, totals.c["stream_count", "value_count"])).where(
    totals.c.account_id.not_in(INACTIVE_IDS)
)
_LATEST_BLOCKS = (
    sa.select(*blocks.c["first_time", "size"])
    .where(_OF_STREAM, blocks.c.first_time <= sa.bindparam("last"))
    .order_by(blocks.c.first_time.desc())
    .limit(sa.bindparam("count"))
)
# CROSS JOIN holds SQLite to this order of the tables.
_TAILS = """
    SELECT s.id, s.account_id, s.name, s.version, s.size, s.first_time, s.last_time,
        b.first_time, b.last_time, b.times, b.data
    FROM ({rows}) AS wanted CROSS JOIN streams AS s
    LEFT JOIN blocks AS b ON b.stream_id = s.id AND b.size < wanted.column3
        AND b.first_time = (SELECT max(first_time) FROM blocks WHERE stream_id = s.id)
    WHERE s.account_id = wanted.column1 AND s.name = wanted.column2
"""
_SPANS = """
    SELECT b.stream_id, b.first_time, b.last_time, b.times, b.data
    FROM ({rows}) AS span CROSS JOIN blocks AS b
    WHERE b.stream_id = span.column1 AND b.first_time <= span.column3 AND b.first_time >= coalesce(
        (SELECT max(first_time) FROM blocks
            WHERE stream_id = span.column1 AND first_time <= span.column2),
        span.column2
    )
"""
_FIRST_CHANGES = """
    SELECT since.column1, (SELECT min(first_time) FROM blocks
        WHERE stream_id = since.column1 AND version > since.column2)
    FROM ({rows}) AS since
"""
_ADD = """
    INSERT INTO streams (account_id, name, version, size, first_time, last_time) {rows}
    RETURNING id, account_id, name, version, size, first_time, last_time
"""
_ADD_PARTICIPATION = "INSERT INTO participation (stream_id) {rows}"
_PUT_BLOCKS = """
    INSERT INTO blocks (stream_id, version, size, first_time, last_time, times, data) {rows}
    ON CONFLICT (stream_id, first_time) DO UPDATE SET version = excluded.version,
        size = excluded.size, last_time = excluded.last_time,
        times = excluded.times, data = excluded.data
"""
# It sets no key, or on PostgreSQL it would lock out a payout that refers to the stream.
_PUT_STREAMS = """
    INSERT INTO streams (id, account_id, name, version, size, first_time, last_time) {rows}
    ON CONFLICT (id) DO UPDATE SET version = excluded.version, size = excluded.size,
        first_time = excluded.first_time, last_time = excluded.last_time
"""
_ADD_USAGE = """
    INSERT INTO usage (account_id, stream_count, value_count)
    SELECT column1, sum(column2), sum(column3) FROM ({rows}) AS changes GROUP BY column1
    ON CONFLICT (account_id) DO UPDATE SET
        stream_count = usage.stream_count + excluded.stream_count,
        value_count = usage.value_count + excluded.value_count
"""
_USAGE = "SELECT account_id, stream_count, value_count FROM usage WHERE account_id IN ({rows})"


def find(connection: Connection, account_id: int, name: str) -> StreamInfo | None:
    row = connection.execute(_BY_NAME, {"account": account_id, "name": name}).first()
    return None if row is None else StreamInfo(*row)


def by_id(connection: Connection, stream_id: int) -> StreamInfo:
    return StreamInfo(*connection.execute(streams.select().where(streams.c.id == stream_id)).one())


def tails(connection: Connection, names: Sequence[tuple[int, str]]) -> dict[tuple[int, str], Tail]:
    """By account id and name, for those of the streams that exist."""
    found = {}
    for row in bulk.execute(connection, _TAILS, [(*name, _OPEN_BLOCK_ROWS) for name in names]):
        stream = StreamInfo(*row[:-4])
        block = Block(*row[-4:])
        found[stream.account_id, stream.name] = Tail(stream, block if block.data else None)
    return found


def add(connection: Connection, account_id: int, *names: str) -> list[StreamInfo]:
    """They are numbered in this order, and have no values yet."""
    rows = bulk.execute(connection, _ADD, [(account_id, name, 0, 0, 0, 0) for name in names])
    bulk.execute(connection, _ADD_PARTICIPATION, [(row.id,) for row in rows])
    return [StreamInfo(*row) for row in rows]


def append(writes: Writes, tail: Tail, new: Series) -> Tail:
    """As `write`, for values later than any that the stream has. It reads nothing."""
    last = _put_blocks(writes, tail.stream, new, after=tail.open_block)
    stream = _put_written(writes, tail.stream, new, len(new))
    return Tail(stream, last if last.size < _OPEN_BLOCK_ROWS else None)


def write(writes: Writes, stream: StreamInfo, new: Series) -> tuple[StreamInfo, Changes, Values]:
    """Add values, replacing any at the same times. Only the blocks that they fall in are read.

    Also returns the value that the stream had at each of the times, or NaN.
    """
    connection = writes.flush()
    span = {"stream": stream.id, "first": int(new.times[0]), "last": int(new.times[-1])}
    outline = connection.execute(_SPAN_OUTLINE, span).all() if stream.size else []
    cuts = [0, *np.searchsorted(new.times, [block.first_time for block in outline]), len(new)]
    old = np.full(len(new), np.nan)
    for block, start, stop in zip([None, *outline], cuts[:-1], cuts[1:], strict=True):
        piece = Series(new.times[start:stop], new.values[start:stop])
        if not len(piece):
            continue
        if block and (piece.times[0] <= block.last_time or block.size < _OPEN_BLOCK_ROWS):
            key = {"stream": stream.id, "first": block.first_time}
            stored = decode([connection.execute(_READ_BLOCK, key).one()])
            piece, old[start:stop] = _merge(stored, piece)
        if (old[start:stop] != new.values[start:stop]).any():
            _put_blocks(writes, stream, piece)
    added = int(np.count_nonzero(np.isnan(old)))
    unchanged = int(np.count_nonzero(old == new.values))
    if unchanged < len(new):
        stream = _put_written(writes, stream, new, added)
    return stream, Changes(added, len(new) - added - unchanged, unchanged), old


def withdraw(connection: Connection, stream: StreamInfo) -> None:
    connection.execute(blocks.delete().where(_OF_STREAM), {"stream": stream.id})
    with Writes(connection) as writes:
        _put_stream(writes, stream, 0, stream.first_time, stream.last_time)


def read(connection: Connection, stream_id: int, first: int, last: int) -> Series:
    """The values from `first` to `last`, both included."""
    return read_all(connection, [Span(stream_id, first, last)])[stream_id]


def read_all(connection: Connection, spans: Sequence[Span]) -> dict[int, Series]:
    """By stream id. No two spans may be of one stream."""
    found = bulk.by_key(connection, _SPANS, spans)
    return {key: decode(sorted(found.pop(key))).between(first, last) for key, first, last in spans}


def read_sample(connection: Connection, stream_id: int, first: int, ends: Times) -> Series:
    """From `first` on, the last value at or before each of these rising times."""
    span = {"stream": stream_id, "first": first, "last": int(ends[-1])}
    parts = []
    # A block at a time, so that a long stream is never in memory whole.
    with connection.execute(_SPAN_CONTENT.execution_options(yield_per=8), span) as rows:
        for row in rows:
            block = decode([row])
            # The first end after the block may have no later value before it.
            start, stop = ends.searchsorted([row.first_time, row.last_time])
            is_taken = np.zeros(len(block), bool)
            is_taken[block.times.searchsorted(ends[start : stop + 1], side="right") - 1] = True
            parts.append(Series(block.times[is_taken], block.values[is_taken]))
    return Series.joined(parts).between(first, int(ends[-1]))


def read_latest(connection: Connection, stream_id: int, last: int, count: int) -> Series:
    """Up to `count` values that end at `last`."""
    # All but a few blocks have been filled by appends, or were larger to begin with.
    wanted = {"stream": stream_id, "last": last, "count": 2 * count // _OPEN_BLOCK_ROWS + 4}
    first = last
    found = 0
    for number, block in enumerate(connection.execute(_LATEST_BLOCKS, wanted).all()):
        if found < count:
            first = block.first_time
            # The latest block may go on beyond `last`.
            found += block.size if number else 0
    series = read(connection, stream_id, first, last)
    return Series(series.times[-count:], series.values[-count:])


def first_change(connection: Connection, stream_id: int, since_version: int) -> int | None:
    """The time from which a stream may differ from what it was at that version."""
    return first_changes(connection, {stream_id: since_version})[stream_id]


def first_changes(connection: Connection, versions: Mapping[int, int]) -> dict[int, int | None]:
    """The same for several streams, by id."""
    return dict(bulk.execute(connection, _FIRST_CHANGES, list(versions.items())))


def on_sale(connection: Connection, ids: Iterable[int] | None = None) -> list[StreamInfo]:
    """Of these streams or of all, those that have values and an active account, oldest first."""
    if ids is None:
        return [StreamInfo(*row) for row in connection.execute(_ON_SALE)]
    found = (connection.execute(_SOME_ON_SALE, {"ids": some}) for some in bulk.in_parts(ids))
    return [StreamInfo(*row) for rows in found for row in rows]


def by_ids(connection: Connection, ids: Iterable[int]) -> list[StreamInfo]:
    """Those of them that have values."""
    query = streams.select().where(_HAS_VALUES, _IS_ONE_OF)
    found = (connection.execute(query, {"ids": some}) for some in bulk.in_parts(ids))
    return [StreamInfo(*row) for rows in found for row in rows]


def page(connection: Connection, account_id: int, cursor: Cursor) -> Page[StreamInfo]:
    query = streams.select().where(_HAS_VALUES, streams.c.account_id == account_id)
    return fetch_page(connection, query, streams.c.id, cursor, StreamInfo)


def usage(connection: Connection) -> Usage:
    """Of all that is on sale."""
    return Usage(*(int(total or 0) for total in connection.execute(_TOTAL_USAGE).one()))


def usage_of(connection: Connection, account_ids: Collection[int]) -> dict[int, Usage]:
    found = bulk.execute(connection, _USAGE, [(account_id,) for account_id in account_ids])
    return dict.fromkeys(account_ids, Usage()) | {row[0]: Usage(*row[1:]) for row in found}


def _merge(old: Series, new: Series) -> tuple[Series, Values]:
    """The two as one, and the old value at each new time, or NaN."""
    if np.array_equal(old.times, new.times):
        return new, old.values
    places = np.searchsorted(old.times, new.times)
    nearest = np.minimum(places, len(old) - 1)
    known = old.times[nearest] == new.times
    values = old.values.copy()
    values[places[known]] = new.values[known]
    merged = Series(
        np.insert(old.times, places[~known], new.times[~known]),
        np.insert(values, places[~known], new.values[~known]),
    )
    return merged, np.where(known, old.values[nearest], np.nan)


def _put_blocks(
    writes: Writes, stream: StreamInfo, series: Series, after: Block | None = None
) -> Block:
    """Each replaces any that starts at its time. The first carries on from `after`.

    Returns the last.
    """
    start = 0
    while True:
        stop = start + _BLOCK_ROWS - (after.size if after else 0)
        block = encode(Series(series.times[start:stop], series.values[start:stop]))
        if after:
            block = joined(after, block)
        row = (stream.id, stream.version + 1, block.size, *block)
        writes.add(_PUT_BLOCKS, row, blob_bytes=len(block.data))
        if stop >= len(series):
            return block
        start = stop
        after = None


def _put_written(writes: Writes, stream: StreamInfo, new: Series, added: int) -> StreamInfo:
    first = int(new.times[0])
    last = int(new.times[-1])
    if stream.size:
        first = min(first, stream.first_time)
        last = max(last, stream.last_time)
    return _put_stream(writes, stream, stream.size + added, first, last)


def _put_stream(writes: Writes, stream: StreamInfo, size: int, first: int, last: int) -> StreamInfo:
    """Store its next version, and keep its account's usage in step."""
    row = (stream.id, stream.account_id, stream.name, stream.version + 1, size, first, last)
    writes.add(_PUT_STREAMS, row)
    writes.add(_ADD_USAGE, (stream.account_id, bool(size) - bool(stream.size), size - stream.size))
    return StreamInfo(*row)
