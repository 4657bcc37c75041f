"""A market in a SQLite file, which has one writer at a time."""

import os
import sqlite3
import threading
from collections.abc import Collection
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from pathlib import Path
from typing import Any, Literal

import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError, MarketError, UnavailableError

from .backend import DISK_FULL, NOT_ANSWERING, READ_ONLY, make_engine
from .schema import market

# The first with RETURNING.
_OLDEST_VERSION = (3, 35)
# Even a reader waits while another process recovers or closes the log, which may be large.
_BUSY_SECONDS = 60

Use = Literal["live", "source", "target"]
"""What a database is opened for: to be served, or as one end of a copy.

A source is a file that nobody changes, and it is read without a trace. A target is not given a
write-ahead log, which would take as much room again, and which closing may silently fail to merge.
"""

_PRAGMAS = (
    # Four times the default, since most of the file is blobs.
    "page_size=16384",
    # On macOS a plain fsync leaves the data in the drive's cache. Elsewhere this does nothing.
    "fullfsync=ON",
    # In WAL mode, only FULL syncs each commit.
    "synchronous=FULL",
    "foreign_keys=ON",
    # Changed pages stay in memory up to 16 MB. If one that has gone to the log is changed again,
    # the commit reads and rewrites all of the log after it. SQLite takes any multiple of 256 here
    # for "never spill".
    "cache_spill=1000",
    # A statement on many rows keeps a copy of each page that it changes, by default in a file.
    "temp_store=MEMORY",
    # SQLite's own checkpoints run outside the write lock: see `Database.checkpoint_wal`.
    "wal_autocheckpoint=0",
    # The log shrinks back to this after a large upload.
    f"journal_size_limit={128 << 20}",
)


class Sqlite:
    """The `Backend` for a SQLite file. With `create`, a missing file is made."""

    def __init__(self, url: sa.URL, *, create: bool, use: Use) -> None:
        _check_version()
        self._path = Path(str(url.database))
        _ensure_file(self._path, create=create)
        arguments = {"timeout": _BUSY_SECONDS, "isolation_level": None}
        if use == "source":
            url = url.set(database=self._path.as_uri(), query={"uri": "true", "immutable": "1"})
        self.engine = make_engine(url, connect_args=arguments)
        sa.event.listen(self.engine, "connect", _configure)
        if use == "live":
            sa.event.listen(self.engine, "connect", _start_log)
        # SQLite's own wait for its one write lock is a polling sleep, which is slow and unfair.
        self._writer = threading.Semaphore()

    def begin_read(self, connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN")

    def writers(self, scope: int | None) -> threading.Semaphore:
        return self._writer

    def try_begin_write(self, connection: Connection, scope: int | None, seconds: float) -> bool:
        _set_busy_timeout(connection, seconds)
        try:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        except sa.exc.OperationalError as error:
            if _code(error).startswith("SQLITE_BUSY"):
                return False
            raise
        finally:
            _set_busy_timeout(connection, _BUSY_SECONDS)
        return True

    def lock_free(self, connection: Connection, scopes: Collection[int]) -> set[int]:
        return set(scopes)

    def claim(self, job: int) -> AbstractContextManager[bool]:
        # Two processes may then do one job, which wastes work and no more.
        return nullcontext(True)

    def check_suitable(self, connection: Connection, *, is_new: bool) -> None:
        """Any SQLite file is."""

    def check_writable(self) -> None:
        with self.engine.connect() as connection:
            connection.execute(sa.select(market.c.id)).all()
        if not os.access(self._path, os.W_OK):
            raise UnavailableError(READ_ONLY)

    def explain(self, error: sa.exc.DBAPIError) -> MarketError | None:
        code = _code(error)
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            return UnavailableError(DISK_FULL)
        if code.startswith("SQLITE_READONLY"):
            # A connection that was opened read-only stays so after the file is mended.
            self.engine.dispose()
            return UnavailableError(READ_ONLY)
        if isinstance(error, sa.exc.OperationalError | sa.exc.InterfaceError):
            return UnavailableError(NOT_ANSWERING)
        return None

    def is_open_elsewhere(self) -> bool:
        self.engine.dispose()
        with closing(sqlite3.connect(self._path, timeout=0)) as connection:
            try:
                connection.execute("PRAGMA locking_mode=EXCLUSIVE")
                connection.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError:
                return True
        return False

    def close(self) -> None:
        self.engine.dispose()


def _check_version() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_VERSION:
        found = ".".join(map(str, sqlite3.sqlite_version_info))
        needed = ".".join(map(str, _OLDEST_VERSION))
        raise InvalidInputError(
            f"This Python has SQLite {found}, and a market needs SQLite {needed} or newer. "
            "Use a Python that has a newer one, or keep the market in PostgreSQL."
        )


def _ensure_file(path: Path, *, create: bool) -> None:
    if path.exists():
        return
    if not create:
        raise InvalidInputError(f"There is no market at {path}. Check the folder or URL.")
    # SQLite gives its log and index files the permissions of the database file.
    with suppress(OSError):
        path.touch(mode=0o600)


def _configure(connection: Any, _: Any) -> None:
    for pragma in _PRAGMAS:
        connection.execute(f"PRAGMA {pragma}")


def _start_log(connection: Any, _: Any) -> None:
    connection.execute("PRAGMA journal_mode=WAL")


def _set_busy_timeout(connection: Connection, seconds: float) -> None:
    connection.exec_driver_sql(f"PRAGMA busy_timeout={int(seconds * 1000)}").close()


def _code(error: sa.exc.DBAPIError) -> str:
    return getattr(error.orig, "sqlite_errorname", None) or ""
