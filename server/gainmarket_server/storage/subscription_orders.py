"""The orders that subscriptions have placed, and the divisions that they share."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from .schema import divisions, orders, periods, snapshots, subscription_orders

_COLUMNS = subscription_orders.c
_IS_THE_ONE = _COLUMNS.order_number == sa.bindparam("number")
_INSERT = subscription_orders.insert()
_IDS_AFTER = (
    sa.select(orders.c.order_id)
    .join_from(subscription_orders, orders, orders.c.id == _COLUMNS.order_number)
    .where(_COLUMNS.subscription == sa.bindparam("number"))
    .where(_COLUMNS.sequence > sa.bindparam("after"))
    .order_by(_COLUMNS.sequence)
    .limit(sa.bindparam("count"))
)
_FITTED = subscription_orders.alias("fitted")
_SHARED_DIVISION = (
    sa.select(_FITTED.c.order_number, _FITTED.c.division)
    .join_from(subscription_orders, _FITTED, _FITTED.c.order_number == _COLUMNS.fitted_in)
    .where(_IS_THE_ONE)
)
_CAN_BE_DIVIDED = sa.select(_COLUMNS.order_number).where(
    _IS_THE_ONE,
    sa.or_(
        _COLUMNS.division.is_not(None),
        sa.exists().where(snapshots.c.order_number == _COLUMNS.order_number),
    ),
)


@dataclass(frozen=True)
class Link:
    """An order's place in its subscription.

    Attributes:
        fitted_in: The number of the order whose fit it updated, or its own.
        period, most, quoted: If it is billed on outcomes: its period's id, the most that it can
            cost, and what it would have cost as an ordinary order.
    """

    order_number: int
    subscription: int
    sequence: int
    fitted_in: int
    period: int | None = None
    most: int = 0
    quoted: int = 0


def add(connection: Connection, link: Link) -> None:
    connection.execute(_INSERT, vars(link))


def order_ids(connection: Connection, subscription: int, after: int, count: int) -> list[str]:
    """Those of the forecasts that follow the first `after`."""
    wanted = {"number": subscription, "after": after, "count": count}
    return list(connection.scalars(_IDS_AFTER, wanted))


def subscription_of(connection: Connection, order_id: str) -> int:
    query = sa.select(_COLUMNS.subscription).join(orders, orders.c.id == _COLUMNS.order_number)
    number: int = connection.execute(query.where(orders.c.order_id == order_id)).scalar_one()
    return number


def of_period(connection: Connection, period: int) -> list[tuple[str, Link]]:
    """Each with its order's id."""
    links = [column for column in _COLUMNS if column.name != "division"]
    query = sa.select(orders.c.order_id, *links).where(_COLUMNS.period == period)
    query = query.where(orders.c.id == _COLUMNS.order_number).order_by(_COLUMNS.sequence)
    return [(order_id, Link(*link)) for order_id, *link in connection.execute(query)]


def shared_division(connection: Connection, order_number: int) -> tuple[int, Any] | None:
    """The order whose snapshot this one is divided by, and the division if it has been made."""
    row = connection.execute(_SHARED_DIVISION, {"number": order_number}).first()
    return None if row is None else (row.order_number, row.division)


def keep_division(connection: Connection, order_number: int, division: Any) -> None:
    """In place of the order's snapshot."""
    update = subscription_orders.update().where(_IS_THE_ONE)
    connection.execute(update, {"number": order_number, "division": division})
    connection.execute(snapshots.delete().where(snapshots.c.order_number == order_number))


def can_be_divided(connection: Connection, order_number: int) -> bool:
    return connection.scalar(_CAN_BE_DIVIDED, {"number": order_number}) is not None


def drop_spare_snapshots(connection: Connection, subscription: int) -> None:
    """Those that no order in the queue, or in a period still to be billed, will be divided by."""
    is_its = _COLUMNS.subscription == subscription
    unsettled = sa.select(periods.c.id).where(periods.c.payment.is_(None))
    queued = sa.select(divisions.c.order_number)
    may_pay = sa.or_(_COLUMNS.period.in_(unsettled), _COLUMNS.order_number.in_(queued))
    connection.execute(
        snapshots.delete().where(
            sa.exists().where(is_its, _COLUMNS.order_number == snapshots.c.order_number),
            snapshots.c.order_number.not_in(sa.select(_COLUMNS.fitted_in).where(is_its, may_pay)),
        )
    )
