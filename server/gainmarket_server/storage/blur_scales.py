"""What fixes each stream's blur. It outlives a withdrawal, so a new upload gets the same noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.shared.series import Times, Values

from .schema import blur_scales
from .upsert import upsert

_OF_STREAM = blur_scales.select().where(blur_scales.c.stream_id == sa.bindparam("stream"))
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
    row = connection.execute(_OF_STREAM, {"stream": stream_id}).first()
    if row is None:
        return None
    starts = np.frombuffer(row.starts, "<i8")
    errors = np.frombuffer(row.errors, "<f8").reshape(len(starts), -1)
    return BlurScale(stream_id, row.measured_size, row.origin, row.borrowed_keys, starts, errors)


def newest_of_origin(connection: Connection, origin: bytes) -> BlurScale | None:
    stream_id = connection.scalar(_NEWEST_OF_ORIGIN, {"origin": origin})
    return None if stream_id is None else find(connection, stream_id)


def save(connection: Connection, scale: BlurScale, *, is_new: bool) -> None:
    arrays = {
        "starts": scale.starts.astype("<i8").tobytes(),
        "errors": scale.errors.astype("<f8").tobytes(),
    }
    if is_new:
        connection.execute(blur_scales.insert(), vars(scale) | arrays)
    else:
        upsert(connection, blur_scales, vars(scale) | arrays)
