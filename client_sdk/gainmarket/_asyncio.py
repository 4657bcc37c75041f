"""Runs flows on a grpc.aio channel."""

import asyncio
import functools
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import grpc

from ._flow import LASTING_CALL_SECONDS, Client, Exchange, Flow, Pause, with_result_of
from .errors import DeadlineError, MarketError, UnavailableError
from .shared.network import note_grpc_in_use
from .shared.status import from_rpc_error

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class AsyncClient(Client):
    _channel: Any = None
    _loop: asyncio.AbstractEventLoop | None = None
    _lasting: tuple[Any, float] | None = None

    async def close(self) -> None:
        """Close the connection. Another call opens it again."""
        self._end_lasting_call()
        channel, self._channel = self._channel, None
        if channel is not None and self._loop is asyncio.get_running_loop():
            await channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _run(self, flow: Flow[_Result]) -> _Result:
        note_grpc_in_use()
        resume: Callable[[], Exchange | Pause] = flow.__next__
        while True:
            # A flow reads files and converts tables, which would stall the event loop.
            step = await asyncio.to_thread(_advance, resume)
            if isinstance(step, StopIteration):
                result: _Result = step.value
                return result
            try:
                resume = functools.partial(flow.send, await self._perform(step))
            except grpc.RpcError as failure:
                resume = functools.partial(flow.throw, from_rpc_error(failure, self.address))
            except MarketError as error:
                resume = functools.partial(flow.throw, error)

    async def _perform(self, step: Exchange | Pause) -> list[Any]:
        if isinstance(step, Pause):
            await asyncio.sleep(step.seconds)
            return []
        if step.keep_open:
            return [await self._exchange_on_lasting_call(step)]
        call = self._start(step, step.timeout)
        try:
            await _send(call, step, then_end=True)
            return [reply async for reply in call]
        finally:
            call.cancel()

    def _start(self, step: Exchange, timeout: float) -> Any:
        # A channel belongs to the loop that made it.
        if self._channel is None or self._loop is not asyncio.get_running_loop():
            self._channel, self._loop = self._endpoint.channel(grpc.aio), asyncio.get_running_loop()
        return step.open(self._channel)(timeout=timeout, metadata=self._metadata)

    async def _exchange_on_lasting_call(self, step: Exchange) -> Any:
        if self._lasting is None or time.monotonic() > self._lasting[1]:
            self._end_lasting_call()
            call = self._start(step, LASTING_CALL_SECONDS + self._timeout)
            self._lasting = call, time.monotonic() + LASTING_CALL_SECONDS
        call = self._lasting[0]
        try:
            async with asyncio.timeout(step.timeout):
                await _send(call, step, then_end=False)
                reply = await call.read()
            if reply is grpc.aio.EOF:
                raise UnavailableError(f"the market at {self.address} ended the feed")
        except BaseException as error:
            self._end_lasting_call()
            if isinstance(error, TimeoutError):
                raise DeadlineError(
                    f"the market at {self.address} did not answer in time"
                ) from None
            raise
        return reply

    def _end_lasting_call(self) -> None:
        if self._lasting is not None:
            (call, _), self._lasting = self._lasting, None
            call.cancel()


async def _send(call: Any, step: Exchange, *, then_end: bool) -> None:
    # A server that has already answered refuses more. Reading then gives its reason.
    with suppress(asyncio.InvalidStateError, grpc.RpcError):
        for request in step.requests:
            await call.write(request)
        if then_end:
            await call.done_writing()


def _advance(resume: Callable[[], Exchange | Pause]) -> Exchange | Pause | StopIteration:
    try:
        return resume()
    except StopIteration as done:
        return done


def awaitable(
    flow: Callable[Concatenate[Any, _Arguments], Flow[_Result]],
) -> Callable[Concatenate[Any, _Arguments], Coroutine[Any, Any, _Result]]:
    """An async method that runs the flow to its end, with the flow's signature and docstring."""

    @functools.wraps(flow)
    async def method(
        self: AsyncClient, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        return await self._run(flow(self, *args, **kwargs))

    return with_result_of(flow, method)
