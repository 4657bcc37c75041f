"""Completed orders, with the predictions that they bought."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa
from numpy.typing import NDArray
from sqlalchemy import Connection

from gainmarket.shared.wire import ClassName

from . import blobs
from .packing import pack, unpack
from .paging import ROWS_PER_SCAN, Cursor, Page, fetch_page
from .schema import accounts, orders, predictions


@dataclass(frozen=True)
class Order:
    """A completed order, without the predictions.

    Attributes:
        floor: The price floor of what was bought, if floors raised the payment.
        given_bid: The bid as it was sent, if that was above `max_bid`.
        hides_price: Whether `price` is a private draw that the order did nothing to earn.
    """

    order_id: str
    account_id: int
    placed_at: int
    bid: int
    price: int
    noise_scale: float
    payment: int
    gain: float
    note: str
    classes: list[ClassName]
    metric: str
    quantile: float | None
    interval: float | None
    model: str
    timezone: str
    division: str
    pace: int | None = None
    horizon: int | None = None
    name: str | None = None
    as_of: int | None = None
    floor: int | None = None
    given_bid: int | None = None
    hides_price: bool | None = None


@dataclass(frozen=True)
class Forecast:
    """An order's predictions: for each time a number, or for classes a row of probabilities.

    `bounds` has a row for each time, and two columns (lower, upper) for each interval asked for.
    `levels` has their coverages if the order listed them, or is `None` if it gave `Order.interval`.
    If the order asked for quantiles, they have a column for each of `quantile_levels`.
    """

    times: NDArray[np.int64]
    predicted: NDArray[np.float64]
    baseline: NDArray[np.float64]
    bounds: NDArray[np.float64]
    levels: NDArray[np.float64] | None = None
    quantile_levels: NDArray[np.float64] | None = None
    quantiles: NDArray[np.float64] | None = None
    baseline_quantiles: NDArray[np.float64] | None = None


@dataclass(frozen=True)
class Sale:
    """A completed order as the operator sees it."""

    order_id: str
    placed_at: int
    account: str
    price: int
    payment: int
    gain: float


class Wish(NamedTuple):
    """What an order asked for, and the money behind it."""

    account_id: int
    pace: int
    horizon: int
    bid: int
    payment: int


# Every column but the number, in the order of `Order`'s fields.
_ORDERS = sa.select(*list(orders.c)[1:])
_BY_NUMBER = _ORDERS.where(orders.c.id == sa.bindparam("number"))
_ADD = orders.insert().returning(orders.c.id)


def add(connection: Connection, order: Order, forecast: Forecast) -> int:
    """Returns the order's number, by which orders are queued and listed."""
    number: int = connection.execute(_ADD, vars(order)).scalar_one()
    arrays = {name: array for name, array in vars(forecast).items() if array is not None}
    blobs.add(connection, predictions, number, pack(arrays))
    return number


def fetch(connection: Connection, account_id: int, order_id: str) -> tuple[Order, Forecast] | None:
    query = _ORDERS.add_columns(orders.c.id)
    mine = query.where(orders.c.order_id == order_id, orders.c.account_id == account_id)
    row = connection.execute(mine).first()
    blob = None if row is None else blobs.read(connection, predictions, row[-1])
    if row is None or blob is None:
        return None
    return Order(*row[:-1]), Forecast(**unpack(blob))


def bill(connection: Connection, number: int, gain: float, payment: int, note: str) -> None:
    """Complete an order that is billed on outcomes."""
    update = orders.update().where(orders.c.id == number)
    connection.execute(update, {"gain": gain, "payment": payment, "note": note})


def by_number(connection: Connection, number: int) -> Order:
    return Order(*connection.execute(_BY_NUMBER, {"number": number}).one())


def page(
    connection: Connection, account_id: int, cursor: Cursor, name: str | None = None
) -> Page[Order]:
    """With `name`, only the orders that have it, or if it is empty those that have none."""
    query = _ORDERS.where(orders.c.account_id == account_id)
    if name is not None:
        query = query.where(orders.c.name == (name or None))
    return fetch_page(connection, query, orders.c.id, cursor, Order)


def page_sales(connection: Connection, cursor: Cursor) -> Page[Sale]:
    query = sa.select(
        *orders.c["order_id", "placed_at"], accounts.c.name, *orders.c["price", "payment", "gain"]
    )
    return fetch_page(connection, query.join_from(orders, accounts), orders.c.id, cursor, Sale)


def wishes_since(connection: Connection, time: int) -> Iterator[Wish]:
    query = sa.select(*orders.c["account_id", "pace", "horizon", "bid", "payment"])
    query = query.where(orders.c.placed_at >= time, orders.c.pace.is_not(None))
    rows = connection.execute(query.execution_options(yield_per=ROWS_PER_SCAN))
    return (Wish(*row) for row in rows)


def latest_prices(connection: Connection, count: int) -> list[int]:
    """Of so many orders, the prices that their buyers were shown."""
    query = sa.select(orders.c.price, orders.c.hides_price).order_by(orders.c.id.desc())
    return [price for price, is_hidden in connection.execute(query.limit(count)) if not is_hidden]


def last_number(connection: Connection) -> int:
    return connection.scalar(sa.select(sa.func.max(orders.c.id))) or 0


def totals(connection: Connection) -> tuple[int, int]:
    """How many orders there are, and what they paid."""
    query = sa.select(sa.func.count(), sa.func.sum(orders.c.payment))
    count, paid = connection.execute(query).one()
    return count, int(paid or 0)


def all_payments(connection: Connection) -> Iterator[tuple[str, int, int]]:
    """Each order's id, account id and payment."""
    query = sa.select(*orders.c["order_id", "account_id", "payment"])
    rows = connection.execute(query.execution_options(yield_per=ROWS_PER_SCAN))
    return ((order_id, account_id, payment) for order_id, account_id, payment in rows)
