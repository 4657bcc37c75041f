"""Runs flows on a grpc.aio channel."""

import asyncio
import functools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import grpc

from ._async_call import AsyncCall
from ._failures import feed_ended, feed_timed_out, from_rpc_error
from ._flow import FEED_CALL_SECONDS, Client, Exchange, Flow, Pause
from .errors import MarketError
from .shared.network import note_grpc_in_use

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class _FeedCall:
    """A feed's open call, and when to replace it."""

    call: AsyncCall
    renew_at: float


class AsyncClient(Client):
    """A client whose calls are awaited."""

    _channel: Any = None
    _loop: asyncio.AbstractEventLoop | None = None
    _feed_call: _FeedCall | None = None

    async def close(self) -> None:
        """Close the connection. Another call opens it again."""
        self._end_feed_call()
        channel = self._channel
        self._channel = None
        if channel is not None and self._loop is asyncio.get_running_loop():
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _run(self, flow: Flow[_Result], *, is_quick: bool = False) -> _Result:
        note_grpc_in_use()
        resume: Callable[[], Exchange | Pause] = flow.__next__
        while True:
            # A flow may read files and convert tables, which would stall the event loop.
            step = _advance(resume) if is_quick else await asyncio.to_thread(_advance, resume)
            if isinstance(step, StopIteration):
                result: _Result = step.value
                return result
            try:
                resume = functools.partial(flow.send, await self._perform(step))
            except grpc.RpcError as failure:
                resume = functools.partial(flow.throw, from_rpc_error(failure, self._endpoint))
            except MarketError as error:
                resume = functools.partial(flow.throw, error)

    async def _perform(self, step: Exchange | Pause) -> list[Any]:
        if isinstance(step, Pause):
            await asyncio.sleep(step.seconds)
            return []
        if step.keep_open:
            return [await self._exchange_on_feed_call(step)]
        call = self._start(step, step.timeout)
        try:
            await call.send(step.requests, then_end=True)
            replies = []
            while (reply := await call.read()) is not None:
                replies.append(step.received(reply))
            return replies
        finally:
            call.cancel()

    def _start(self, step: Exchange, timeout: float) -> AsyncCall:
        # A channel belongs to the loop that made it.
        if self._channel is None or self._loop is not asyncio.get_running_loop():
            self._channel = self._endpoint.channel(grpc.aio)
            self._loop = asyncio.get_running_loop()
        return AsyncCall(step.open(self._channel)(timeout=timeout, metadata=self._metadata))

    async def _exchange_on_feed_call(self, step: Exchange) -> Any:
        if self._feed_call is None or time.monotonic() > self._feed_call.renew_at:
            self._end_feed_call()
            call = self._start(step, FEED_CALL_SECONDS + self._timeout)
            self._feed_call = _FeedCall(call, time.monotonic() + FEED_CALL_SECONDS)
        call = self._feed_call.call
        try:
            async with asyncio.timeout(step.timeout):
                await call.send(step.requests, then_end=False)
                reply = await call.read()
            if reply is None:
                raise feed_ended(self.address)
        except BaseException as error:
            self._end_feed_call()
            if isinstance(error, TimeoutError):
                raise feed_timed_out(self.address) from None
            raise
        self._latest_feed_reply = reply
        return reply

    def _end_feed_call(self) -> None:
        ending = self._feed_call
        self._feed_call = None
        self._latest_feed_reply = None
        if ending is not None:
            ending.call.cancel()


def _advance(resume: Callable[[], Exchange | Pause]) -> Exchange | Pause | StopIteration:
    """The flow's next step. Its end is returned, since a future cannot raise StopIteration."""
    try:
        return resume()
    except StopIteration as done:
        return done
