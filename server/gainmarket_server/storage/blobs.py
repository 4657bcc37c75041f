"""Values that may run to hundreds of megabytes: an order's snapshot, and its predictions.

Each is kept in a table of two columns, `order_number` and `arrays`.
"""

import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.errors import LimitError

# SQLite keeps 10⁹ bytes in a row, and PostgreSQL a little more. The rest is for the row's key.
MOST_BYTES = 999_000_000
# PostgreSQL sends bytes as text of up to four times their size, and no text beyond 1 GiB. Smaller
# pieces take less memory, but a compressed value is unpacked from its start for each.
_PIECE_BYTES = 64 << 20


def add(connection: Connection, table: sa.Table, order_number: int, blob: bytes) -> None:
    if len(blob) > MOST_BYTES:
        raise LimitError(
            f"The order needs a record of {len(blob) / 1e6:,.0f} MB, and the database keeps "
            f"{MOST_BYTES / 1e6:,.0f} MB at most. It was not charged. Send a shorter history, or "
            "ask for fewer predictions.",
            field="labels",
        )
    connection.execute(table.insert(), {"order_number": order_number, "arrays": blob})


def read(connection: Connection, table: sa.Table, order_number: int) -> bytes | None:
    blob = table.c.arrays
    is_the_row = table.c.order_number == order_number
    if connection.dialect.name == "sqlite":
        whole: bytes | None = connection.scalar(sa.select(blob).where(is_the_row))
        return whole
    pieces: list[bytes] = []
    while not pieces or len(pieces[-1]) == _PIECE_BYTES:
        start = 1 + len(pieces) * _PIECE_BYTES
        piece = connection.scalar(
            sa.select(sa.func.substr(blob, start, _PIECE_BYTES)).where(is_the_row)
        )
        if piece is None:
            return None
        pieces.append(piece)
    return b"".join(pieces)
