"""Many live feeds beside one. Each sends a row, and waits until it is on disk to send the next."""

import asyncio
import copy
import time
import uuid
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import Any

import grpc
import numpy as np
import pandas as pd

from gainmarket import AsyncSeller, Seller
from gainmarket.v1.seller_pb2 import UploadRequest, UploadResponse
from gainmarket_server.settings import Settings
from support.wire import bearer

from .bare import bare_server
from .markets import served
from .measure import Row, side_by_side

FEEDS = 200
_SECONDS = 2
_HISTORY = 8760
# More rows than a feed can send in one turn, and than all the feeds can.
_MOST_ROWS = 4000
_MOST_ROWS_IN_ALL = 24_000
_HOUR = 3600 * 10**6
_UPLOAD = "/gainmarket.v1.SellerService/Upload"

_Send = Callable[[Any], Awaitable[object]]


class Source:
    """An account with one stream, of about a year of hours, to which its feed adds."""

    def __init__(self, seller: Seller, number: int) -> None:
        self._rng = np.random.default_rng(number)
        self.seller = seller
        self.size = 0
        # As in feeds that began at different times, the last blocks are of all sizes, and the
        # streams do not all have their blur measured again at once.
        for count in (_HISTORY, 32 * (number % 15 + 1), number % 31 + 1):
            self.size += seller.upload(self.next_rows(count), progress=False).added
        self.address = seller.address

    def next_rows(self, count: int) -> pd.DataFrame:
        times = (_HOUR * np.arange(self.size, self.size + count)).astype("datetime64[us]")
        return pd.DataFrame({"meter": self._rng.normal(size=count)}, times)

    def check(self) -> None:
        if self.seller.streams().rows.sum() != self.size:
            raise RuntimeError("the stream does not hold the rows that were acknowledged")


class SdkFeed:
    """The SDK's `AsyncFeed`, which is given a DataFrame for each row."""

    @staticmethod
    def prepare(table: pd.DataFrame) -> list[Any]:
        return [table[row : row + 1] for row in range(len(table))]

    @staticmethod
    @asynccontextmanager
    async def open(source: Source) -> Any:
        async with AsyncSeller(source.address, source.seller.api_key).feed() as feed:
            yield feed.send


class PlainFeed:
    """A gRPC client without the SDK, as in another language: one message for each row."""

    @staticmethod
    def prepare(table: pd.DataFrame) -> list[Any]:
        def message(time: int, value: float) -> bytes:
            column = {"name": "meter", "values": {"values": [value]}}
            chunk = {"times": {"unix_micros": [time]}, "columns": [column]}
            commit = {"request_id": uuid.uuid4().hex, "chunk": chunk}
            return UploadRequest(commit=commit).SerializeToString()

        return list(map(message, table.index.asi8.tolist(), table["meter"].tolist()))

    @staticmethod
    @asynccontextmanager
    async def open(source: Source) -> Any:
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        async with grpc.aio.insecure_channel(source.address, options) as channel:
            upload = channel.stream_stream(_UPLOAD, None, UploadResponse.FromString)
            call = upload(timeout=120, metadata=bearer(source.seller.api_key))

            async def send(message: bytes) -> UploadResponse:
                await call.write(message)
                return await call.read()

            yield send


def rows_a_second(kind: Any, sources: Sequence[Source]) -> float:
    """With a feed of that kind for each source, on a connection of its own."""
    count = min(_MOST_ROWS, _MOST_ROWS_IN_ALL // len(sources))
    rows = [kind.prepare(source.next_rows(count)) for source in sources]

    async def feed(source: Source, send: _Send, some: list[Any], until: float) -> None:
        for row in some:
            source.size += (await send(row)).added
            if time.perf_counter() > until:
                return

    async def run() -> float:
        async with AsyncExitStack() as stack:
            sends = [await stack.enter_async_context(kind.open(source)) for source in sources]
            feeds = list(zip(sources, sends, rows, strict=True))
            # The first row opens the connection.
            await asyncio.gather(*(feed(one, send, own[:1], 0) for one, send, own in feeds))
            before = sum(source.size for source in sources)
            start = time.perf_counter()
            until = start + _SECONDS
            await asyncio.gather(*(feed(one, send, own[1:], until) for one, send, own in feeds))
            seconds = time.perf_counter() - start
            return (sum(source.size for source in sources) - before) / seconds

    return asyncio.run(run())


def _acknowledge(requests: Iterator[bytes], context: Any) -> Iterator[bytes]:
    reply = UploadResponse(added=1).SerializeToString()
    return (reply for _ in requests)


def _beside_grpc_alone(sources: Sequence[Source]) -> Row:
    """What Python's gRPC server allows, with a thread for each feed and no work at all."""
    handler = grpc.stream_stream_rpc_method_handler(_acknowledge)
    with bare_server(_UPLOAD, handler, threads=2 * FEEDS) as address:
        unstored = [copy.copy(source) for source in sources]
        for source in unstored:
            source.address = address
        measures = (partial(rows_a_second, PlainFeed, some) for some in (sources, unstored))
        stored, bare = side_by_side(3, *measures)
    beside = f"a handler that only acknowledges: {bare:,.0f} rows/s"
    return Row("the same", f"{stored:,.0f} rows/s", beside, stored / bare)


def two_hundred() -> Iterator[Row]:
    with served(max_calls_per_minute=Settings().max_calls_per_minute) as market:
        sources = [Source(market.client(Seller, f"source {n}"), n) for n in range(FEEDS)]
        for kind, name in ((SdkFeed, "of the SDK"), (PlainFeed, "in plain gRPC")):
            memory = market.memory()
            measures = (partial(rows_a_second, kind, some) for some in (sources, sources[:1]))
            many, one = side_by_side(3, *measures)
            rates = f"{many:,.0f} rows/s", f"one feed: {one:,.0f} rows/s"
            work = f"{FEEDS} live feeds {name}"
            yield Row(work, *rates, many / one, 10, at_least=True, megabytes=memory.peak)
        yield _beside_grpc_alone(sources)
        for source in sources:
            source.check()
