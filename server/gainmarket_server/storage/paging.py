"""Pages of rows in the order of their ids, which stay right while rows are added."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from sqlalchemy import ColumnElement, Connection, Select

ROWS_PER_SCAN = 10_000
"""Fetched at a time when a whole table is read: few round trips, and a few megabytes."""

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Cursor:
    """Asks for up to `size` rows whose ids are above `after`, or else among the `latest` few."""

    after: int = 0
    size: int = 200
    latest: int = 0


@dataclass(frozen=True)
class Page(Generic[_Item]):
    """Some rows, and the `after` that asks for the next ones, or `None` at the end."""

    items: list[_Item]
    next_after: int | None


def fetch_page(
    connection: Connection,
    query: Select[Any],
    key: ColumnElement[int],
    cursor: Cursor,
    item: Callable[..., _Item],
) -> Page[_Item]:
    """`item` is called with each row's columns, in order."""
    after = cursor.after
    if cursor.latest and not after:
        newest_first = query.with_only_columns(key, maintain_column_froms=True).order_by(key.desc())
        after = connection.scalar(newest_first.offset(cursor.latest).limit(1)) or 0
    query = query.add_columns(key.label("page_key")).where(key > after).order_by(key)
    rows = connection.execute(query.limit(cursor.size + 1)).all()
    items = [item(*row[:-1]) for row in rows[: cursor.size]]
    return Page(items, rows[cursor.size - 1][-1] if len(rows) > cursor.size else None)
