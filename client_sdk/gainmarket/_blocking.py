"""Runs flows on an ordinary gRPC channel."""

import functools
import itertools
import queue
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import grpc

from ._failures import feed_ended, feed_timed_out, from_rpc_error
from ._flow import FEED_CALL_SECONDS, Client, Exchange, Flow, Pause
from ._watchdog import Watchdog
from .errors import MarketError
from .shared.network import note_grpc_in_use

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class _FeedCall:
    """A feed's open call. It sends each batch of requests put in `batches`, until `None`."""

    call: Any
    batches: "queue.SimpleQueue[Iterable[Any] | None]"
    renew_at: float
    watchdog: Watchdog


class BlockingClient(Client):
    """A client whose calls return once the market has answered."""

    _channel: Any = None
    _feed_call: _FeedCall | None = None
    _connecting = threading.Lock()

    def close(self) -> None:
        """Close the connection. Another call opens it again."""
        self._end_feed_call()
        channel = self._channel
        self._channel = None
        if channel is not None:
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_channel": None, "_feed_call": None, "_latest_feed_reply": None}

    def _run(self, flow: Flow[_Result]) -> _Result:
        note_grpc_in_use()
        resume: Callable[[], Exchange | Pause] = flow.__next__
        while True:
            try:
                step = resume()
            except StopIteration as done:
                result: _Result = done.value
                return result
            try:
                resume = functools.partial(flow.send, self._perform(step))
            except grpc.RpcError as failure:
                resume = functools.partial(flow.throw, from_rpc_error(failure, self._endpoint))
            except MarketError as error:
                resume = functools.partial(flow.throw, error)

    def _perform(self, step: Exchange | Pause) -> list[Any]:
        if isinstance(step, Pause):
            time.sleep(step.seconds)
            return []
        if step.keep_open:
            return [self._exchange_on_feed_call(step)]
        call = self._start(step, step.requests, step.timeout)
        try:
            return [step.received(reply) for reply in call]
        finally:
            # After Ctrl-C, this is what stops the server from computing and charging.
            call.cancel()

    def _start(self, step: Exchange, requests: Iterable[Any], timeout: float) -> Any:
        with self._connecting:
            channel = self._channel or self._endpoint.channel(grpc)
            self._channel = channel
        return step.open(channel)(iter(requests), timeout=timeout, metadata=self._metadata)

    def _exchange_on_feed_call(self, step: Exchange) -> Any:
        if self._feed_call is None or time.monotonic() > self._feed_call.renew_at:
            self._end_feed_call()
            batches: queue.SimpleQueue[Iterable[Any] | None] = queue.SimpleQueue()
            requests = itertools.chain.from_iterable(iter(batches.get, None))
            call = self._start(step, requests, FEED_CALL_SECONDS + self._timeout)
            renew_at = time.monotonic() + FEED_CALL_SECONDS
            self._feed_call = _FeedCall(call, batches, renew_at, Watchdog(call, step.timeout))
        call = self._feed_call.call
        self._feed_call.batches.put(step.requests)
        try:
            with self._feed_call.watchdog.awaiting_reply(step.timeout):
                reply = next(call)
        except BaseException as error:
            timed_out = call.cancelled() and isinstance(error, grpc.RpcError)
            self._end_feed_call()
            if timed_out:
                raise feed_timed_out(self.address) from None
            if isinstance(error, StopIteration):
                raise feed_ended(self.address) from None
            raise
        self._latest_feed_reply = reply
        return reply

    def _end_feed_call(self) -> None:
        ending = self._feed_call
        self._feed_call = None
        self._latest_feed_reply = None
        if ending is not None:
            ending.batches.put(None)
            ending.call.cancel()
