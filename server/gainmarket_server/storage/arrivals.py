"""When each commit to a stream arrived, and how far the stream then reached.

None is ever dropped. A stream's first and latest are rows, and those between are packed.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray
from sqlalchemy import Connection

from . import bulk
from .bulk import Writes
from .schema import arrivals, packed_arrivals

# More would make fewer blocks, and leave more rows for each order to read.
_PACKED_AT_ONCE = 256

_OF_STREAM = arrivals.c.stream_id == sa.bindparam("stream")
_ROWS = (
    sa.select(*arrivals.c["version", "arrived_at", "backdated", "first_time", "last_time"])
    .where(_OF_STREAM)
    .order_by(arrivals.c.version)
)
_LATEST = _ROWS.order_by(None).order_by(arrivals.c.version.desc()).limit(1)
_DELETE = arrivals.delete().where(
    _OF_STREAM, arrivals.c.version.between(sa.bindparam("first"), sa.bindparam("last"))
)
_ADD = """
    INSERT INTO arrivals (stream_id, version, arrived_at, backdated, first_time, last_time) {rows}
"""
# CROSS JOIN holds SQLite to this order of the tables.
_ROWS_SINCE = """
    WITH since AS ({rows})
    SELECT a.stream_id, a.version, a.arrived_at, a.backdated, a.first_time, a.last_time
    FROM since CROSS JOIN arrivals AS a
    WHERE a.stream_id = since.column1 AND a.version > since.column2
    UNION
    SELECT a.stream_id, a.version, a.arrived_at, a.backdated, a.first_time, a.last_time
    FROM since CROSS JOIN arrivals AS a
    WHERE a.stream_id = since.column1
        AND a.version = (SELECT min(version) FROM arrivals WHERE stream_id = since.column1)
"""
_PACKED_SINCE = """
    SELECT p.stream_id, p.data FROM ({rows}) AS since CROSS JOIN packed_arrivals AS p
    WHERE p.stream_id = since.column1 AND p.version > since.column2
        AND p.last_time >= since.column3
"""


class Arrival(NamedTuple):
    """One commit that changed a stream.

    Attributes:
        version: The stream's, after it. 0 stands for all that an earlier release has dropped.
        backdated: How long before it arrived the seller says that it was issued.
        first_time, last_time: The stream's, after it.
    """

    version: int
    arrived_at: int
    backdated: int
    first_time: int
    last_time: int


class Since(NamedTuple):
    """Asks for the arrivals after a version. Some that reach less far than `time` are left out."""

    version: int
    time: int


def add(writes: Writes, stream_id: int, arrival: Arrival) -> None:
    # Each stream has its own turn, so that feeds in step do not all pack at once.
    if arrival.version > _PACKED_AT_ONCE and not (arrival.version + stream_id) % _PACKED_AT_ONCE:
        _pack(writes.flush(), stream_id)
    writes.add(_ADD, (stream_id, *arrival))


def first(connection: Connection, stream_id: int) -> Arrival | None:
    row = connection.execute(_ROWS.limit(1), {"stream": stream_id}).first()
    return None if row is None else Arrival(*row)


def latest(connection: Connection, stream_id: int) -> Arrival | None:
    row = connection.execute(_LATEST, {"stream": stream_id}).first()
    return None if row is None else Arrival(*row)


def read_all(connection: Connection, wanted: Mapping[int, Since]) -> dict[int, NDArray[np.int64]]:
    """By stream id, a row for each `Arrival`, in order. The stream's first is always there."""
    asked = [(key, *since) for key, since in wanted.items()]
    rows = bulk.by_key(connection, _ROWS_SINCE, asked)
    packed = bulk.by_key(connection, _PACKED_SINCE, asked)
    width = len(Arrival._fields)
    found = {}
    for key, since in wanted.items():
        blocks = (np.frombuffer(data, "<i8").reshape(-1, width) for (data,) in packed[key])
        later = [block[block[:, 0] > since.version] for block in blocks]
        table = np.concatenate([np.array(rows[key], np.int64).reshape(-1, width), *later])
        found[key] = table[table[:, 0].argsort()]
    return found


def erase(connection: Connection, stream_id: int) -> None:
    for table in (arrivals, packed_arrivals):
        connection.execute(table.delete().where(table.c.stream_id == stream_id))


def _pack(connection: Connection, stream_id: int) -> None:
    rows = [Arrival(*row) for row in connection.execute(_ROWS, {"stream": stream_id})][1:]
    if rows:
        last = rows[-1]
        block = {"stream_id": stream_id, "version": last.version, "last_time": last.last_time}
        data = np.array(rows, "<i8").tobytes()
        connection.execute(packed_arrivals.insert(), {**block, "data": data})
        span = {"stream": stream_id, "first": rows[0].version, "last": last.version}
        connection.execute(_DELETE, span)
