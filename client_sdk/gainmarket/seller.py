"""The seller's clients."""

import hashlib
import os
from collections.abc import AsyncIterable, Callable, Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from . import _terms
from ._asyncio import AsyncClient
from ._blocking import BlockingClient
from ._flow import Client, Flow, new_request_id
from ._progress import upload_bar
from ._replies import frame_of
from ._terms import Names
from ._warnings import warn
from .errors import InvalidInputError, MarketError
from .results import Receipt, StreamTerms
from .shared import wire
from .shared.issues import issues_of
from .shared.money import Money, from_millionths
from .shared.tables import CheckedTable, Table, as_frame
from .v1 import seller_pb2 as pb

_SERVICE = pb.DESCRIPTOR.services_by_name["SellerService"]
# So many are checked in about the time that it takes to hand them to another thread.
_FEW_VALUES = 100


class Seller(BlockingClient):
    """Sells streams. `Seller(address, api_key)`; see `__init__` for the other options.

    In the examples, the seller has a stream "door", which has been sold. `witness` is the client of
    an account that the operator has named a witness, with a stream "meter".

    Example:
        >>> with Seller(address, seller_key) as seller:
        ...     print("door" in seller.streams().index)
        True
    """

    _service = _SERVICE

    def upload(
        self,
        data: Table | Iterable[Table],
        *,
        issued_at: Any = None,
        request_id: str | None = None,
        progress: bool | None = None,
    ) -> Receipt:
        """Add to your streams, one for each column, and return once they are safely stored.

        A new name opens a stream. A value at a time already stored corrects it. NaN is a gap,
        and erases nothing. An upload that replaces most of the values that it touches in a
        stream is stored, with a warning. A forecast that you reissue is no such upload: the market
        keeps each issue.

        Args:
            data: A DataFrame or Series, a Polars or Arrow table, or a file's path: read as by
                `read_table`, and stored whole or not at all. Or an iterable of them, each sent and
                stored as it comes.
            issued_at: To load an archive of forecasts, when they were issued: one time, a time for
                each row, or the name of the column that has them. Issues are stored one by one,
                oldest first, and none may be older than a stream's latest.
            request_id: Repeat an upload that broke with the same id and data, and it resumes.
            progress: Whether to show a bar. By default, for long uploads on a terminal.

        Raises:
            InvalidInputError: A table is wrong. Nothing of it is stored.

        Example:
            >>> hours = pd.date_range("2024-03-01", periods=3, freq="h")
            >>> seller.upload(pd.DataFrame({"lift": [12, 30, 25]}, index=hours))
            Receipt(added=3, corrected=0, unchanged=0)
            >>> seller.upload(pd.DataFrame({"lift": [12, 30, 26]}, index=hours))
            Receipt(added=0, corrected=1, unchanged=2)
        """
        return self._run(_upload(self, data, issued_at, request_id, progress))

    def streams(self) -> pd.DataFrame:
        """Your streams on sale, by name: rows (how many values), start, end.

        Example:
            >>> seller.streams().loc["door", "start"]
            Timestamp('2024-01-01 00:00:00+0000', tz='UTC')
        """
        return self._run(_streams(self))

    def withdraw_stream(self, name: str, *, request_id: str | None = None) -> None:
        """Take a stream off the market and delete its values. Earlier sales are still paid.

        Example:
            >>> hours = pd.date_range("2024-03-01", periods=3, freq="h")
            >>> receipt = seller.upload(pd.DataFrame({"trial": [1, 2, 3]}, index=hours))
            >>> seller.withdraw_stream("trial")
            >>> "trial" in seller.streams().index
            False
        """
        self._run(_withdraw_stream(self, name, request_id))

    def set_terms(
        self,
        stream: str | None = None,
        *,
        blur: float | None = None,
        min_payment: Money | None = None,
        only: Names | None = None,
        never: Names | None = None,
        witnessed_only: bool | None = None,
        on_sale: bool | None = None,
        reset: Names = (),
        request_id: str | None = None,
    ) -> StreamTerms:
        """Set the terms on which a stream is sold, and return those now in force.

        A term that you do not give stays as it is. Buyers are not told your terms.

        Args:
            stream: Its name. Leave it out to set your account's defaults, which hold for each term
                that a stream has not set, and for streams that you upload later.
            blur: The fixed noise on each value, in units of the stream's own one-step forecast
                error. By default 0.5. With 0, a buyer who knows the past can recover the present.
            min_payment: The stream takes part only in orders that pay at least this much in all.
            only: The only buyers that it may serve, by their accounts' names. `[]` admits all.
            never: Buyers that it may never serve.
            witnessed_only: Serve only orders whose labels come from a witness.
            on_sale: False keeps it out of every order. A witness's streams start so.
            reset: The names of terms to return to their defaults.
            request_id: Makes a repeat harmless.

        Raises:
            NotFoundError: You have no such stream, or a buyer has no account.

        Example:
            >>> terms = seller.set_terms("idle", blur=1.0, min_payment=5, never=["depot"])
            >>> terms.blur, terms.never
            (1.0, ('depot',))
            >>> seller.set_terms("idle", reset=["blur", "min_payment", "never"]).blur
            0.5
        """
        return self._run(_terms.set_terms(**locals()))

    def terms(self) -> pd.DataFrame:
        """The terms in force for each stream, by name. The columns are those of `set_terms`.

        Example:
            >>> seller.terms().loc["door", "min_payment"]
            Decimal('0')
        """
        return self._run(_terms.terms(self))

    def participation(self) -> pd.DataFrame:
        """How many orders each stream has entered, and how many it sat out for each cause.

        The columns are entered, stale, short_overlap, copy, terms (your own), suspect (its latest
        values were out of keeping with its history), no_gain and not_shortlisted (in a market
        so large that each order reads only the streams that best match its labels).

        Example:
            >>> print(seller.participation().loc["door", "entered"] > 0)
            True
        """
        return self._run(_terms.participation(self))

    def demand(self) -> pd.DataFrame:
        """What buyers ordered in the last 30 days: pace, horizon, buyers, orders, bid, paid.

        A group of fewer than five buyers is left out, and every number is rounded down.

        Example:
            >>> list(seller.demand().columns)
            ['pace', 'horizon', 'buyers', 'orders', 'bid', 'paid']
        """
        return self._run(_terms.demand(self))

    def grant(self, stream: str, buyer: str, *, request_id: str | None = None) -> None:
        """As a witness, let a buyer order on one of your streams in place of its own labels.

        The buyer's forecasts will show it the series, without blur.

        Example:
            >>> witness.grant("meter", "depot")
        """
        self._run(_terms.grant(self, stream, buyer, request_id))

    def revoke_grant(self, stream: str, buyer: str, *, request_id: str | None = None) -> None:
        """End a grant.

        Example:
            >>> witness.grant("meter", "shop")
            >>> witness.revoke_grant("meter", "shop")
        """
        self._run(_terms.revoke_grant(self, stream, buyer, request_id))

    def grants(self) -> pd.DataFrame:
        """Your grants that are in force: series, buyer, rows, start, end.

        Example:
            >>> set(witness.grants()["series"])
            {'meter'}
        """
        return self._run(_terms.grants(self))

    def earnings(self) -> pd.DataFrame:
        """What each stream has earned in all, by name: orders, earned, withheld.

        Example:
            >>> seller.earnings().loc["door", "earned"] > 0
            True
        """
        return self._run(_earnings(self))

    def statement(self, *, latest: int | None = None) -> pd.DataFrame:
        """What each order paid each stream, and why.

        The columns are order_id, time, stream, rule, share (of the payment less the fee),
        share_error (its standard error), earned and withheld.

        Args:
            latest: Only so many of the latest payouts.

        Example:
            >>> by_order = seller.statement().groupby("order_id")["earned"].sum()
            >>> by_order.max() > 0
            True
        """
        return self._run(_statement(self, latest))

    def balance(self) -> Decimal:
        """Your money. An order's payouts arrive shortly after it is placed.

        Example:
            >>> seller.balance() > 0
            True
        """
        return self._run(_balance(self))

    def feed(self) -> "Feed":
        """Open a live feed, for rows as they happen.

        Example:
            >>> row = pd.DataFrame({"gate": [7]}, index=[pd.Timestamp("2024-03-01 09:00")])
            >>> with seller.feed() as feed:
            ...     print(feed.send(row))
            Receipt(added=1, corrected=0, unchanged=0)
        """
        return self._with_same_settings(Feed)


