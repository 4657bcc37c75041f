"""The seller's clients."""

import hashlib
from collections.abc import AsyncIterable, Iterable, Iterator, Mapping
from decimal import Decimal

import numpy as np
import pandas as pd

from ._asyncio import AsyncClient, awaitable
from ._blocking import BlockingClient, blocking
from ._flow import Client, Flow, new_request_id
from ._progress import progress_bar
from ._replies import fields_of, frame_of
from .errors import InvalidInputError, MarketError
from .results import Receipt
from .shared import wire
from .shared.money import from_millionths
from .shared.tables import CheckedTable, Table, as_frame, is_table
from .v1 import seller_pb2 as pb

_SERVICE = pb.DESCRIPTOR.services_by_name["SellerService"]


def _upload(
    self: Client,
    data: Table | Iterable[Table],
    *,
    request_id: str | None = None,
    progress: bool | None = None,
) -> Flow[Receipt]:
    """Add to your streams, one for each column, and return once they are safely stored.

    A new name opens a stream. A value at a time already stored corrects it. NaN is a gap, and
    erases nothing.

    Args:
        data: A DataFrame or Series on a DatetimeIndex, a Polars or Arrow table, or a file's path:
            stored whole or not at all. Or an iterable of them, each sent and stored as it comes.
        request_id: Repeat an upload that broke with the same id and data, and it resumes.
        progress: Whether to show a bar. By default, for long uploads on a terminal.

    Raises:
        InvalidInputError: A table is wrong. Nothing of it is stored.
    """
    request_id = new_request_id(request_id)
    if is_table(data) or isinstance(data, Mapping | np.ndarray) or not isinstance(data, Iterable):
        return (yield from _store(self, data, request_id, progress))
    total = Receipt()
    for position, table in enumerate(data):
        total += yield from _store_part(self, table, request_id, position, progress)
    return total


def _store_part(
    self: Client, table: Table, request_id: str, position: int, progress: bool | None
) -> Flow[Receipt]:
    part_id = f"{hashlib.sha256(request_id.encode()).hexdigest()[:32]}/{position}"
    try:
        return (yield from _store(self, table, part_id, progress))
    except MarketError as error:
        error.request_id = request_id
        if position:
            error.message += f" (the {position} table(s) before this one are stored)"
        raise


def _store(
    self: Client, data: Table, request_id: str, progress: bool | None, *, keep_open: bool = False
) -> Flow[Receipt]:
    table = CheckedTable.of(as_frame(data, self._timezone, field="data"), field="data")
    if not table.names:
        raise InvalidInputError("has no columns; give one for each stream", field="data")
    with progress_bar(table.size, progress) as show:

        def requests() -> Iterator[pb.UploadRequest]:
            sent = 0
            for times, columns in table.chunks():
                request = pb.UploadRequest()
                wire.put_frame(request.chunk, times, columns)
                yield request
                show(sent := sent + len(times) * len(columns))
            yield pb.UploadRequest(commit=pb.Commit(request_id=request_id))

        replies = yield from self._stream("Upload", requests, request_id, keep_open=keep_open)
    return Receipt(**fields_of(replies[0], "added", "corrected", "unchanged"))


def _send(self: Client, data: Table) -> Flow[Receipt]:
    """Append rows, as `Seller.upload` would, and return once the market has acknowledged them."""
    return (yield from _store(self, data, new_request_id(None), False, keep_open=True))


def _streams(self: Client) -> Flow[pd.DataFrame]:
    """Your streams on sale, by name: rows (how many values), start, end."""
    streams = yield from self._pages("ListStreams", pb.ListStreamsRequest(), "streams")
    frame = frame_of(
        streams, stream="name", rows="value_count", start="first_time", end="last_time"
    )
    return frame.set_index("stream")


def _withdraw_stream(self: Client, name: str, *, request_id: str | None = None) -> Flow[None]:
    """Take a stream off the market and delete its values. Earlier sales are still paid."""
    request = pb.WithdrawStreamRequest(request_id=new_request_id(request_id), name=str(name))
    yield from self._call("WithdrawStream", request)


def _earnings(self: Client) -> Flow[pd.DataFrame]:
    """What each stream has earned in all, by name: orders, earned, withheld."""
    items = yield from self._pages("ListStreamEarnings", pb.ListStreamEarningsRequest(), "earnings")
    return frame_of(
        items,
        stream="stream",
        orders="order_count",
        earned="earned_millionths",
        withheld="withheld_millionths",
    ).set_index("stream")


def _statement(self: Client) -> Flow[pd.DataFrame]:
    """What each order paid each stream, and why.

    The columns are order_id, time, stream, rule, share (of the payment less the fee), share_error
    (its standard error), earned and withheld.
    """
    items = yield from self._pages("ListOrderEarnings", pb.ListOrderEarningsRequest(), "earnings")
    return frame_of(
        items,
        order_id="order_id",
        time="order_time",
        stream="stream",
        rule="rule",
        share="share",
        share_error="share_error",
        earned="earned_millionths",
        withheld="withheld_millionths",
    )


def _balance(self: Client) -> Flow[Decimal]:
    """Your money. An order's payouts arrive shortly after it is placed."""
    reply = yield from self._call("GetBalance", pb.SellerServiceGetBalanceRequest())
    return from_millionths(reply.balance.available_millionths)


class Feed(BlockingClient):
    """A lasting connection for rows as they happen. Get one from `Seller.feed`.

    `send` reconnects by itself, for as long as the client's `timeout`. Use it from one thread.
    """

    _service = _SERVICE
    send = blocking(_send)


class AsyncFeed(AsyncClient):
    """`Feed` for asyncio. Use it from one task."""

    _service = _SERVICE
    send = awaitable(_send)


class Seller(BlockingClient):
    """Sells streams. `Seller(address, api_key)`; see `__init__` for the other options."""

    _service = _SERVICE
    upload = blocking(_upload)
    streams = blocking(_streams)
    withdraw_stream = blocking(_withdraw_stream)
    earnings = blocking(_earnings)
    statement = blocking(_statement)
    balance = blocking(_balance)

    def feed(self) -> Feed:
        """Open a live feed: `with seller.feed() as feed: feed.send(rows)`."""
        return self._with_same_settings(Feed)


class AsyncSeller(AsyncClient):
    """`Seller` for asyncio."""

    _service = _SERVICE
    streams = awaitable(_streams)
    withdraw_stream = awaitable(_withdraw_stream)
    earnings = awaitable(_earnings)
    statement = awaitable(_statement)
    balance = awaitable(_balance)

    async def upload(
        self,
        data: Table | Iterable[Table] | AsyncIterable[Table],
        *,
        request_id: str | None = None,
        progress: bool | None = None,
    ) -> Receipt:
        """As `Seller.upload`, and `data` may also be an async iterable."""
        if not isinstance(data, AsyncIterable):
            return await self._run(_upload(self, data, request_id=request_id, progress=progress))
        request_id, total, position = new_request_id(request_id), Receipt(), 0
        async for table in data:
            total += await self._run(_store_part(self, table, request_id, position, progress))
            position += 1
        return total

    def feed(self) -> AsyncFeed:
        """Open a live feed: `async with seller.feed() as feed: await feed.send(rows)`."""
        return self._with_same_settings(AsyncFeed)
