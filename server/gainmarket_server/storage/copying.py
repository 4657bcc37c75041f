"""One market copied whole into another database, of either kind."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from .schema import metadata

# Of rows in one insert. More means fewer statements, and more memory.
_BATCH_BYTES = 16 << 20
# A guess at a row's size apart from its blobs.
_ROW_BYTES = 200
# A blob can be megabytes, so such rows are fetched a few at a time.
_BLOB_ROWS_PER_FETCH = 16
_PLAIN_ROWS_PER_FETCH = 5000


def is_empty(connection: Connection) -> bool:
    return not any(
        connection.execute(table.select().limit(1)).first() for table in metadata.sorted_tables
    )


def copy_tables(source: Connection, target: Connection) -> None:
    for table in metadata.sorted_tables:
        has_blobs = any(isinstance(column.type, sa.LargeBinary) for column in table.c)
        rows_per_fetch = _BLOB_ROWS_PER_FETCH if has_blobs else _PLAIN_ROWS_PER_FETCH
        query = table.select().execution_options(yield_per=rows_per_fetch)
        batch: list[dict[str, Any]] = []
        size = 0
        for row in source.execute(query).mappings():
            batch.append(dict(row))
            size += _ROW_BYTES + sum(len(v) for v in row.values() if isinstance(v, bytes))
            if size > _BATCH_BYTES:
                target.execute(table.insert(), batch)
                batch = []
                size = 0
        if batch:
            target.execute(table.insert(), batch)
        resume_numbering(target, table)


def resume_numbering(connection: Connection, table: sa.Table) -> None:
    """PostgreSQL does not notice rows that came with their own ids."""
    if connection.dialect.name == "postgresql" and "id" in table.c:
        sequence = sa.func.pg_get_serial_sequence(table.name, "id")
        connection.execute(sa.select(sa.func.setval(sequence, sa.func.max(table.c.id))))
