"""What fixes each stream's blur. It outlives a withdrawal, so a new upload gets the same noise."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.shared.series import Times, Values

from . import bulk
from .bulk import Writes
from .schema import blur_scales

_OF_STREAMS = """
    SELECT stream_id, measured_size, origin, CAST(borrowed_keys AS TEXT), starts, errors
    FROM blur_scales WHERE stream_id IN ({rows})
"""
_SAVE = """
    INSERT INTO blur_scales (stream_id, measured_size, origin, borrowed_keys, starts, errors) {rows}
    ON CONFLICT (stream_id) DO UPDATE SET measured_size = excluded.measured_size,
        starts = excluded.starts, errors = excluded.errors
"""
_NEWEST_OF_ORIGIN = sa.select(sa.func.max(blur_scales.c.stream_id)).where(
    blur_scales.c.origin == sa.bindparam("origin")
)


@dataclass(frozen=True)
class BlurScale:
    """A stream's one-step errors, and the keys of its noise.

    Attributes:
        measured_size: The stream's size when its latest error was measured.
        origin: A keyed hash of its account and its first values, or `None` if they are too plain.
        borrowed_keys: Pairs of a time, and the stream whose noise this one has up to then.
        starts, errors: When each period starts, and its errors by the hour.
    """

    stream_id: int
    measured_size: int
    origin: bytes | None
    borrowed_keys: Sequence[Sequence[int]]
    starts: Times
    errors: Values


def find(connection: Connection, stream_id: int) -> BlurScale | None:
    return find_all(connection, [stream_id]).get(stream_id)


def find_all(connection: Connection, stream_ids: Iterable[int]) -> dict[int, BlurScale]:
    rows = bulk.execute(connection, _OF_STREAMS, [(stream_id,) for stream_id in stream_ids])
    return {row[0]: _decoded(*row) for row in rows}


def newest_of_origin(connection: Connection, origin: bytes) -> BlurScale | None:
    stream_id = connection.scalar(_NEWEST_OF_ORIGIN, {"origin": origin})
    return None if stream_id is None else find(connection, stream_id)


def save(writes: Writes, scale: BlurScale) -> None:
    """A stream's origin and borrowed keys stay as they were first saved."""
    keys = json.dumps(scale.borrowed_keys)
    starts = scale.starts.astype("<i8").tobytes()
    errors = scale.errors.astype("<f8").tobytes()
    writes.add(_SAVE, (scale.stream_id, scale.measured_size, scale.origin, keys, starts, errors))


def _decoded(
    stream_id: int, size: int, origin: bytes | None, keys: str, starts: bytes, errors: bytes
) -> BlurScale:
    times = np.frombuffer(starts, "<i8")
    by_hour = np.frombuffer(errors, "<f8").reshape(len(times), -1)
    return BlurScale(stream_id, size, origin, json.loads(keys), times, by_hour)
