"""One grpc.aio call that always fails with the server's own status.

When a write races the end of a call, grpc.aio replaces the call's status with an internal error
of its own (https://github.com/grpc/grpc/issues/36066). The server's status comes just before or
just after that one, and each is shown to the call's done-callbacks as it is set.
"""

import asyncio
from collections.abc import Coroutine, Iterable
from contextlib import suppress
from typing import Any

import grpc

_FAILED_WRITE = "Internal error from Core"
# The true status is already on its way within this process, so this wait is seldom used up.
_STATUS_SECONDS = 1


class AsyncCall:
    """A two-way stream of messages."""

    def __init__(self, call: Any) -> None:
        self._call = call
        self._ending = _Ending()
        call.add_done_callback(self._ending.note)

    async def send(self, requests: Iterable[Any], *, then_end: bool) -> None:
        # A server that has already answered refuses more. Reading then gives its reason.
        with suppress(asyncio.InvalidStateError, grpc.RpcError, grpc.aio.InternalError):
            for request in requests:
                await self._call.write(request)
            if then_end:
                await self._call.done_writing()

    async def read(self) -> Any:
        """The next reply, or `None` after the last."""
        try:
            # Not the call's `read`, which drops the replies that came just before the status.
            return await anext(aiter(self._call), None)
        except grpc.RpcError as failure:
            raise (await self._ending.failure() or failure) from None

    def cancel(self) -> None:
        self._call.cancel()


class _Ending:
    """Keeps a call's true status. It holds no reference to the call, which refers to it."""

    def __init__(self) -> None:
        self._is_known = asyncio.Event()
        self._failure: grpc.RpcError | None = None

    def note(self, call: Any) -> None:
        details = _at_once(call.details())
        if details == _FAILED_WRITE or self._is_known.is_set():
            return
        code = _at_once(call.code())
        if code != grpc.StatusCode.OK:
            trailers = _at_once(call.trailing_metadata())
            self._failure = grpc.aio.AioRpcError(code, grpc.aio.Metadata(), trailers, details)
        self._is_known.set()

    async def failure(self) -> grpc.RpcError | None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self._is_known.wait(), _STATUS_SECONDS)
        return self._failure


def _at_once(getter: Coroutine[Any, Any, Any]) -> Any:
    """What a finished call's getter returns. By the loop's next turn it could have changed."""
    try:
        getter.send(None)
    except StopIteration as done:
        return done.value
    raise AssertionError("a finished call waited for its status")
