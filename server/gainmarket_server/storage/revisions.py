"""The values that each commit replaced, from which a stream is read as it once stood."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.shared.series import Series, Values

from . import bulk
from .packing import decode, encode
from .schema import revisions
from .streams import Span, StreamInfo

# A stream keeps so many replaced values for each that it has, or has room for if it is short.
_KEPT_FOR_EACH_VALUE = 64
_SHORT_STREAM = 256
# A row takes about as much room as so many values do.
_VALUES_A_ROW = 8

_OF_STREAM = revisions.c.stream_id == sa.bindparam("stream")
_TOTAL = (
    sa.select(revisions.c.total)
    .where(_OF_STREAM)
    .order_by(revisions.c.version.desc(), revisions.c.total.desc())
    .limit(1)
)
_INSERT = revisions.insert()
# CROSS JOIN holds SQLite to this order of the tables.
_IN_SPANS = """
    SELECT r.stream_id, r.version, r.is_reissue, r.first_time, r.last_time, r.times, r.data
    FROM ({rows}) AS span CROSS JOIN revisions AS r
    WHERE r.stream_id = span.column1
        AND r.first_time <= span.column3 AND r.last_time >= span.column2
    ORDER BY r.version, r.total
"""


class Revision(NamedTuple):
    """Some values that one commit replaced.

    Attributes:
        version: The stream's, once they were replaced.
        is_reissue: Whether a later issue of a forecast replaced them, and not a correction.
        replaced: NaN where a gap was filled.
    """

    version: int
    is_reissue: bool
    replaced: Series


def add(connection: Connection, stream: StreamInfo, revision: Revision) -> None:
    """If the stream then keeps too many, neighbouring commits are merged until half are left."""
    total = connection.scalar(_TOTAL, {"stream": stream.id}) or 0
    total = _insert(connection, stream.id, [revision], total)
    most = _KEPT_FOR_EACH_VALUE * max(stream.size, _SHORT_STREAM)
    if total > most:
        kept = read(connection, Span(stream.id, stream.first_time, stream.last_time))
        commits = 1
        while sum(map(_size, kept)) > most // 2:
            commits *= 2
            kept = _merged(kept, commits)
        erase(connection, stream.id)
        _insert(connection, stream.id, kept, 0)


def read(connection: Connection, span: Span) -> list[Revision]:
    return read_all(connection, [span])[span.stream_id]


def read_all(connection: Connection, spans: Sequence[Span]) -> dict[int, list[Revision]]:
    """By stream id, oldest first: those that may hold a time in its span, whole."""
    return {
        key: [Revision(row[0], bool(row[1]), decode([row[2:]])) for row in rows]
        for key, rows in bulk.by_key(connection, _IN_SPANS, spans).items()
    }


def convert(connection: Connection, span: Span, line: Callable[[Values], Values]) -> None:
    """Put those in the span into another unit."""
    stream_id, first, last = span
    overlapping = revisions.select().where(
        _OF_STREAM, revisions.c.first_time <= last, revisions.c.last_time >= first
    )
    for row in connection.execute(overlapping, {"stream": stream_id}).all():
        kept = decode([(row.first_time, row.last_time, row.times, row.data)])
        is_within = (first <= kept.times) & (kept.times <= last)
        values = np.where(is_within, line(kept.values), kept.values)
        update = revisions.update().where(
            revisions.c.stream_id == stream_id,
            revisions.c.version == row.version,
            revisions.c.total == row.total,
        )
        connection.execute(update.values(data=encode(Series(kept.times, values)).data))


def erase(connection: Connection, stream_id: int) -> None:
    connection.execute(revisions.delete().where(_OF_STREAM), {"stream": stream_id})


def _insert(connection: Connection, stream_id: int, some: Sequence[Revision], total: int) -> int:
    """Returns the new total."""
    rows = []
    for revision in some:
        total += _size(revision)
        key = {"stream_id": stream_id, "version": revision.version, "total": total}
        rows.append(key | {"is_reissue": revision.is_reissue} | encode(revision.replaced)._asdict())
    connection.execute(_INSERT, rows)
    return total


def _size(revision: Revision) -> int:
    return len(revision.replaced) + _VALUES_A_ROW


def _merged(kept: Sequence[Revision], commits: int) -> list[Revision]:
    """As if each run of so many commits had come with its last. So none is ever read too soon."""
    merged = []
    for _, group in groupby(kept, lambda revision: revision.version // commits):
        run = list(group)
        replaced = Series.joined([revision.replaced for revision in run])
        times, firsts = np.unique(replaced.times, return_index=True)
        is_reissue = any(revision.is_reissue for revision in run)
        merged.append(Revision(run[-1].version, is_reissue, Series(times, replaced.values[firsts])))
    return merged
