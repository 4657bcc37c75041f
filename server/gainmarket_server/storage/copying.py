"""One market copied whole into another database, of either kind."""

from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from . import blobs
from .schema import metadata, predictions, snapshots

# Of rows in one insert. More means fewer statements, and more memory.
_BATCH_BYTES = 16 << 20
# A guess at a row's size apart from its blobs.
_ROW_BYTES = 200
# A blob can be megabytes, so such rows are fetched a few at a time.
_BLOB_ROWS_PER_FETCH = 16
_PLAIN_ROWS_PER_FETCH = 5000
# A larger one is read by itself, so that one fetch stays within a batch.
_LARGEST_FETCHED_BLOB = _BATCH_BYTES // _BLOB_ROWS_PER_FETCH


def is_empty(connection: Connection) -> bool:
    return not any(
        connection.execute(table.select().limit(1)).first() for table in metadata.sorted_tables
    )


def copy_tables(source: Connection, target: Connection) -> None:
    for table in metadata.sorted_tables:
        batch: list[dict[str, Any]] = []
        size = 0
        for row in _rows(source, table):
            batch.append(row)
            size += _ROW_BYTES + sum(len(v) for v in row.values() if isinstance(v, bytes))
            if size > _BATCH_BYTES:
                target.execute(table.insert(), batch)
                batch = []
                size = 0
        if batch:
            target.execute(table.insert(), batch)
        resume_numbering(target, table)


def _rows(source: Connection, table: sa.Table) -> Iterator[dict[str, Any]]:
    has_blobs = any(isinstance(column.type, sa.LargeBinary) for column in table.c)
    rows_per_fetch = _BLOB_ROWS_PER_FETCH if has_blobs else _PLAIN_ROWS_PER_FETCH
    has_large_blobs = table in (predictions, snapshots)
    query = table.select()
    if has_large_blobs:
        is_small = sa.func.length(table.c.arrays) <= _LARGEST_FETCHED_BLOB
        query = sa.select(table.c.order_number, sa.case((is_small, table.c.arrays)).label("arrays"))
    for found in source.execute(query.execution_options(yield_per=rows_per_fetch)).mappings():
        row = dict(found)
        if has_large_blobs and row["arrays"] is None:
            row["arrays"] = blobs.read(source, table, row["order_number"])
        yield row


def resume_numbering(connection: Connection, table: sa.Table) -> None:
    """PostgreSQL does not notice rows that came with their own ids."""
    if connection.dialect.name == "postgresql" and "id" in table.c:
        sequence = sa.func.pg_get_serial_sequence(table.name, "id")
        connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(table.c.id))))
