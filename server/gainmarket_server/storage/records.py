"""When each stream's values arrived, and what they were before any change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.shared.series import Series, Times, Values

from . import bulk
from .bulk import Writes
from .packing import decode, encode
from .schema import arrivals, revisions
from .streams import Span

# A feed adds a row for each value. Orders judge a stream by fewer than this many.
_KEPT_ARRIVALS = 4096
_ARRIVALS_BETWEEN_PRUNING = 64

_ARRIVED = arrivals.c.stream_id == sa.bindparam("stream")
# CROSS JOIN holds SQLite to this order of the tables.
_LIVE_TIMES = """
    WITH since AS ({rows})
    SELECT a.stream_id, a.last_time FROM since CROSS JOIN arrivals AS a
    WHERE a.stream_id = since.column1 AND a.version > since.column2
    UNION ALL
    SELECT a.stream_id, a.last_time FROM since CROSS JOIN arrivals AS a
    WHERE a.stream_id = since.column1
        AND a.version = (SELECT min(version) FROM arrivals WHERE stream_id = since.column1)
"""
_ORIGINALS = """
    SELECT r.stream_id, r.first_time, r.last_time, r.times, r.data
    FROM ({rows}) AS span CROSS JOIN revisions AS r
    WHERE r.stream_id = span.column1
        AND r.first_time <= span.column3 AND r.last_time >= span.column2
"""
_ADD_ARRIVALS = (
    "INSERT INTO arrivals (stream_id, version, arrived_at, first_time, last_time) {rows}"
)
_PRUNE_ARRIVALS = arrivals.delete().where(_ARRIVED, arrivals.c.version <= sa.bindparam("through"))
_OVERLAPPING = revisions.select().where(
    revisions.c.stream_id == sa.bindparam("stream"),
    revisions.c.first_time <= sa.bindparam("last"),
    revisions.c.last_time >= sa.bindparam("first"),
)


@dataclass(frozen=True)
class Arrival:
    """A commit that brought a stream values later than any that it had."""

    stream_id: int
    version: int
    arrived_at: int
    first_time: int
    last_time: int


@dataclass(frozen=True)
class LiveTimes:
    """Up to a version of a stream, the times of the values that were its latest on arrival."""

    version: int = 0
    times: Times = field(default_factory=lambda: np.empty(0, np.int64))

    def followed_by(self, found: Sequence[int]) -> Times:
        """`found` is the oldest time still on record, if any, and then those of later versions."""
        if not found:
            return np.empty(0, np.int64)
        oldest, *later = found
        # Earlier ones have been pruned. After a withdrawal, the oldest is itself a later one.
        kept = self.times[self.times >= oldest]
        return np.append(kept[kept < later[0]], later) if later else kept


def add_arrival(writes: Writes, arrival: Arrival) -> None:
    writes.add(_ADD_ARRIVALS, tuple(vars(arrival).values()))
    through = arrival.version - _KEPT_ARRIVALS
    if through > 0 and not arrival.version % _ARRIVALS_BETWEEN_PRUNING:
        writes.flush().execute(_PRUNE_ARRIVALS, {"stream": arrival.stream_id, "through": through})


def sole_arrival(connection: Connection, stream_id: int) -> Arrival | None:
    """The stream's arrival, if it has had exactly one."""
    rows = connection.execute(arrivals.select().where(_ARRIVED).limit(2), {"stream": stream_id})
    found = [Arrival(*row) for row in rows]
    return found[0] if len(found) == 1 else None


def last_time_arrived(connection: Connection, stream_id: int, by: int) -> int | None:
    """Where the stream ended at a past moment. `None` if its record does not go back so far."""
    query = sa.select(sa.func.max(arrivals.c.last_time)).where(
        _ARRIVED, arrivals.c.arrived_at <= by
    )
    last: int | None = connection.scalar(query, {"stream": stream_id})
    return last


def all_live_times(connection: Connection, known: Mapping[int, LiveTimes]) -> dict[int, Times]:
    """By stream id, as they now stand. Only the arrivals since those that are known are read."""
    found = bulk.by_key(connection, _LIVE_TIMES, [(key, its.version) for key, its in known.items()])
    return {
        key: known[key].followed_by(sorted(row[0] for row in rows)) for key, rows in found.items()
    }


def originals(connection: Connection, stream_id: int, first: int, last: int) -> Series:
    """For each value that has changed, the one that arrived first. NaN where there was none."""
    return all_originals(connection, [Span(stream_id, first, last)])[stream_id]


def all_originals(connection: Connection, spans: Sequence[Span]) -> dict[int, Series]:
    """The same for several streams, by id."""
    found = bulk.by_key(connection, _ORIGINALS, spans)
    return {key: _in_order(decode(found[key])).between(first, last) for key, first, last in spans}


def add_originals(connection: Connection, stream_id: int, replaced: Series, now: int) -> None:
    """Only a value's first change is kept, so the record is never larger than the stream."""
    if not len(replaced):
        return
    known = originals(connection, stream_id, int(replaced.times[0]), int(replaced.times[-1]))
    is_first = ~np.isin(replaced.times, known.times)
    if is_first.any():
        block = encode(Series(replaced.times[is_first], replaced.values[is_first]))
        row = {"stream_id": stream_id, "changed_at": now, **block._asdict()}
        connection.execute(revisions.insert(), row)


def convert_originals(
    connection: Connection,
    stream_id: int,
    first: int,
    last: int,
    convert: Callable[[Values], Values],
) -> None:
    """Put those from `first` to `last` into another unit."""
    span = {"stream": stream_id, "first": first, "last": last}
    for row in connection.execute(_OVERLAPPING, span).all():
        kept = decode([(row.first_time, row.last_time, row.times, row.data)])
        is_within = (first <= kept.times) & (kept.times <= last)
        values = np.where(is_within, convert(kept.values), kept.values)
        update = revisions.update().where(
            revisions.c.stream_id == stream_id, revisions.c.first_time == row.first_time
        )
        connection.execute(update.values(data=encode(Series(kept.times, values)).data))


def erase(connection: Connection, stream_id: int) -> None:
    for table in (arrivals, revisions):
        connection.execute(table.delete().where(table.c.stream_id == stream_id))


def _in_order(series: Series) -> Series:
    order = np.argsort(series.times)
    return Series(series.times[order], series.values[order])
