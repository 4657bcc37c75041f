"""A market in PostgreSQL, shared by processes of which any may freeze or vanish.

Each transaction sets all that it relies on. The database's defaults may be anything, and behind
a pooler such as PgBouncer nothing outlasts a transaction.
"""

import math
import socket
import threading
import weakref
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError, MarketError, UnavailableError

from ..logs import log
from . import bulk
from .backend import DISK_FULL, NOT_ANSWERING, READ_ONLY, make_engine
from .schema import market

# Two families of advisory locks. 0x676D is "gm", to keep clear of other programs'.
_SCOPE_LOCKS = 0x676D0001
_CLAIM_LOCKS = 0x676D0002
# A lock's key within its family is a signed 32-bit number.
_LOCK_KEYS = 2**31

# Short, so that a caller hears of an outage and can retry.
_CONNECT_SECONDS = 5
# One has the lock, and the next is ready to take it. More would only use up the connections.
_WRITERS_PER_SCOPE = 2
# Signs of life within one timeout, so that one may be late or lost.
_BEATS_PER_TIMEOUT = 3

# SQL_ASCII converts nothing, so it keeps the UTF-8 that it is sent.
_WHOLE_ENCODINGS = ("UTF8", "SQL_ASCII")
_USE_UTF8 = "Make a database with `createdb --encoding UTF8 --template template0`"

# SQLSTATE codes.
_UNTRANSLATABLE_CHARACTER = "22P05"
_READ_ONLY_TRANSACTION = "25006"
_INSUFFICIENT_PRIVILEGE = "42501"
_DISK_FULL = "53100"
_LOCK_NOT_AVAILABLE = "55P03"

# `off` would acknowledge a commit before it is on disk. Any other value is the operator's choice.
_SYNC_COMMITS = """
    SELECT set_config('synchronous_commit', 'on', true)
    WHERE current_setting('synchronous_commit') = 'off'
"""

_LOCK_FREE_SCOPES = f"""
    SELECT column1 FROM ({{rows}}) AS scopes
    WHERE pg_try_advisory_xact_lock({_SCOPE_LOCKS}, column1)
"""

# PostgreSQL's idle timeout runs only between statements. It misses a process that froze while it
# sent a large value or a batch, or while it read a reply. So whoever waits for its lock ends it.
_END_STALLED_HOLDER = sa.text("""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND usename = current_user
        AND wait_event_type = 'Client'
        AND state_change < clock_timestamp() - make_interval(secs => :seconds)
        AND pid IN (
            SELECT pid FROM pg_locks
            WHERE locktype = 'advisory' AND granted AND objsubid = 2
                AND classid::bigint = :family AND objid::bigint = :scope
        )
""")