class AsyncSeller(AsyncClient):
    """`Seller` for asyncio.

    Example:
        >>> async with AsyncSeller(address, seller_key) as seller:
        ...     print(await seller.balance() > 0)
        True
    """

    _service = _SERVICE

    async def upload(
        self,
        data: Table | Iterable[Table] | AsyncIterable[Table],
        *,
        issued_at: Any = None,
        request_id: str | None = None,
        progress: bool | None = None,
    ) -> Receipt:
        """Add to your streams, as `Seller.upload` does. `data` may also be an async iterable.

        Example:
            >>> hours = pd.date_range("2024-03-01", periods=3, freq="h")
            >>> await seller.upload(pd.DataFrame({"stairs": [12, 30, 25]}, index=hours))
            Receipt(added=3, corrected=0, unchanged=0)
        """
        if not isinstance(data, AsyncIterable):
            return await self._run(_upload(self, data, issued_at, request_id, progress))
        request_id = new_request_id(request_id)
        total = Receipt()
        position = 0
        async for table in data:
            part = _store_part(self, table, issued_at, request_id, position, progress)
            total += await self._run(part)
            position += 1
        return total

    async def streams(self) -> pd.DataFrame:
        """Your streams on sale, as `Seller.streams` lists them.

        Example:
            >>> streams = await seller.streams()
            >>> streams.loc["door", "start"]
            Timestamp('2024-01-01 00:00:00+0000', tz='UTC')
        """
        return await self._run(_streams(self))

    async def withdraw_stream(self, name: str, *, request_id: str | None = None) -> None:
        """Take a stream off the market, as `Seller.withdraw_stream` does.

        Example:
            >>> hours = pd.date_range("2024-03-01", periods=3, freq="h")
            >>> receipt = await seller.upload(pd.DataFrame({"trial": [1, 2, 3]}, index=hours))
            >>> await seller.withdraw_stream("trial")
            >>> "trial" in (await seller.streams()).index
            False
        """
        await self._run(_withdraw_stream(self, name, request_id))

    async def set_terms(
        self,
        stream: str | None = None,
        *,
        blur: float | None = None,
        min_payment: Money | None = None,
        only: Names | None = None,
        never: Names | None = None,
        witnessed_only: bool | None = None,
        on_sale: bool | None = None,
        reset: Names = (),
        request_id: str | None = None,
    ) -> StreamTerms:
        """Set the terms on which a stream is sold. `Seller.set_terms` describes the arguments.

        Example:
            >>> terms = await seller.set_terms("door", blur=0.5)
            >>> terms.blur
            0.5
        """
        return await self._run(_terms.set_terms(**locals()))

    async def terms(self) -> pd.DataFrame:
        """The terms in force for each stream, as `Seller.terms` lists them.

        Example:
            >>> (await seller.terms()).loc["door", "min_payment"]
            Decimal('0')
        """
        return await self._run(_terms.terms(self))

    async def participation(self) -> pd.DataFrame:
        """Each stream's orders by outcome, as `Seller.participation` lists them.

        Example:
            >>> print((await seller.participation()).loc["door", "entered"] > 0)
            True
        """
        return await self._run(_terms.participation(self))

    async def demand(self) -> pd.DataFrame:
        """What buyers have ordered, as `Seller.demand` lists it.

        Example:
            >>> list((await seller.demand()).columns)
            ['pace', 'horizon', 'buyers', 'orders', 'bid', 'paid']
        """
        return await self._run(_terms.demand(self))

    async def grant(self, stream: str, buyer: str, *, request_id: str | None = None) -> None:
        """Let a buyer order on one of your streams, as `Seller.grant` does.

        Example:
            >>> await witness.grant("meter", "depot")
        """
        await self._run(_terms.grant(self, stream, buyer, request_id))

    async def revoke_grant(self, stream: str, buyer: str, *, request_id: str | None = None) -> None:
        """End a grant, as `Seller.revoke_grant` does.

        Example:
            >>> await witness.grant("meter", "shop")
            >>> await witness.revoke_grant("meter", "shop")
        """
        await self._run(_terms.revoke_grant(self, stream, buyer, request_id))

    async def grants(self) -> pd.DataFrame:
        """Your grants that are in force, as `Seller.grants` lists them.

        Example:
            >>> set((await witness.grants())["series"])
            {'meter'}
        """
        return await self._run(_terms.grants(self))

    async def earnings(self) -> pd.DataFrame:
        """What each stream has earned in all, as `Seller.earnings` lists it.

        Example:
            >>> earnings = await seller.earnings()
            >>> earnings.loc["door", "earned"] > 0
            True
        """
        return await self._run(_earnings(self))

    async def statement(self, *, latest: int | None = None) -> pd.DataFrame:
        """What each order paid each stream, as `Seller.statement` lists it.

        Example:
            >>> statement = await seller.statement()
            >>> statement["earned"].sum() > 0
            True
        """
        return await self._run(_statement(self, latest))

    async def balance(self) -> Decimal:
        """Your money, as `Seller.balance` gives it.

        Example:
            >>> await seller.balance() > 0
            True
        """
        return await self._run(_balance(self))

    def feed(self) -> "AsyncFeed":
        """Open a live feed, as `Seller.feed` does.

        Example:
            >>> row = pd.DataFrame({"ramp": [7]}, index=[pd.Timestamp("2024-03-01 09:00")])
            >>> async with seller.feed() as feed:
            ...     print(await feed.send(row))
            Receipt(added=1, corrected=0, unchanged=0)
        """
        return self._with_same_settings(AsyncFeed)


