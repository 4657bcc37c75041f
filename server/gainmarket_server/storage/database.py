"""Connections and transactions, alike on SQLite and PostgreSQL."""

import errno
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError, UnavailableError

from ..settings import DATABASE_TIMEOUT_SECONDS
from .backend import DISK_FULL, NOT_ANSWERING, Backend
from .postgres import Postgres
from .sqlite import Sqlite, Use

VERSION_TABLE = "gainmarket_version"
MONEY = 0
"""The scope of every transaction that moves money. An upload's scope is its account's id."""

# A writer gives up after so many timeouts: enough to outlast a frozen process or a large upload.
_TIMEOUTS_PER_WAIT = 4
# It waits in short turns, so that a frozen process soon leaves the lock's queue. There it would
# get the lock, and stall the others again.
_TURN_SECONDS = 1
_FEWEST_TURNS_PER_TIMEOUT = 4
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Database:
    """A market's database. With `migrate` it is made or brought up to date; else it must be so.

    `timeout_seconds` is the setting `database_timeout_seconds`. For any `use` but "live" the format
    is left to the caller, so that `upgrade` can share a transaction with the copy.

    Attributes:
        money_lock_seconds: How long this process has held the money lock, in all.
    """

    def __init__(
        self,
        url: str,
        *,
        migrate: bool = True,
        timeout_seconds: float = DATABASE_TIMEOUT_SECONDS,
        use: Use = "live",
    ) -> None:
        self.url = checked_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._backend: Backend = (
            Sqlite(self.url, create=migrate, use=use)
            if self.is_sqlite
            else Postgres(self.url, timeout_seconds)
        )
        self._timeout_seconds = timeout_seconds
        self.money_lock_seconds = 0.0
        self._is_stopping = False
        self._claimed: set[int] = set()
        self._claims = threading.Lock()
        try:
            if use == "live":
                self._check_schema(migrate)
        except BaseException:
            self.close()
            raise

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction that sees the database as of one moment."""
        with self._connect() as connection:
            self._backend.begin_read(connection)
            yield connection

    @contextmanager
    def write(self, scope: int | None = MONEY) -> Iterator[Connection]:
        """A durable transaction. Those of one scope run one at a time, across all processes.

        `None` is no scope, and keeps out only what the database itself does.
        """
        deadline = time.monotonic() + _TIMEOUTS_PER_WAIT * self._timeout_seconds
        turn_seconds = min(_TURN_SECONDS, self._timeout_seconds / _FEWEST_TURNS_PER_TIMEOUT)
        writers = self._backend.writers(scope)
        while not writers.acquire(timeout=turn_seconds):
            self._check_patience(deadline)
        try:
            while True:
                with self._connect() as connection:
                    if self._backend.try_begin_write(connection, scope, turn_seconds):
                        with self._timed() if scope == MONEY else nullcontext():
                            yield connection
                            connection.commit()
                        return
                self._check_patience(deadline)
        finally:
            writers.release()

    @contextmanager
    def write_free(self, scopes: Collection[int]) -> Iterator[tuple[Connection, set[int]]]:
        """A durable transaction in those of the scopes that are free, and which they are.

        It waits for no scope, so it cannot deadlock, and a busy one does not hold up the others.
        SQLite has one lock for all, which it does wait for.
        """
        with self.write(None) as connection:
            yield connection, self._backend.lock_free(connection, scopes)

    @contextmanager
    def claim(self, job: int) -> Iterator[bool]:
        """Whether this worker now has the job to itself. It loses it if it dies or freezes."""
        with self._claims:
            free = job not in self._claimed
            self._claimed.add(job)
        if not free:
            yield False
            return
        try:
            with self._explained(), self._backend.claim(job) as claimed:
                yield claimed
        finally:
            self._claimed.discard(job)

    def is_current(self, connection: Connection) -> bool:
        """Whether the store has this version's format. Raises if it has a newer one."""
        return self._format(connection) == _formats()[0]

    def upgrade(self, connection: Connection) -> None:
        """Make the schema or bring it up to date, within the connection's transaction."""
        self._backend.check_suitable(connection, is_new=self._format(connection) is None)
        if not self.is_current(connection):
            config = _migrations()
            config.attributes.update(version_table=VERSION_TABLE, connection=connection)
            command.upgrade(config, "head")

    def checkpoint_wal(self) -> None:
        """Move what SQLite's log holds into its file.

        Before 3.51.3, a checkpoint that races a commit can lose data (the "WAL-reset bug"). So one
        connection holds the write lock against every process, while another checkpoints.
        """
        if self.is_sqlite:
            with self._connect() as connection, self.write(None):
                connection.exec_driver_sql("PRAGMA wal_checkpoint(PASSIVE)").all()

    def fault(self) -> str | None:
        """Why the database cannot take a write now, or `None` if it can."""
        try:
            with self._explained():
                self._backend.check_writable()
        except UnavailableError as error:
            return error.message
        except sa.exc.DatabaseError:
            return NOT_ANSWERING
        return None

    def is_open_elsewhere(self) -> bool:
        """Whether another process has this SQLite file open. Unknown, so false, for PostgreSQL."""
        return isinstance(self._backend, Sqlite) and self._backend.is_open_elsewhere()

    def stop_waiting(self) -> None:
        """From now on, a write that finds its lock taken soon fails. For a process that stops."""
        self._is_stopping = True

    def close(self) -> None:
        self._backend.close()

    def _check_patience(self, deadline: float) -> None:
        if self._is_stopping or time.monotonic() > deadline:
            raise UnavailableError(
                "The market's database is locked by another write, which is taking too long. "
                "Try again shortly."
            )

    @contextmanager
    def _timed(self) -> Iterator[None]:
        start = time.perf_counter()
        try:
            yield
        finally:
            # Apart from the sum, so that no other thread adds to it between its read and write.
            seconds = time.perf_counter() - start
            self.money_lock_seconds += seconds

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        with self._explained(), self._backend.engine.connect() as connection:
            yield connection

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sa.exc.TimeoutError as error:
            raise UnavailableError(NOT_ANSWERING) from error
        except sa.exc.DBAPIError as error:
            if explanation := self._backend.explain(error):
                raise explanation from error
            raise

    def _check_schema(self, migrate: bool) -> None:
        mend = "Check that it is a market's database or backup, and that it can be reached."
        with (
            failing_as(f"Cannot open {self}", mend),
            self.write() if migrate else self.read() as connection,
        ):
            if migrate:
                self.upgrade(connection)
            elif (found := self._format(connection)) is None:
                raise InvalidInputError(
                    f"The store at {self} holds no market. Check the folder or URL."
                )
            elif not self.is_current(connection):
                raise InvalidInputError(
                    f"The store at {self} has the older format {found}. "
                    "Run `gainmarket serve` to migrate it."
                )

    def _format(self, connection: Connection) -> str | None:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        found = context.get_current_revision()
        if found is not None and found not in _formats():
            raise InvalidInputError(
                f"The store at {self} has format {found}, from a newer version. Upgrade gainmarket."
            )
        return found

    def __str__(self) -> str:
        return shown_url(self.url)


