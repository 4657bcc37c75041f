"""The periods of subscriptions that are billed on outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy import Connection

from .paging import ROWS_PER_SCAN, Cursor, Page, fetch_page
from .schema import orders, periods, streams, subscription_orders, subscriptions


@dataclass(frozen=True)
class Period:
    """Its forecasts are those that used the sellers' data.

    Attributes:
        last_time: The latest time that they predict.
        gives_up_at: When it is settled on whatever outcomes have come.
        most, quoted: What they can cost, and what they would have cost as ordinary orders.
        gain: That which came true. `None` until it is settled, or if no outcome came.
        payment: `None` until it is settled.
    """

    id: int
    subscription: int
    starts_at: int
    ends_at: int
    last_time: int
    gives_up_at: int
    forecasts: int = 0
    most: int = 0
    quoted: int = 0
    gain: float | None = None
    payment: int | None = None


class Bill(NamedTuple):
    """A subscription's order, as an audit reads it. `period` is `None` for an ordinary one."""

    subscription_id: str
    order_id: str
    account_id: int
    bid: int
    gain: float
    payment: int
    most: int
    quoted: int
    period: int | None


_NOW = sa.bindparam("now", type_=sa.BigInteger)
_HAS_ALL_OUTCOMES = sa.and_(
    sa.or_(periods.c.ends_at <= _NOW, subscriptions.c.is_cancelled),
    streams.c.size > 0,
    streams.c.last_time >= periods.c.last_time,
)
_READY = (
    sa.select(periods.c.id, subscriptions.c.subscription_id)
    .join_from(periods, subscriptions)
    .join(streams, streams.c.id == subscriptions.c.witnessed_id)
    .where(periods.c.payment.is_(None), sa.or_(_HAS_ALL_OUTCOMES, periods.c.gives_up_at <= _NOW))
    .order_by(periods.c.id)
)


def latest(connection: Connection, subscription: int) -> Period | None:
    query = periods.select().where(periods.c.subscription == subscription)
    row = connection.execute(query.order_by(periods.c.starts_at.desc()).limit(1)).first()
    return None if row is None else Period(*row)


def by_id(connection: Connection, period_id: int) -> Period:
    return Period(*connection.execute(periods.select().where(periods.c.id == period_id)).one())


def add(connection: Connection, period: Period) -> Period:
    row = {name: value for name, value in vars(period).items() if name != "id"}
    period_id = connection.execute(periods.insert().returning(periods.c.id), row).scalar_one()
    return replace(period, id=period_id)


def update(connection: Connection, period: Period, **changes: Any) -> None:
    connection.execute(periods.update().where(periods.c.id == period.id), changes)


def ready(connection: Connection, now: int) -> dict[int, str]:
    """The ids of those that can be settled, oldest first, each with its subscription's."""
    return {row.id: row.subscription_id for row in connection.execute(_READY, {"now": now})}


def page(connection: Connection, subscription: int, cursor: Cursor) -> Page[Period]:
    query = sa.select(*periods.c).where(periods.c.subscription == subscription)
    return fetch_page(connection, query, periods.c.id, cursor, Period)


def all_periods(connection: Connection) -> list[Period]:
    return [Period(*row) for row in connection.execute(periods.select())]


def all_bills(connection: Connection) -> Iterator[Bill]:
    query = (
        sa.select(
            subscriptions.c.subscription_id,
            *orders.c["order_id", "account_id", "bid", "gain", "payment"],
            *subscription_orders.c["most", "quoted", "period"],
        )
        .join_from(subscription_orders, orders, orders.c.id == subscription_orders.c.order_number)
        .join(subscriptions, subscriptions.c.id == subscription_orders.c.subscription)
    )
    rows = connection.execute(query.execution_options(yield_per=ROWS_PER_SCAN))
    return (Bill(*row) for row in rows)