class Feed(BlockingClient):
    """A long-lived connection for rows as they happen. Get one from `Seller.feed`.

    `send` reconnects by itself, for as long as the client's `timeout`. Use it from one thread.
    """

    _service = _SERVICE

    def send(self, data: Table) -> Receipt:
        """Append rows, as `Seller.upload` would, and return once the market has acknowledged them.

        Example:
            >>> row = pd.DataFrame({"lobby": [7]}, index=[pd.Timestamp("2024-03-01 09:00")])
            >>> with seller.feed() as feed:
            ...     print(feed.send(row))
            Receipt(added=1, corrected=0, unchanged=0)
        """
        return self._run(_send(self, data))


class AsyncFeed(AsyncClient):
    """`Feed` for asyncio. Use it from one task."""

    _service = _SERVICE

    async def send(self, data: Table) -> Receipt:
        """Append rows, as `Feed.send` does.

        Example:
            >>> row = pd.DataFrame({"yard": [7]}, index=[pd.Timestamp("2024-03-01 09:00")])
            >>> async with seller.feed() as feed:
            ...     print(await feed.send(row))
            Receipt(added=1, corrected=0, unchanged=0)
        """
        is_small = isinstance(data, pd.DataFrame | pd.Series) and data.size <= _FEW_VALUES
        return await self._run(_send(self, data), is_quick=is_small)


