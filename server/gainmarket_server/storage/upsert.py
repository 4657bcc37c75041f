"""Writing a row that may not exist yet."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection, Table


def upsert(connection: Connection, table: Table, row: Mapping[str, Any]) -> None:
    """By the table's primary key. The caller's write lock must cover that key."""
    is_same = [column == row[column.name] for column in table.primary_key]
    if not connection.execute(table.update().where(*is_same).values(row)).rowcount:
        connection.execute(table.insert(), row)
