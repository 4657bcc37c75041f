"""What a market needs of a kind of database. `sqlite.py` and `postgres.py` each provide it."""

import threading
from collections.abc import Collection
from contextlib import AbstractContextManager
from typing import Any, Protocol

import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.errors import MarketError

DISK_FULL = "The market's disk is full or failing. Try again once its operator has made room."
NOT_ANSWERING = "The market's database is not answering. Try again shortly."
READ_ONLY = "The market's database is read-only. Try again once its operator has made it writable."

# Connections kept open, and more for bursts. Three processes stay within PostgreSQL's default 100.
_POOL_SIZE = 8
_POOL_OVERFLOW = 16


class Backend(Protocol):
    """One kind of database, with its connections."""

    engine: sa.Engine

    def begin_read(self, connection: Connection) -> None:
        """Start a transaction that sees the database as of one moment."""

    def writers(self, scope: int | None) -> threading.Semaphore:
        """Admits this process's threads to the scope's lock. The rest wait without a connection."""

    def try_begin_write(self, connection: Connection, scope: int | None, seconds: float) -> bool:
        """Start a durable transaction with the scope's lock. False if it stays taken so long."""

    def lock_free(self, connection: Connection, scopes: Collection[int]) -> set[int]:
        """In a durable transaction, take the locks of those scopes that are free, and name them."""

    def claim(self, job: int) -> AbstractContextManager[bool]:
        """Whether no other process works on the job."""

    def check_suitable(self, connection: Connection, *, is_new: bool) -> None:
        """Raise if the database was made in a way that cannot keep a market."""

    def check_writable(self) -> None:
        """Raise unless a write would be accepted now. It takes no scope's lock."""

    def explain(self, error: sa.exc.DBAPIError) -> MarketError | None:
        """A driver's error as a caller may hear of it, or `None` if it is a fault of ours."""

    def close(self) -> None: ...


def make_engine(url: sa.URL, **options: Any) -> sa.Engine:
    options = {"pool_size": _POOL_SIZE, "max_overflow": _POOL_OVERFLOW, **options}
    # Parameters can be sellers' values, and must stay out of exceptions.
    return sa.create_engine(url, hide_parameters=True, **options)