def _upload(
    client: Client,
    data: Table | Iterable[Table],
    issued_at: Any,
    request_id: str | None,
    progress: bool | None,
) -> Flow[Receipt]:
    request_id = new_request_id(request_id)
    if not _is_many_tables(data):
        return (yield from _store_table(client, data, issued_at, request_id, progress))
    total = Receipt()
    for position, table in enumerate(data):
        total += yield from _store_part(client, table, issued_at, request_id, position, progress)
    return total


def _is_many_tables(data: object) -> bool:
    # A mapping or an array is no table, but is passed on as one, to be refused as a whole.
    single = (pd.DataFrame, pd.Series, str, bytes, os.PathLike, Mapping, np.ndarray)
    is_single = isinstance(data, single) or hasattr(data, "to_pandas")
    return isinstance(data, Iterable) and not is_single


def _store_part(
    client: Client,
    table: Table,
    issued_at: Any,
    request_id: str,
    position: int,
    progress: bool | None,
) -> Flow[Receipt]:
    part_id = _part_id(request_id, position)
    try:
        return (yield from _store_table(client, table, issued_at, part_id, progress))
    except MarketError as error:
        error.request_id = request_id
        if position:
            error.message += f" The {position} table(s) before this one are stored."
        raise


def _part_id(request_id: str, position: int) -> str:
    """Hashed, so that it fits the limit on length whatever the caller's id."""
    return f"{hashlib.sha256(request_id.encode()).hexdigest()[:32]}/{position}"


def _store_table(
    client: Client, data: Table, issued_at: Any, request_id: str, progress: bool | None
) -> Flow[Receipt]:
    if issued_at is None:
        table = _checked(as_frame(data, client._timezone, field="data"))
        return (yield from _store(client, table, request_id, progress))
    # All are checked before any is sent.
    issues = [(time, _checked(one)) for time, one in issues_of(data, issued_at, client._timezone)]
    total = Receipt()
    with upload_bar(sum(table.size for _, table in issues), progress) as show:
        for position, (time, table) in enumerate(issues):
            try:
                total += yield from _store(
                    client, table, _part_id(request_id, position), False, time
                )
            except MarketError as error:
                error.request_id = request_id
                if position:
                    error.message += f" The {position} issue(s) before this one are stored."
                raise
            show(total.added + total.corrected + total.unchanged)
    return total