class Postgres:
    """The `Backend` for PostgreSQL. A peer that is silent for `timeout_seconds` counts as gone."""

    def __init__(self, url: sa.URL, timeout_seconds: float) -> None:
        self._timeout_seconds = timeout_seconds
        self._beat_seconds = timeout_seconds / _BEATS_PER_TIMEOUT
        self._writers: dict[int | None, threading.Semaphore] = {}
        self._sockets = _Sockets()
        self.engine = self._make_engine(url)
        # Apart, so that a busy pool is not taken for a dead database.
        self._probe_engine = self._make_engine(url, pool_size=1, max_overflow=0)

    def begin_read(self, connection: Connection) -> None:
        # With no idle timeout: an order computes while it reads, and a reader holds up no writer.
        self._begin(connection, "REPEATABLE READ")

    def writers(self, scope: int | None) -> threading.Semaphore:
        return self._writers.setdefault(scope, threading.Semaphore(_WRITERS_PER_SCOPE))

    def try_begin_write(self, connection: Connection, scope: int | None, seconds: float) -> bool:
        lock = [] if scope is None else [f"SELECT pg_advisory_xact_lock({_SCOPE_LOCKS}, {scope:d})"]
        try:
            # A stricter level would take its snapshot before the lock, and miss the last commit.
            self._begin(
                connection,
                "READ COMMITTED",
                _set_timeout("idle_in_transaction_session_timeout", self._timeout_seconds),
                _SYNC_COMMITS,
                _set_timeout("lock_timeout", seconds),
                *lock,
                _set_timeout("lock_timeout", self._timeout_seconds),
            )
        except sa.exc.OperationalError as error:
            if _code(error) != _LOCK_NOT_AVAILABLE:
                raise
            connection.rollback()
            stalled = {"family": _SCOPE_LOCKS, "scope": scope, "seconds": self._timeout_seconds}
            if connection.scalar(_END_STALLED_HOLDER, stalled):
                log.warning("ended the transaction of a stalled process", scope=scope)
            return False
        return True

    def lock_free(self, connection: Connection, scopes: Collection[int]) -> set[int]:
        locked = bulk.execute(connection, _LOCK_FREE_SCOPES, [(scope,) for scope in scopes])
        return {scope for (scope,) in locked}

    @contextmanager
    def claim(self, job: int) -> Iterator[bool]:
        with self.engine.connect() as connection:
            idle = _set_timeout("idle_in_transaction_session_timeout", self._timeout_seconds)
            self._begin(connection, "READ COMMITTED", idle)
            lock = sa.func.pg_try_advisory_xact_lock(_CLAIM_LOCKS, job % _LOCK_KEYS)
            if connection.scalar(sa.select(lock)):
                with _heartbeat(connection, self._beat_seconds):
                    yield True
            else:
                yield False

    def check_suitable(self, connection: Connection, *, is_new: bool) -> None:
        encoding = connection.exec_driver_sql("SHOW server_encoding").scalar_one()
        if encoding in _WHOLE_ENCODINGS:
            return
        if is_new:
            raise InvalidInputError(
                f"The database has the encoding {encoding}, which cannot hold every name. "
                f"{_USE_UTF8}, and give its URL.",
                field="database_url",
            )
        log.warning("the database cannot hold every name; move it to UTF8", encoding=encoding)

    def check_writable(self) -> None:
        # Keepalives miss a database that is frozen, since its machine still answers them.
        watchdog = threading.Timer(self._timeout_seconds, self._sockets.shut_down)
        watchdog.daemon = True
        watchdog.start()
        try:
            with self._probe_engine.connect() as connection:
                connection.execute(market.update().where(sa.false()).values(id=market.c.id))
        finally:
            watchdog.cancel()

    def explain(self, error: sa.exc.DBAPIError) -> MarketError | None:
        code = _code(error)
        if code == _DISK_FULL:
            return UnavailableError(DISK_FULL)
        if code in (_READ_ONLY_TRANSACTION, _INSUFFICIENT_PRIVILEGE):
            # New connections may find a new primary, or new defaults.
            self.close()
            return UnavailableError(READ_ONLY)
        if code == _UNTRANSLATABLE_CHARACTER:
            return InvalidInputError(
                "The encoding of the market's database lacks a character of this name or id. "
                "Spell it in ASCII, or ask the operator to move the market to a UTF8 database."
            )
        is_outage = isinstance(error, sa.exc.OperationalError | sa.exc.InterfaceError)
        if is_outage or error.connection_invalidated:
            return UnavailableError(NOT_ANSWERING)
        return None

    def close(self) -> None:
        self.engine.dispose()
        self._probe_engine.dispose()

    def _begin(self, connection: Connection, isolation: str, *statements: str) -> None:
        """In one round trip."""
        beat = math.ceil(self._beat_seconds)
        common = (
            f"SET TRANSACTION ISOLATION LEVEL {isolation}",
            # Below 1, floats are read back rounded.
            "SET LOCAL extra_float_digits = 3",
            f"SET LOCAL tcp_keepalives_idle = {beat}",
            f"SET LOCAL tcp_keepalives_interval = {beat}",
        )
        connection.exec_driver_sql(";".join((*common, *statements)))

    def _make_engine(self, url: sa.URL, **pool: int) -> sa.Engine:
        defaults = {
            "connect_timeout": _CONNECT_SECONDS,
            "keepalives_idle": math.ceil(self._beat_seconds),
            "keepalives_interval": math.ceil(self._beat_seconds),
            "keepalives_count": _BEATS_PER_TIMEOUT,
            "tcp_user_timeout": _milliseconds(self._timeout_seconds),
        }
        arguments: dict[str, Any] = {
            **{name: value for name, value in defaults.items() if name not in url.query},
            "client_encoding": "UTF8",
            # A prepared statement belongs to one session, and a pooler changes the session.
            "prepare_threshold": None,
        }
        try:
            engine = make_engine(url, pool_pre_ping=True, connect_args=arguments, **pool)
        except ImportError:
            raise InvalidInputError(
                "PostgreSQL needs psycopg. Install gainmarket's `postgres` extra.",
                field="database_url",
            ) from None
        self._sockets.follow(engine)
        return engine


class _Sockets:
    """The sockets of some engines' connections, by which to wake every thread that waits on one."""

    def __init__(self) -> None:
        # Duplicates, since the driver may close its own at any time, and the number be used again.
        self._by_connection: weakref.WeakKeyDictionary[Any, socket.socket] = (
            weakref.WeakKeyDictionary()
        )
        self._lock = threading.Lock()

    def follow(self, engine: sa.Engine) -> None:
        sa.event.listen(engine, "connect", self._add, insert=True)
        sa.event.listen(engine, "close", self._remove)

    def shut_down(self) -> None:
        log.warning("the database is silent; closing every connection to it")
        with self._lock:
            for duplicate in self._by_connection.values():
                with suppress(OSError):
                    duplicate.shutdown(socket.SHUT_RDWR)

    def _add(self, connection: Any, _: Any) -> None:
        duplicate = socket.socket(fileno=socket.dup(connection.fileno()))
        weakref.finalize(connection, duplicate.close)
        with self._lock:
            self._by_connection[connection] = duplicate

    def _remove(self, connection: Any, _: Any) -> None:
        with self._lock:
            if duplicate := self._by_connection.pop(connection, None):
                duplicate.close()


@contextmanager
def _heartbeat(connection: Connection, seconds: float) -> Iterator[None]:
    """Keep a transaction from going idle for as long as this process runs, and then end it."""
    done = threading.Event()

    def beat() -> None:
        # A lost claim only lets another worker do the same job, and one of the two is recorded.
        with suppress(sa.exc.DBAPIError):
            while not done.wait(seconds):
                connection.exec_driver_sql("SELECT 1")
            connection.rollback()

    thread = threading.Thread(target=beat, name="gainmarket-claim", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _set_timeout(name: str, seconds: float) -> str:
    return f"SET LOCAL {name} = {_milliseconds(seconds)}"


def _milliseconds(seconds: float) -> int:
    """Rounded up, since 0 would mean no timeout."""
    return math.ceil(seconds * 1000)


def _code(error: sa.exc.DBAPIError) -> str | None:
    return getattr(error.orig, "sqlstate", None)
