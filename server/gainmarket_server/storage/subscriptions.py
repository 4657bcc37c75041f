"""Subscriptions, and where each stands. Change one only in a `MONEY` transaction."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from .accounts import INACTIVE_IDS
from .paging import Cursor, Page, fetch_page
from .schema import streams, subscriptions

AT = "at"


@dataclass(frozen=True, kw_only=True)
class Subscription:
    """Times are in microseconds, and money is in millionths.

    Attributes:
        id: Its number, by which other tables refer to it.
        terms: Those of each order, by name, and under `AT` any times of day.
        max_unread: `None` if only the buyer's own sends bring forecasts.
        witnessed_id: The stream that its labels are from, if a witness grants them.
        capacities: The most values that it keeps of each series, by name. `capacity` is their sum.
        advanced_at: When `last_label_time` last moved, by the market's clock.
        origins: For each send that still awaits its forecast, the time of its last label.
        due_at: When next to try a forecast. `None` while it waits for labels.
        pause: The reason, message and field of the error that it is paused by.
        day: The ordinal of the day of its latest forecast.
    """

    id: int = 0
    subscription_id: str
    account_id: int
    name: str
    started_at: int
    terms: dict[str, Any]
    max_daily_spend: int | None
    every: int | None
    outcome_period: int | None
    max_unread: int | None
    witnessed_id: int | None
    capacities: dict[str, int]
    capacity: int
    last_label_time: int
    advanced_at: int
    origins: list[int] = field(default_factory=list)
    due_at: int | None = None
    pause: dict[str, Any] | None = None
    is_cancelled: bool = False
    sends: int = 0
    forecasts: int = 0
    read: int = 0
    day: int = 0
    spent_that_day: int = 0
    paid: int = 0
    held: int = 0

    @property
    def at(self) -> list[str]:
        """The times of day at which it forecasts, such as "10:00"."""
        return list(self.terms.get(AT, ()))

    @property
    def order_terms(self) -> dict[str, Any]:
        return {name: value for name, value in self.terms.items() if name != AT}

    @property
    def is_scheduled(self) -> bool:
        return bool(self.every or self.at)

    @property
    def awaits_reader(self) -> bool:
        return self.max_unread is not None and self.forecasts - self.read >= self.max_unread


_COLUMNS = subscriptions.c
_IS_THE_ONE = _COLUMNS.id == sa.bindparam("number")
_IS_LIVE = _COLUMNS.is_cancelled == sa.false()
_IS_THE_ACCOUNTS = _COLUMNS.account_id == sa.bindparam("account")
_BY_NUMBER = subscriptions.select().where(_IS_THE_ONE)
_BY_ID = subscriptions.select().where(
    _COLUMNS.subscription_id == sa.bindparam("key"), _IS_THE_ACCOUNTS
)
_BY_NAME = subscriptions.select().where(
    _COLUMNS.name == sa.bindparam("key"), _IS_THE_ACCOUNTS, _IS_LIVE
)
_UPDATE = subscriptions.update().where(_IS_THE_ONE)
_HAS_NEW_WITNESSED_LABELS = sa.and_(
    _COLUMNS.due_at.is_(None),
    sa.exists().where(
        streams.c.id == _COLUMNS.witnessed_id,
        sa.or_(
            streams.c.last_time > _COLUMNS.last_label_time,
            # These are tried too, so that the subscription pauses and says why.
            streams.c.size == 0,
            streams.c.account_id.in_(INACTIVE_IDS),
        ),
    ),
)
_IS_SUSPENDED = _COLUMNS.account_id.in_(INACTIVE_IDS)
_IS_DUE = sa.and_(
    _IS_LIVE,
    ~_IS_SUSPENDED,
    sa.or_(_COLUMNS.due_at <= sa.bindparam("now"), _HAS_NEW_WITNESSED_LABELS),
    sa.or_(_COLUMNS.max_unread.is_(None), _COLUMNS.forecasts - _COLUMNS.read < _COLUMNS.max_unread),
)
_ALL_DUE = subscriptions.select().where(_IS_DUE).order_by(_COLUMNS.id)
_IF_DUE = _BY_NUMBER.where(_IS_DUE)
_IS_PAUSED = sa.or_(_COLUMNS.pause.is_not(None), _IS_SUSPENDED).label("is_paused")
_PROGRESS = sa.select(*_COLUMNS["id", "forecasts", "is_cancelled"], _IS_PAUSED).where(
    _COLUMNS.id.in_(sa.bindparam("numbers", expanding=True))
)


def add(connection: Connection, subscription: Subscription) -> Subscription:
    row = {name: value for name, value in vars(subscription).items() if name != "id"}
    number = connection.execute(subscriptions.insert().returning(_COLUMNS.id), row).scalar_one()
    return replace(subscription, id=number)


def update(connection: Connection, subscription: Subscription, **changes: Any) -> Subscription:
    connection.execute(_UPDATE, {"number": subscription.id, **changes})
    return replace(subscription, **changes)


def by_number(connection: Connection, number: int) -> Subscription:
    return Subscription(**connection.execute(_BY_NUMBER, {"number": number}).one()._asdict())


def find(connection: Connection, account_id: int, id_or_name: str) -> Subscription | None:
    for query in (_BY_ID, _BY_NAME):
        if row := connection.execute(query, {"account": account_id, "key": id_or_name}).first():
            return Subscription(**row._asdict())
    return None


def page(connection: Connection, account_id: int, cursor: Cursor) -> Page[Subscription]:
    def item(*row: Any) -> Subscription:
        return Subscription(**dict(zip(_COLUMNS.keys(), row, strict=True)))

    query = sa.select(*_COLUMNS).where(_COLUMNS.account_id == account_id)
    return fetch_page(connection, query, _COLUMNS.id, cursor, item)


def live_of(connection: Connection, account_id: int) -> list[Subscription]:
    query = subscriptions.select().where(_IS_LIVE, _COLUMNS.account_id == account_id)
    return [Subscription(**row._asdict()) for row in connection.execute(query)]


def all_due(connection: Connection, now: int) -> list[Subscription]:
    return [Subscription(**row._asdict()) for row in connection.execute(_ALL_DUE, {"now": now})]


def if_due(connection: Connection, number: int, now: int) -> Subscription | None:
    row = connection.execute(_IF_DUE, {"number": number, "now": now}).first()
    return None if row is None else Subscription(**row._asdict())


def progress(connection: Connection, numbers: Collection[int]) -> dict[int, tuple[int, bool, bool]]:
    """Each one's count of forecasts, whether it is cancelled, and whether paused or suspended."""
    rows = connection.execute(_PROGRESS, {"numbers": list(numbers)})
    return {row.id: (row.forecasts, row.is_cancelled, bool(row.is_paused)) for row in rows}


def live_numbers(connection: Connection) -> set[int]:
    return set(connection.scalars(sa.select(_COLUMNS.id).where(_IS_LIVE)))


def usage(connection: Connection, account_id: int) -> tuple[int, int]:
    """How many of an account's subscriptions are not cancelled, and how many values they keep."""
    query = sa.select(sa.func.count(), sa.func.sum(_COLUMNS.capacity))
    query = query.where(_IS_LIVE, _COLUMNS.account_id == account_id)
    count, values = connection.execute(query).one()
    return count, int(values or 0)


def all_totals(connection: Connection) -> list[tuple[str, int, int]]:
    """Each subscription's id, and what it states that it has paid and holds."""
    rows = connection.execute(sa.select(*_COLUMNS["subscription_id", "paid", "held"]))
    return [(row.subscription_id, row.paid, row.held) for row in rows]