@contextmanager
def failing_as(failure: str, mend: str) -> Iterator[None]:
    """Report a fault of a database or a disk as the failure, its cause, and the mend.

    A full disk has a mend of its own. The cause quotes the driver, so it is for the operator alone.
    """
    try:
        yield
    except (UnavailableError, sa.exc.DatabaseError, OSError) as error:
        cause = getattr(error, "orig", None) or getattr(error.__cause__, "orig", error)
        reason = str(getattr(cause, "strerror", None) or cause).splitlines()[0].rstrip(".")
        if _is_out_of_room(error):
            mend = "The disk is full or failing. Make room on it, or use another."
        raise UnavailableError(f"{failure}: {reason}. {mend}") from None


def _is_out_of_room(error: Exception) -> bool:
    if isinstance(error, UnavailableError):
        return error.message == DISK_FULL
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def _migrations() -> Config:
    config = Config()
    location = str(Path(__file__).parent / "migrations")
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


@cache
def _formats() -> list[str]:
    """Every format that this version knows, newest first."""
    return [s.revision for s in ScriptDirectory.from_config(_migrations()).walk_revisions()]


def sqlite_url(path: Path) -> str:
    return sa.URL.create("sqlite", database=str(path.resolve())).render_as_string()


def shown_url(url: sa.URL) -> str:
    """A file's path, or a server's URL without its secrets."""
    is_file = url.get_backend_name() == "sqlite"
    return str(url.database) if is_file else url.set(query={}).render_as_string()


def checked_url(text: str) -> sa.URL:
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
