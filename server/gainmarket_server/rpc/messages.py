"""Conversions that more than one servicer needs."""

import re
from collections.abc import Iterator
from typing import Any

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import Times, Values
from gainmarket.shared.wire import get_times, get_values, timestamp
from gainmarket.v1 import common_pb2

from ..storage.ledger import Balance
from ..storage.paging import Cursor, Page
from ..storage.witnesses import Grant

# Keeps a reply well within the largest message that gRPC will carry.
_LARGEST_PAGE = 1000


def cursor(page: common_pb2.Page) -> Cursor:
    if page.size < 0:
        raise InvalidInputError(
            "The page size is negative. Give 0 for the default.", field="page.size"
        )
    if page.latest < 0:
        raise InvalidInputError(
            "The number of latest items is negative. Give 0 for all of them.", field="page.latest"
        )
    # A token is a row's id, and 18 digits always fit in 64 bits.
    if not re.fullmatch(r"[0-9]{0,18}", page.token):
        raise InvalidInputError(
            "The page token is not from this list. Start with an empty one.", field="page.token"
        )
    return Cursor(int(page.token or 0), min(page.size or Cursor.size, _LARGEST_PAGE), page.latest)


def next_token(page: Page[Any]) -> str:
    return "" if page.next_after is None else str(page.next_after)


def time_of(message: Any, name: str, *, field: str) -> int | None:
    """A message's timestamp of that name, if it is set. `field` is what the SDK calls it."""
    if not message.HasField(name):
        return None
    time = getattr(message, name)
    try:
        time.ToDatetime()
    except (ValueError, OverflowError):
        raise InvalidInputError(
            "The time is outside the years 1 to 9999. Give one within them.", field=field
        ) from None
    return int(time.ToMicroseconds())


def balance_message(balance: Balance) -> common_pb2.Balance:
    return common_pb2.Balance(available_millionths=balance.available, held_millionths=balance.held)


def grant_message(grant: Grant) -> common_pb2.Grant:
    return common_pb2.Grant(
        witness=grant.witness,
        series=grant.series,
        buyer=grant.buyer,
        value_count=grant.size,
        first_time=timestamp(grant.first_time),
        last_time=timestamp(grant.last_time),
    )


def columns(frame: common_pb2.Frame) -> Iterator[tuple[str, Times, Values]]:
    times = get_times(frame.times)
    return ((column.name, times, get_values(column.values)) for column in frame.columns)


def only_column(baseline: common_pb2.Frame) -> tuple[Times, Values]:
    if len(baseline.columns) != 1:
        raise InvalidInputError(
            f"The table has {len(baseline.columns):,} columns. Give only your forecasts.",
            field="baseline",
        )
    return get_times(baseline.times), get_values(baseline.columns[0].values)
