"""Streams, each kept as a run of columnar blocks that do not overlap in time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.shared.series import Series

from .accounts import INACTIVE_IDS
from .packing import decode, encode
from .paging import Cursor, Page, fetch_page
from .schema import blocks, participation, streams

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


_BY_NAME = streams.select().where(
    streams.c.account_id == sa.bindparam("account"), streams.c.name == sa.bindparam("name")
)
_UPDATE = streams.update().where(streams.c.id == sa.bindparam("stream"))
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
_DELETE_BLOCK = blocks.delete().where(*_ONE_BLOCK)
_FIRST_CHANGE = sa.select(sa.func.min(blocks.c.first_time)).where(
    _OF_STREAM, blocks.c.version > sa.bindparam("version")
)
_HAS_VALUES = streams.c.size > 0
_IS_ON_SALE = sa.and_(_HAS_VALUES, streams.c.account_id.not_in(INACTIVE_IDS))
_ON_SALE = streams.select().where(_IS_ON_SALE)
_LATEST_BLOCKS = (
    sa.select(*blocks.c["first_time", "size"])
    .where(_OF_STREAM, blocks.c.first_time <= sa.bindparam("last"))
    .order_by(blocks.c.first_time.desc())
    .limit(sa.bindparam("count"))
)


def find(connection: Connection, account_id: int, name: str) -> StreamInfo | None:
    row = connection.execute(_BY_NAME, {"account": account_id, "name": name}).first()
    return None if row is None else StreamInfo(*row)


def by_id(connection: Connection, stream_id: int) -> StreamInfo:
    return StreamInfo(*connection.execute(streams.select().where(streams.c.id == stream_id)).one())


def add(connection: Connection, account_id: int, name: str) -> StreamInfo:
    empty = {"version": 0, "size": 0, "first_time": 0, "last_time": 0}
    row = connection.execute(
        streams.insert().returning(*streams.c), {"account_id": account_id, "name": name, **empty}
    )
    stream = StreamInfo(*row.one())
    connection.execute(participation.insert(), {"stream_id": stream.id})
    return stream


def write(connection: Connection, stream: StreamInfo, new: Series) -> tuple[StreamInfo, Changes]:
    """Add values, replacing any at the same times. Only the blocks that they fall in are read."""
    first = int(new.times[0])
    last = int(new.times[-1])
    span = {"stream": stream.id, "first": first, "last": last}
    outline = connection.execute(_SPAN_OUTLINE, span).all() if stream.size else []
    cuts = [0, *np.searchsorted(new.times, [block.first_time for block in outline]), len(new)]
    changes = Changes()
    version = stream.version + 1
    for block, start, stop in zip([None, *outline], cuts[:-1], cuts[1:], strict=True):
        piece = Series(new.times[start:stop], new.values[start:stop])
        if not len(piece):
            continue
        change = Changes(added=len(piece))
        if block and (piece.times[0] <= block.last_time or block.size < _OPEN_BLOCK_ROWS):
            key = {"stream": stream.id, "first": block.first_time}
            piece, change = _merge(decode([connection.execute(_READ_BLOCK, key).one()]), piece)
            if change.added or change.corrected:
                connection.execute(_DELETE_BLOCK, key)
        if change.added or change.corrected:
            connection.execute(blocks.insert(), _rows_for(stream.id, version, piece))
        changes += change
    if not (changes.added or changes.corrected):
        return stream, changes
    if stream.size:
        first = min(first, stream.first_time)
        last = max(last, stream.last_time)
    size = stream.size + changes.added
    update = {"version": version, "size": size, "first_time": first, "last_time": last}
    connection.execute(_UPDATE, {"stream": stream.id, **update})
    return replace(stream, version=version, size=size, first_time=first, last_time=last), changes


def withdraw(connection: Connection, stream: StreamInfo) -> None:
    connection.execute(blocks.delete().where(_OF_STREAM), {"stream": stream.id})
    connection.execute(_UPDATE, {"stream": stream.id, "version": stream.version + 1, "size": 0})


def read(connection: Connection, stream_id: int, first: int, last: int) -> Series:
    """The values from `first` to `last`, both included."""
    span = {"stream": stream_id, "first": first, "last": last}
    return decode(connection.execute(_SPAN_CONTENT, span).all()).between(first, last)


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
    time: int | None = connection.scalar(
        _FIRST_CHANGE, {"stream": stream_id, "version": since_version}
    )
    return time


def on_sale(connection: Connection) -> list[StreamInfo]:
    """Every stream that has values and an active account, oldest listing first."""
    return [StreamInfo(*row) for row in connection.execute(_ON_SALE.order_by(streams.c.id))]


def page(connection: Connection, account_id: int, cursor: Cursor) -> Page[StreamInfo]:
    query = streams.select().where(_HAS_VALUES, streams.c.account_id == account_id)
    return fetch_page(connection, query, streams.c.id, cursor, StreamInfo)


def usage(connection: Connection, account_id: int | None = None) -> tuple[int, int]:
    """How many streams are on sale and how many values they hold, for one account or all."""
    query = sa.select(sa.func.count(), sa.func.sum(streams.c.size)).where(_IS_ON_SALE)
    if account_id is not None:
        query = query.where(streams.c.account_id == account_id)
    count, size = connection.execute(query).one()
    return count, int(size or 0)


def _merge(old: Series, new: Series) -> tuple[Series, Changes]:
    places = np.searchsorted(old.times, new.times)
    known = old.times[np.minimum(places, len(old) - 1)] == new.times
    values = old.values.copy()
    corrected = int(np.count_nonzero(values[places[known]] != new.values[known]))
    values[places[known]] = new.values[known]
    merged = Series(
        np.insert(old.times, places[~known], new.times[~known]),
        np.insert(values, places[~known], new.values[~known]),
    )
    added = len(merged) - len(old)
    return merged, Changes(added, corrected, len(new) - added - corrected)


def _rows_for(stream_id: int, version: int, series: Series) -> list[dict[str, Any]]:
    cuts = [slice(n, n + _BLOCK_ROWS) for n in range(0, len(series), _BLOCK_ROWS)]
    parts = [Series(series.times[rows], series.values[rows]) for rows in cuts]
    return [
        {"stream_id": stream_id, "version": version, "size": len(part), **encode(part)._asdict()}
        for part in parts
    ]
