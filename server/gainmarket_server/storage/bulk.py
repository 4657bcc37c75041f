"""Statements on many rows at once, in SQL that both databases take.

Each has `{rows}` where its `VALUES` list goes, and in a query the list's columns are `column1`,
`column2` and so on. SQLAlchemy would compile one anew for each number of rows, or send the rows
one by one, and either costs more than the database's own work.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain
from typing import Any, Self

from sqlalchemy import Connection

Values = tuple[Any, ...]

# Far below the most parameters that either database takes in one statement.
_ROWS_A_STATEMENT = 1000
# Of blobs that wait to be written. More means fewer statements, and more memory.
_MOST_WAITING_BYTES = 4 << 20
# Larger blobs go a row at a time. SQLite would copy them twice more for a statement on many rows.
_LARGE_BLOB_BYTES = 32 << 10


def in_parts(ids: Iterable[int]) -> Iterator[list[int]]:
    """In rising order, and few enough at a time for the `IN` list of one statement."""
    ordered = sorted(ids)
    for start in range(0, len(ordered), _ROWS_A_STATEMENT):
        yield ordered[start : start + _ROWS_A_STATEMENT]


def execute(connection: Connection, statement: str, rows: Sequence[Values]) -> list[Any]:
    """Returns the statement's own rows, if it has any."""
    found: list[Any] = []
    for start in range(0, len(rows), _ROWS_A_STATEMENT):
        some = rows[start : start + _ROWS_A_STATEMENT]
        text = _with_rows(connection, statement, len(some), len(some[0]))
        result = connection.exec_driver_sql(text, tuple(chain.from_iterable(some)))
        if result.returns_rows:
            found += result.all()
    return found


def _with_rows(connection: Connection, statement: str, count: int, width: int) -> str:
    mark = "?" if connection.dialect.name == "sqlite" else "%s"
    row = f"({','.join([mark] * width)})"
    return statement.format(rows=f"VALUES {','.join([row] * count)}")


# By statement, and whether their blobs are large.
_Waiting = defaultdict[tuple[str, bool], list[Values]]


def by_key(connection: Connection, query: str, rows: Sequence[Values]) -> dict[int, list[Values]]:
    """The query's rows without their first column, under the first value of each of `rows`."""
    found: dict[int, list[Values]] = {row[0]: [] for row in rows}
    for row in execute(connection, query, rows):
        found[row[0]].append(row[1:])
    return found


class Writes:
    """A transaction's writes, kept back so that those of one kind share a statement.

    Those that wait must not depend on one another's order. Leaving the `with` block sends them.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._waiting: _Waiting = defaultdict(list)
        self._bytes = 0
        self._sender: ThreadPoolExecutor | None = None
        self._sending: Future[None] | None = None

    def add(self, statement: str, *rows: Values, blob_bytes: int = 0) -> None:
        if not rows:
            return
        self._waiting[statement, blob_bytes > _LARGE_BLOB_BYTES * len(rows)] += rows
        self._bytes += blob_bytes
        if self._bytes > _MOST_WAITING_BYTES:
            self.flush()

    def flush(self) -> Connection:
        """Send what waits, and return the connection, whose reads now see it."""
        self._send(self._take_waiting())
        return self._connection

    def start_flush(self) -> None:
        """Send what waits on another thread. Leave the connection alone until the next `flush`."""
        self._sender = self._sender or ThreadPoolExecutor(1, "gainmarket-writes")
        self._sending = self._sender.submit(self._send, self._take_waiting())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if self._sender is not None:
            self._sender.shutdown()
        if error_type is None:
            self.flush()

    def _take_waiting(self) -> _Waiting:
        """Once all that came before it is sent."""
        if self._sending is not None:
            self._sending.result()
        taken = self._waiting
        self._waiting = defaultdict(list)
        self._bytes = 0
        return taken

    def _send(self, waiting: _Waiting) -> None:
        connection = self._connection
        for (statement, is_large), rows in waiting.items():
            if is_large:
                connection.exec_driver_sql(_with_rows(connection, statement, 1, len(rows[0])), rows)
            else:
                execute(connection, statement, rows)
