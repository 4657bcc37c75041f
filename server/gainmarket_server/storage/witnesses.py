"""The accounts that are witnesses, and the series that they have granted to buyers."""

from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy import Connection

from . import bulk
from .accounts import State
from .paging import Cursor, Page, fetch_page
from .schema import accounts, grants, streams, witnesses
from .streams import StreamInfo

_WITNESS = accounts.alias("witness")
_BUYER = accounts.alias("buyer")
# A grant counts while its series has values and its account is a witness, and not suspended.
_IN_FORCE = (
    grants.join(streams, sa.and_(streams.c.id == grants.c.stream_id, streams.c.size > 0))
    .join(witnesses, sa.and_(witnesses.c.account_id == streams.c.account_id, witnesses.c.active))
    .join(
        _WITNESS, sa.and_(_WITNESS.c.id == streams.c.account_id, _WITNESS.c.state == State.ACTIVE)
    )
    .join(_BUYER, _BUYER.c.id == grants.c.buyer_id)
)
_GRANTS = sa.select(
    _WITNESS.c.name.label("witness"),
    streams.c.name.label("series"),
    _BUYER.c.name.label("buyer"),
    *streams.c["size", "first_time", "last_time"],
).select_from(_IN_FORCE)
_SET_STANDING = """
    INSERT INTO witnesses (account_id, active) {rows}
    ON CONFLICT (account_id) DO UPDATE SET active = excluded.active
"""


@dataclass(frozen=True)
class Grant:
    """A series that a buyer may order on."""

    witness: str
    series: str
    buyer: str
    size: int
    first_time: int
    last_time: int


def standing(connection: Connection) -> dict[int, bool]:
    """For each account that has ever been a witness, whether it still is."""
    return {row.account_id: row.active for row in connection.execute(witnesses.select())}


def set_standing(connection: Connection, account_id: int, is_witness: bool) -> None:
    if is_witness or account_id in standing(connection):
        bulk.execute(connection, _SET_STANDING, [(account_id, is_witness)])


def grant(connection: Connection, stream_id: int, buyer_id: int) -> None:
    revoke(connection, stream_id, buyer_id)
    connection.execute(grants.insert(), {"stream_id": stream_id, "buyer_id": buyer_id})


def revoke(connection: Connection, stream_id: int, buyer_id: int) -> bool:
    delete = grants.delete().where(grants.c.stream_id == stream_id, grants.c.buyer_id == buyer_id)
    return connection.execute(delete).rowcount > 0


def revoke_all_to(connection: Connection, buyer_id: int) -> None:
    connection.execute(grants.delete().where(grants.c.buyer_id == buyer_id))


def names_of(connection: Connection, stream_id: int) -> tuple[str, str]:
    """The present names of a series' witness, and of the series."""
    query = sa.select(accounts.c.name, streams.c.name).join_from(streams, accounts)
    witness, series = connection.execute(query.where(streams.c.id == stream_id)).one()
    return witness, series


def granted(connection: Connection, buyer_id: int, witness: str, series: str) -> StreamInfo | None:
    query = sa.select(streams).select_from(_IN_FORCE).where(grants.c.buyer_id == buyer_id)
    query = query.where(_WITNESS.c.name == witness, streams.c.name == series)
    row = connection.execute(query).first()
    return None if row is None else StreamInfo(*row)


def page_granted_by(connection: Connection, witness_id: int, cursor: Cursor) -> Page[Grant]:
    query = _GRANTS.where(streams.c.account_id == witness_id)
    return fetch_page(connection, query, grants.c.id, cursor, Grant)


def page_granted_to(connection: Connection, buyer_id: int, cursor: Cursor) -> Page[Grant]:
    query = _GRANTS.where(grants.c.buyer_id == buyer_id)
    return fetch_page(connection, query, grants.c.id, cursor, Grant)
