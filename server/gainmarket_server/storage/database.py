"""Connections and transactions. All that differs between SQLite and PostgreSQL is here."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError, UnavailableError

VERSION_TABLE = "gainmarket_version"
MONEY = 0
"""The scope of every transaction that moves money. An upload's scope is its account's id."""

DISK_FULL = "The market's disk is full or failing. Try again once its operator has made room."

# For another process's write to SQLite, which may be a large upload.
_LOCK_WAIT_SECONDS = 60
# Short, so that a caller hears of an outage and can retry.
_CONNECT_SECONDS = 5
# Connections kept open, and more for bursts. Four processes stay within PostgreSQL's default 100.
_POOL_SIZE = 8
_POOL_OVERFLOW = 16

# Two families of PostgreSQL advisory locks. 0x676D is "gm", to keep clear of other programs'.
_SCOPE_LOCKS = 0x676D0001
_CLAIM_LOCKS = 0x676D0002
# A lock's key within its family is a signed 32-bit number.
_LOCK_KEYS = 2**31

_SQLITE_PRAGMAS = (
    # Four times the default, since most of the file is blobs.
    "page_size=16384",
    "journal_mode=WAL",
    # In WAL mode, only FULL syncs each commit.
    "synchronous=FULL",
    "foreign_keys=ON",
    # A backstop, in pages. A server calls `checkpoint_wal`, so that no commit waits for one.
    "wal_autocheckpoint=16384",
    # The log shrinks back to this after a large upload.
    f"journal_size_limit={128 << 20}",
)


class Database:
    """A market's database. With `migrate` it is made or brought up to date; else it must be so."""

    def __init__(self, url: str, *, migrate: bool = True) -> None:
        self.url = _checked(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        if self.is_sqlite:
            _ensure_file(Path(str(self.url.database)), create=migrate)
        self._engine = _sqlite_engine(self.url) if self.is_sqlite else _postgres_engine(self.url)
        # SQLite's own wait for its one write lock is a polling sleep, which is slow and unfair.
        self._writer: AbstractContextManager[Any] = (
            threading.Lock() if self.is_sqlite else nullcontext()
        )
        self._claimed: set[int] = set()
        self._claims = threading.Lock()
        try:
            self._check_schema(migrate)
        except BaseException:
            self.close()
            raise

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction that sees the database as of one moment."""
        with self._connect() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            )
            yield connection

    @contextmanager
    def write(self, scope: int = MONEY) -> Iterator[Connection]:
        """A durable transaction. Those of one scope run one at a time, across all processes."""
        with self._writer, self._connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SCOPE_LOCKS, scope)))
            yield connection
            connection.commit()

    @contextmanager
    def claim(self, job: int) -> Iterator[bool]:
        """Whether this worker now has the job to itself. A claim dies with its process."""
        with self._claims:
            free = job not in self._claimed
            self._claimed.add(job)
        if not free:
            yield False
            return
        try:
            if self.is_sqlite:
                yield True
            else:
                with self._connect() as connection:
                    lock = sa.func.pg_try_advisory_xact_lock(_CLAIM_LOCKS, job % _LOCK_KEYS)
                    yield bool(connection.scalar(sa.select(lock)))
        finally:
            self._claimed.discard(job)

    def checkpoint_wal(self) -> None:
        """Move what SQLite's log holds into its file, without holding up anyone."""
        if self.is_sqlite:
            with self._connect() as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").all()

    def is_answering(self) -> bool:
        try:
            with self.read() as connection:
                connection.exec_driver_sql(f"SELECT * FROM {VERSION_TABLE}")
        except (UnavailableError, sa.exc.DatabaseError):
            return False
        return True

    def is_open_elsewhere(self) -> bool:
        """Whether another process has this SQLite file open. Unknown, so false, for PostgreSQL."""
        if not self.is_sqlite:
            return False
        self._engine.dispose()
        with closing(sqlite3.connect(str(self.url.database), timeout=0)) as connection:
            try:
                connection.execute("PRAGMA locking_mode=EXCLUSIVE")
                connection.execute("BEGIN EXCLUSIVE")
            except sqlite3.OperationalError:
                return True
        return False

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except (sa.exc.OperationalError, sa.exc.InterfaceError, sa.exc.TimeoutError) as error:
            raise UnavailableError(_explain(error)) from error

    def _check_schema(self, migrate: bool) -> None:
        config = Config()
        location = str(Path(__file__).parent / "migrations")
        config.set_main_option("script_location", location.replace("%", "%%"))
        formats = [s.revision for s in ScriptDirectory.from_config(config).walk_revisions()]
        options = {"version_table": VERSION_TABLE}
        try:
            with self.write() if migrate else self.read() as connection:
                found = MigrationContext.configure(connection, opts=options).get_current_revision()
                if found == formats[0]:
                    return
                if found is not None and found not in formats:
                    problem = f"has format {found}, from a newer version. Upgrade gainmarket."
                elif migrate:
                    config.attributes.update(options, connection=connection)
                    command.upgrade(config, "head")
                    return
                elif found is None:
                    problem = "holds no market. Check the folder or URL."
                else:
                    problem = f"has the older format {found}. Run `gainmarket serve` to migrate it."
        except (UnavailableError, sa.exc.DatabaseError) as error:
            # Only the operator sees this, so it may quote the driver.
            cause = getattr(error, "orig", None) or getattr(error.__cause__, "orig", error)
            reason = str(cause).splitlines()[0].rstrip(".")
            raise UnavailableError(
                f"Cannot open {self}: {reason}. Check that it is a market's database or backup, "
                "and that it can be reached."
            ) from None
        raise InvalidInputError(f"The store at {self} {problem}")

    def __str__(self) -> str:
        return (
            str(self.url.database) if self.is_sqlite else self.url.set(query={}).render_as_string()
        )


def sqlite_url(path: Path) -> str:
    return sa.URL.create("sqlite", database=str(path.resolve())).render_as_string()


def _checked(text: str) -> sa.URL:
    with suppress(sa.exc.ArgumentError, ValueError):
        url = sa.make_url(text)
        if url.get_backend_name() in ("postgres", "postgresql"):
            return url.set(drivername="postgresql+psycopg")
        if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
            return url
    raise InvalidInputError(
        "The URL names no database that can keep a market. "
        "Use postgresql://user:password@host/name or sqlite:///path/to/file.",
        field="database_url",
    )


def _ensure_file(path: Path, *, create: bool) -> None:
    if path.exists():
        return
    if not create:
        raise InvalidInputError(f"There is no market at {path}. Check the folder or URL.")
    # SQLite gives its log and index files the permissions of the database file.
    with suppress(OSError):
        path.touch(mode=0o600)


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    engine = _engine(url, connect_args={"timeout": _LOCK_WAIT_SECONDS, "isolation_level": None})

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: Any) -> None:
        for pragma in _SQLITE_PRAGMAS:
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _postgres_engine(url: sa.URL) -> sa.Engine:
    try:
        return _engine(url, pool_pre_ping=True, connect_args={"connect_timeout": _CONNECT_SECONDS})
    except ImportError:
        raise InvalidInputError(
            "PostgreSQL needs psycopg. Install gainmarket's `postgres` extra.", field="database_url"
        ) from None


def _engine(url: sa.URL, **options: Any) -> sa.Engine:
    # Parameters can be sellers' values, and must stay out of exceptions.
    return sa.create_engine(
        url, hide_parameters=True, pool_size=_POOL_SIZE, max_overflow=_POOL_OVERFLOW, **options
    )


def _explain(error: Exception) -> str:
    cause = getattr(error, "orig", None)
    code = getattr(cause, "sqlite_errorname", None) or getattr(cause, "sqlstate", None) or ""
    # 53100 is PostgreSQL's disk_full.
    if code in ("SQLITE_FULL", "53100") or code.startswith("SQLITE_IOERR"):
        return DISK_FULL
    return "The market's database is not answering. Try again shortly."
