"""The queue of orders to divide, and the payouts that come of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sqlalchemy as sa
from sqlalchemy import Connection

from . import blobs
from .paging import ROWS_PER_SCAN, Cursor, Page, fetch_page
from .schema import divisions, orders, payouts, snapshots, streams

MAX_ATTEMPTS = 5
"""Enough to outlast a restart or two. A division that fails so often needs the operator."""

# So that a status stays a small reply, however many divisions have failed.
_MOST_LISTED = 100

_SET_ASIDE = sa.and_(divisions.c.attempts >= MAX_ATTEMPTS, divisions.c.failure.is_not(None))
_IS_THE_JOB = divisions.c.order_number == sa.bindparam("number")
_WAITING = (
    sa.select(divisions.c.order_number)
    .where(~_SET_ASIDE, divisions.c.refits == sa.bindparam("refits"))
    .order_by(divisions.c.attempts, divisions.c.order_number)
    .limit(sa.bindparam("limit"))
)
_BEGIN_ATTEMPT = (
    divisions.update()
    .where(_IS_THE_JOB, ~_SET_ASIDE)
    .values(attempts=divisions.c.attempts + 1, failure=None)
    .returning(divisions.c.attempts)
)
_RETRY = divisions.update().where(_SET_ASIDE).values(attempts=0, failure=None)
_END_JOB = divisions.delete().where(_IS_THE_JOB)
_DROP_SNAPSHOT = snapshots.delete().where(snapshots.c.order_number == sa.bindparam("number"))
_PENDING = sa.select(sa.func.count()).select_from(divisions).where(~_SET_ASIDE)
_PENDING_THROUGH = _PENDING.where(divisions.c.order_number <= sa.bindparam("through"))
_FAILURES = (
    sa.select(orders.c.order_id, divisions.c.failure)
    .join_from(divisions, orders)
    .where(_SET_ASIDE)
    .order_by(orders.c.id)
    .limit(_MOST_LISTED)
)
_FAILURES_THROUGH = _FAILURES.where(orders.c.id <= sa.bindparam("through"))


@dataclass(frozen=True)
class Payout:
    """One stream's part of one payment. Amounts are in millionths."""

    stream_id: int
    account_id: int
    share: float
    share_error: float
    earned: int
    withheld: int


@dataclass(frozen=True)
class OrderEarnings:
    """A line of a seller's statement: what one order paid one stream."""

    order_id: str
    placed_at: int
    stream: str
    rule: str
    share: float
    share_error: float
    earned: int
    withheld: int


@dataclass(frozen=True)
class StreamEarnings:
    """What one stream has earned from all orders."""

    stream: str
    orders: int
    earned: int
    withheld: int


def add_job(connection: Connection, order_number: int, refits: bool) -> None:
    job = {"order_number": order_number, "refits": refits, "attempts": 0}
    connection.execute(divisions.insert(), job)


def drop_job(connection: Connection, order_id: str) -> None:
    number = sa.select(orders.c.id).where(orders.c.order_id == order_id).scalar_subquery()
    connection.execute(divisions.delete().where(divisions.c.order_number == number))


def add_snapshot(connection: Connection, order_number: int, snapshot: bytes) -> None:
    blobs.add(connection, snapshots, order_number, snapshot)


def waiting(connection: Connection, refits: bool, limit: int) -> list[int]:
    """The next order numbers to try: those that have failed least first, then the oldest."""
    return list(connection.scalars(_WAITING, {"refits": refits, "limit": limit}))


def begin_attempt(connection: Connection, order_number: int) -> int | None:
    """Count an attempt before it is made, in case it kills the process. `None` if not due."""
    attempt: int | None = connection.scalar(_BEGIN_ATTEMPT, {"number": order_number})
    return attempt


def snapshot(connection: Connection, order_number: int) -> bytes | None:
    return blobs.read(connection, snapshots, order_number)


def fail(connection: Connection, order_number: int, failure: str) -> None:
    update = divisions.update().where(divisions.c.order_number == order_number)
    connection.execute(update.values(failure=failure))


def undo_attempt(connection: Connection, order_number: int) -> None:
    update = divisions.update().where(divisions.c.order_number == order_number)
    connection.execute(update.values(attempts=divisions.c.attempts - 1))


def retry_set_aside(connection: Connection) -> None:
    connection.execute(_RETRY)


def complete(connection: Connection, order_number: int, paid: Sequence[Payout]) -> bool:
    """Take the order off the queue and record its payouts. False if another worker has."""
    if not connection.execute(_END_JOB, {"number": order_number}).rowcount:
        return False
    connection.execute(_DROP_SNAPSHOT, {"number": order_number})
    connection.execute(payouts.insert(), [{"order_number": order_number, **vars(p)} for p in paid])
    return True


def pending(connection: Connection, through: int | None = None) -> int:
    """How many orders wait, up to an order number. Those set aside do not count."""
    query = _PENDING if through is None else _PENDING_THROUGH
    count: int = connection.execute(query, {"through": through}).scalar_one()
    return count


def set_aside(connection: Connection, through: int | None = None) -> dict[str, str]:
    """Why each of the first hundred such orders failed, by its id."""
    query = _FAILURES if through is None else _FAILURES_THROUGH
    return {row.order_id: row.failure for row in connection.execute(query, {"through": through})}


def queued_order_ids(connection: Connection) -> set[str]:
    return set(connection.scalars(sa.select(orders.c.order_id).join_from(divisions, orders)))


def all_payouts(connection: Connection) -> Iterator[tuple[str, int, int, int]]:
    """Each payout's order id, account id, and amounts earned and withheld."""
    query = sa.select(orders.c.order_id, *payouts.c["account_id", "earned", "withheld"])
    rows = connection.execute(
        query.join_from(payouts, orders).execution_options(yield_per=ROWS_PER_SCAN)
    )
    return ((order, account, earned, withheld) for order, account, earned, withheld in rows)


def total_earned(connection: Connection, account_id: int) -> int:
    query = sa.select(sa.func.sum(payouts.c.earned)).where(payouts.c.account_id == account_id)
    return int(connection.scalar(query) or 0)


def earnings_by_order(
    connection: Connection, account_id: int, cursor: Cursor
) -> Page[OrderEarnings]:
    query = (
        sa.select(
            *orders.c["order_id", "placed_at"],
            streams.c.name,
            orders.c.division,
            *payouts.c["share", "share_error", "earned", "withheld"],
        )
        .join_from(payouts, orders)
        .join(streams, streams.c.id == payouts.c.stream_id)
        .where(payouts.c.account_id == account_id)
    )
    return fetch_page(connection, query, payouts.c.id, cursor, OrderEarnings)


def earnings_by_stream(
    connection: Connection, account_id: int, cursor: Cursor
) -> Page[StreamEarnings]:
    # The page's streams are found first. In one query, SQLite would sum every stream for each page.
    own = sa.select(*streams.c["id", "name"]).where(streams.c.account_id == account_id)
    page = fetch_page(connection, own, streams.c.id, cursor, lambda *row: row)
    sums = map(sa.func.sum, payouts.c["earned", "withheld"])
    query = (
        sa.select(payouts.c.stream_id, sa.func.count(), *sums)
        .where(payouts.c.stream_id.in_([stream_id for stream_id, _ in page.items]))
        .group_by(payouts.c.stream_id)
    )
    totals = {row[0]: map(int, row[1:]) for row in connection.execute(query)}
    items = [
        StreamEarnings(name, *totals.get(stream_id, (0, 0, 0))) for stream_id, name in page.items
    ]
    return Page(items, page.next_after)
