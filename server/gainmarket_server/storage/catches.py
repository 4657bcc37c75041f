"""Streams whose history an order has caught out, and the accounts that are no longer trusted."""

from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy import Connection

from . import bulk
from .paging import Cursor, Page, fetch_page
from .schema import accounts, catches, distrusted, doubts, orders, payouts, streams

_STANDING = catches.join(
    streams, sa.and_(streams.c.id == catches.c.stream_id, ~catches.c.dismissed)
)
_DISTRUSTED_BY = sa.union(
    sa.select(distrusted.c.account_id),
    sa.select(streams.c.account_id)
    .select_from(_STANDING)
    .where(catches.c.buyer_id == sa.bindparam("buyer")),
)
_ADD = """
    INSERT INTO catches (stream_id, buyer_id, caught_at, dismissed) {rows}
    ON CONFLICT (buyer_id, stream_id) DO NOTHING RETURNING id
"""
_DOUBT = """
    INSERT INTO doubts (stream_id, buyer_id, doubted_at) {rows}
    ON CONFLICT (stream_id, buyer_id) DO UPDATE SET doubted_at = excluded.doubted_at
"""
_DISTRUST = "INSERT INTO distrusted (account_id) {rows} ON CONFLICT (account_id) DO NOTHING"


@dataclass(frozen=True)
class Catch:
    """One stream, and a buyer whose labels its history foretold far better than its live values.

    Attributes:
        is_dismissed: Whether the operator has since restored the account's trust.
    """

    account: str
    stream: str
    buyer: str
    caught_at: int
    is_dismissed: bool


def add(connection: Connection, stream_id: int, buyer_id: int, now: int) -> bool:
    """Returns whether it is new."""
    return bool(bulk.execute(connection, _ADD, [(stream_id, buyer_id, now, False)]))


def doubt(connection: Connection, stream_id: int, buyer_id: int, now: int) -> None:
    bulk.execute(connection, _DOUBT, [(stream_id, buyer_id, now)])


def take_doubts(connection: Connection, stream_id: int) -> dict[int, int]:
    """Delete the stream's doubts, and return the time of each by its buyer's id."""
    taken = doubts.delete().where(doubts.c.stream_id == stream_id)
    rows = connection.execute(taken.returning(doubts.c.buyer_id, doubts.c.doubted_at))
    return {row.buyer_id: row.doubted_at for row in rows}


def accusers(connection: Connection, account_id: int) -> int:
    """How many buyers have a catch of the account that stands."""
    query = sa.select(sa.func.count(catches.c.buyer_id.distinct())).select_from(_STANDING)
    return connection.execute(query.where(streams.c.account_id == account_id)).scalar_one()


def earned_from(connection: Connection, account_id: int, buyer_id: int) -> tuple[int, int]:
    """What the account has earned from this buyer, and from all."""
    from_buyer = sa.case((orders.c.account_id == buyer_id, payouts.c.earned), else_=0)
    query = sa.select(sa.func.sum(from_buyer), sa.func.sum(payouts.c.earned))
    query = query.join_from(payouts, orders).where(payouts.c.account_id == account_id)
    part, whole = connection.execute(query).one()
    return int(part or 0), int(whole or 0)


def distrust(connection: Connection, account_id: int) -> None:
    bulk.execute(connection, _DISTRUST, [(account_id,)])


def trust(connection: Connection, account_id: int) -> None:
    """Its catches are dismissed and kept, so that the same orders cannot make them again."""
    connection.execute(distrusted.delete().where(distrusted.c.account_id == account_id))
    its_streams = sa.select(streams.c.id).where(streams.c.account_id == account_id)
    of_account = catches.c.stream_id.in_(its_streams)
    connection.execute(catches.update().where(of_account).values(dismissed=True))
    withdrawn = catches.c.stream_id.in_(its_streams.where(streams.c.size == 0))
    connection.execute(catches.delete().where(withdrawn))


def forget_dismissed(connection: Connection, stream_id: int) -> None:
    """For a stream that is withdrawn, whose next upload can be caught afresh."""
    connection.execute(
        catches.delete().where(catches.c.stream_id == stream_id, catches.c.dismissed)
    )


def distrusted_by(connection: Connection, buyer_id: int) -> frozenset[int]:
    """The accounts whose histories this buyer's orders do not read."""
    return frozenset(connection.scalars(_DISTRUSTED_BY, {"buyer": buyer_id}))


def distrusted_by_all(connection: Connection) -> frozenset[int]:
    return frozenset(connection.scalars(sa.select(distrusted.c.account_id)))


def page(connection: Connection, cursor: Cursor) -> Page[Catch]:
    seller = accounts.alias("seller")
    buyer = accounts.alias("buyer")
    query = sa.select(
        seller.c.name.label("account"),
        streams.c.name.label("stream"),
        buyer.c.name.label("buyer"),
        catches.c.caught_at,
        catches.c.dismissed,
    ).select_from(
        catches.join(streams)
        .join(seller, seller.c.id == streams.c.account_id)
        .join(buyer, buyer.c.id == catches.c.buyer_id)
    )
    return fetch_page(connection, query, catches.c.id, cursor, Catch)
