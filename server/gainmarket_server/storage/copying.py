"""One market copied whole into another database, of either kind."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError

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


def count_rows(connection: Connection) -> dict[str, int]:
    count = sa.select(sa.func.count())
    return {
        table.name: connection.execute(count.select_from(table)).scalar_one()
        for table in metadata.sorted_tables
    }


def find_damage(connection: Connection) -> str | None:
    """The first fault in a SQLite file's pages and indexes, if it has one."""
    if connection.dialect.name != "sqlite":
        return None
    found: str = connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar_one()
    return None if found == "ok" else found.splitlines()[-1]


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


@contextmanager
def scratch_file(beside: Path) -> Iterator[Path]:
    """A private path on the same disk. What is written there is deleted afterwards."""
    # Short enough for any file system, and a name by which to know one that a kill has left.
    prefix = f"{beside.name:.50}.unfinished-"
    with tempfile.TemporaryDirectory(prefix=prefix, dir=beside.parent) as folder:
        yield Path(folder, "draft.db")


def check_vacant(file: Path) -> None:
    """Raise unless a new SQLite file can take this name."""
    if not file.parent.is_dir():
        raise InvalidInputError(
            f"The folder {file.parent} does not exist. Make it, or choose another path."
        )
    if os.path.lexists(file):
        raise _taken(file)
    if log := find_log(file):
        raise InvalidInputError(
            f"The file {log} is left from an earlier database, and would damage a new one. "
            "Move it away, or choose another path."
        )


def find_log(file: Path) -> Path | None:
    """The log or journal that SQLite would apply to a database of this name, if there is one."""
    logs = (Path(f"{file}{ending}") for ending in ("-wal", "-journal"))
    return next((log for log in logs if log.exists() and log.stat().st_size), None)


def publish(draft: Path, file: Path) -> None:
    """Give a finished file its name, durably. It never replaces a file that has that name."""
    try:
        _link(draft, file)
    except FileExistsError:
        raise _taken(file) from None
    try:
        sync_folder(file.parent)
    except BaseException:
        file.unlink()
        raise


def _link(draft: Path, file: Path) -> None:
    try:
        os.link(draft, file)
    except OSError:
        # Some disks have no hard links. A rename would replace a file, so claim the name first.
        file.touch(mode=0o600, exist_ok=False)
        try:
            draft.replace(file)
        except BaseException:
            file.unlink()
            raise


def _taken(file: Path) -> InvalidInputError:
    return InvalidInputError(f"The file {file} exists already. Choose another path.")


def sync_file(file: Path) -> None:
    with file.open("rb+") as opened:
        os.fsync(opened.fileno())


def sync_folder(folder: Path) -> None:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Windows cannot open a folder, and some network disks cannot sync one.
        if error.errno not in (errno.EACCES, errno.EINVAL):
            raise
