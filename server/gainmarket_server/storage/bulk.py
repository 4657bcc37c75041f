"""Statements on many rows at once, in SQL that both databases take.

Each has `{rows}` where its `VALUES` list goes, and in a query the list's columns are `column1`,
`column2` and so on. SQLAlchemy would compile one anew for each number of rows, or send the rows
one by one, and either costs more than the database's own work.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, Self

from sqlalchemy import Connection

Values = tuple[Any, ...]

# Far below the most parameters that either database takes in one statement.
_ROWS_A_STATEMENT = 1000
# Of blobs that wait to be written. More means fewer statements, and more memory.
_MOST_WAITING_BYTES = 1 << 20


def in_parts(ids: Iterable[int]) -> Iterator[list[int]]:
    """In rising order, and few enough at a time for the `IN` list of one statement."""
    ordered = sorted(ids)
    for start in range(0, len(ordered), _ROWS_A_STATEMENT):
        yield ordered[start : start + _ROWS_A_STATEMENT]


def execute(connection: Connection, statement: str, rows: Sequence[Values]) -> list[Any]:
    """Returns the statement's own rows, if it has any."""
    mark = "?" if connection.dialect.name == "sqlite" else "%s"
    found: list[Any] = []
    for start in range(0, len(rows), _ROWS_A_STATEMENT):
        some = rows[start : start + _ROWS_A_STATEMENT]
        one = f"({','.join([mark] * len(some[0]))})"
        text = statement.format(rows=f"VALUES {','.join([one] * len(some))}")
        result = connection.exec_driver_sql(text, tuple(chain.from_iterable(some)))
        if result.returns_rows:
            found += result.all()
    return found


class Writes:
    """A transaction's writes, kept back so that those of one kind share a statement.

    Those that wait must not depend on one another's order. Leaving the `with` block sends them.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._waiting: defaultdict[str, list[Values]] = defaultdict(list)
        self._bytes = 0

    def add(self, statement: str, *rows: Values, blob_bytes: int = 0) -> None:
        self._waiting[statement] += rows
        self._bytes += blob_bytes
        if self._bytes > _MOST_WAITING_BYTES:
            self.flush()

    def flush(self) -> Connection:
        """Send what waits, and return the connection, whose reads now see it."""
        for statement, rows in self._waiting.items():
            execute(self._connection, statement, rows)
        self._waiting.clear()
        self._bytes = 0
        return self._connection

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        if error_type is None:
            self.flush()
