"""The stream index as it is stored: a summary of each stream, in shards of neighbouring ids."""

from collections.abc import Iterable
from typing import NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from .bulk import Writes, in_parts
from .schema import shard_changes, streams, summaries
from .streams import StreamInfo

# A shard is read again whole when a summary in it changes. Smaller ones cost a scan more calls.
_SHARD_STREAMS = 512

_PUT = """
    INSERT INTO summaries (stream_id, version, blur, bits) {rows}
    ON CONFLICT (stream_id) DO UPDATE SET
        version = excluded.version, blur = excluded.blur, bits = excluded.bits
"""
_COUNT_CHANGES = """
    INSERT INTO shard_changes (shard, account_id, changes)
    SELECT column1, column2, count(*) FROM ({rows}) AS changed GROUP BY column1, column2
    ON CONFLICT (shard, account_id) DO UPDATE SET changes = shard_changes.changes + excluded.changes
"""
_OF_STREAMS = summaries.select().where(summaries.c.stream_id.in_(sa.bindparam("ids")))
_VERSIONS = sa.select(shard_changes.c.shard, sa.func.sum(shard_changes.c.changes)).group_by("shard")
_SHARD = (
    sa.select(*summaries.c["stream_id", "blur", "bits"])
    .where(summaries.c.stream_id.between(sa.bindparam("first"), sa.bindparam("last")))
    .order_by(summaries.c.stream_id)
)


class StoredSummary(NamedTuple):
    """`version` and `blur` are those that the stream had when it was summarised."""

    stream_id: int
    version: int
    blur: float
    bits: bytes


def find_all(connection: Connection, stream_ids: Iterable[int]) -> dict[int, StoredSummary]:
    found = (connection.execute(_OF_STREAMS, {"ids": ids}) for ids in in_parts(stream_ids))
    return {row.stream_id: StoredSummary(*row) for rows in found for row in rows}


def save(writes: Writes, stream: StreamInfo, blur: float, bits: bytes) -> None:
    writes.add(_PUT, (stream.id, stream.version, blur, bits), blob_bytes=len(bits))
    _count_change(writes, stream)


def erase(connection: Connection, stream: StreamInfo) -> None:
    connection.execute(summaries.delete().where(summaries.c.stream_id == stream.id))
    with Writes(connection) as writes:
        _count_change(writes, stream)


def blurs(
    connection: Connection, account_id: int | None = None
) -> list[tuple[StreamInfo, float | None]]:
    """Each stream that has values, of one account or of all, and the blur of any summary of it."""
    query = sa.select(*streams.c, summaries.c.blur).outerjoin_from(streams, summaries)
    query = query.where(streams.c.size > 0).order_by(streams.c.id)
    if account_id is not None:
        query = query.where(streams.c.account_id == account_id)
    return [(StreamInfo(*row[:-1]), row[-1]) for row in connection.execute(query)]


def shard_versions(connection: Connection) -> dict[int, int]:
    """By the number of each shard. A version rises with every change to a summary in it."""
    return {shard: int(version) for shard, version in connection.execute(_VERSIONS)}


def read_shard(connection: Connection, number: int) -> list[tuple[int, float, bytes]]:
    """Each stream's id, and its summary's blur and bits."""
    span = {"first": number * _SHARD_STREAMS, "last": (number + 1) * _SHARD_STREAMS - 1}
    return [tuple(row) for row in connection.execute(_SHARD, span)]


def _count_change(writes: Writes, stream: StreamInfo) -> None:
    writes.add(_COUNT_CHANGES, (stream.id // _SHARD_STREAMS, stream.account_id))