def _checked(frame: pd.DataFrame) -> CheckedTable:
    table = CheckedTable.of(frame, field="data")
    if not table.names:
        raise InvalidInputError("The table has no columns. Give one for each stream.", field="data")
    return table


def _store(
    client: Client,
    table: CheckedTable,
    request_id: str,
    progress: bool | None,
    issued_at: int | None = None,
    *,
    keep_open: bool = False,
) -> Flow[Receipt]:
    with upload_bar(table.size, progress) as show:

        def requests() -> Iterator[pb.UploadRequest]:
            # Read only as they are sent, when it is known which call they go on.
            latest = client._latest_feed_reply
            takes_chunk = latest is not None and latest.takes_chunk_in_commit
            yield from _requests(table, request_id, issued_at, show, takes_chunk)

        replies = yield from client._stream("Upload", requests, request_id, keep_open=keep_open)
    _warn_if_replaced(replies[0])
    reply = replies[0]
    return Receipt(added=reply.added, corrected=reply.corrected, unchanged=reply.unchanged)


def _requests(
    table: CheckedTable,
    request_id: str,
    issued_at: int | None,
    show: Callable[[int], object],
    takes_chunk: bool,
) -> Iterator[pb.UploadRequest]:
    """With `takes_chunk`, the last chunk goes in the commit."""
    last = pb.UploadRequest()
    last.commit.request_id = request_id
    if issued_at is not None:
        last.commit.issue_time.CopyFrom(wire.timestamp(issued_at))
    sent = 0
    for times, columns in table.chunks():
        sent += len(times) * len(columns)
        if takes_chunk and sent == table.size:
            wire.put_frame(last.commit.chunk, times, columns)
        else:
            request = pb.UploadRequest()
            wire.put_frame(request.chunk, times, columns)
            yield request
        show(sent)
    yield last


def _warn_if_replaced(reply: pb.UploadResponse) -> None:
    # An older server names no streams, but its totals still show an upload that replaced most.
    if reply.overwritten_streams or (
        not reply.reissued and reply.corrected > reply.added + reply.unchanged
    ):
        names = ", ".join(map(repr, reply.overwritten_streams)) or "its streams"
        warn(
            f"This upload replaced most of the stored values that it touched in {names} "
            f"({reply.corrected:,} in all). If they were not corrections, upload the earlier "
            "data again, and give the new data another name. If the earlier data was wrong "
            "throughout, withdraw the stream and upload it afresh, or orders may go on using it."
        )


def _send(client: Client, data: Table) -> Flow[Receipt]:
    table = _checked(as_frame(data, client._timezone, field="data", is_excerpt=True))
    return (yield from _store(client, table, new_request_id(None), False, keep_open=True))


def _streams(client: Client) -> Flow[pd.DataFrame]:
    streams = yield from client._pages("ListStreams", pb.ListStreamsRequest(), "streams")
    frame = frame_of(
        streams, stream="name", rows="value_count", start="first_time", end="last_time"
    )
    return frame.set_index("stream")


def _withdraw_stream(client: Client, name: str, request_id: str | None) -> Flow[None]:
    request = pb.WithdrawStreamRequest(request_id=new_request_id(request_id), name=str(name))
    yield from client._call("WithdrawStream", request)


def _earnings(client: Client) -> Flow[pd.DataFrame]:
    items = yield from client._pages(
        "ListStreamEarnings", pb.ListStreamEarningsRequest(), "earnings"
    )
    return frame_of(
        items,
        stream="stream",
        orders="order_count",
        earned="earned_millionths",
        withheld="withheld_millionths",
    ).set_index("stream")


def _statement(client: Client, latest: int | None) -> Flow[pd.DataFrame]:
    request = pb.ListOrderEarningsRequest()
    items = yield from client._pages("ListOrderEarnings", request, "earnings", latest)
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


def _balance(client: Client) -> Flow[Decimal]:
    reply = yield from client._call("GetBalance", pb.SellerServiceGetBalanceRequest())
    return from_millionths(reply.balance.available_millionths)
