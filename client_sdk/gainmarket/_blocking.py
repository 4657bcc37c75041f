"""Runs flows on an ordinary gRPC channel."""

import functools
import itertools
import queue
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import grpc

from ._flow import LASTING_CALL_SECONDS, Client, Exchange, Flow, Pause, with_result_of
from .errors import DeadlineError, MarketError, UnavailableError
from .shared.network import note_grpc_in_use
from .shared.status import from_rpc_error

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class BlockingClient(Client):
    _channel: Any = None
    _lasting: "tuple[Any, queue.SimpleQueue[Iterable[Any] | None], float] | None" = None
    _connecting = threading.Lock()

    def close(self) -> None:
        """Close the connection. Another call opens it again."""
        self._end_lasting_call()
        channel, self._channel = self._channel, None
        if channel is not None:
            channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_channel": None, "_lasting": None}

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
                resume = functools.partial(flow.throw, from_rpc_error(failure, self.address))
            except MarketError as error:
                resume = functools.partial(flow.throw, error)

    def _perform(self, step: Exchange | Pause) -> list[Any]:
        if isinstance(step, Pause):
            time.sleep(step.seconds)
            return []
        if step.keep_open:
            return [self._exchange_on_lasting_call(step)]
        call = self._start(step, step.requests, step.timeout)
        try:
            return list(call)
        finally:
            # After Ctrl-C, this is what stops the server from computing and charging.
            call.cancel()

    def _start(self, step: Exchange, requests: Iterable[Any], timeout: float) -> Any:
        with self._connecting:
            self._channel = channel = self._channel or self._endpoint.channel(grpc)
        return step.open(channel)(iter(requests), timeout=timeout, metadata=self._metadata)

    def _exchange_on_lasting_call(self, step: Exchange) -> Any:
        if self._lasting is None or time.monotonic() > self._lasting[2]:
            self._end_lasting_call()
            batches: queue.SimpleQueue[Iterable[Any] | None] = queue.SimpleQueue()
            requests = itertools.chain.from_iterable(iter(batches.get, None))
            call = self._start(step, requests, LASTING_CALL_SECONDS + self._timeout)
            self._lasting = call, batches, time.monotonic() + LASTING_CALL_SECONDS
        call, batches, _ = self._lasting
        batches.put(step.requests)
        timer = threading.Timer(step.timeout, call.cancel)
        timer.daemon = True
        timer.start()
        try:
            return next(call)
        except BaseException as error:
            timed_out = call.cancelled() and isinstance(error, grpc.RpcError)
            self._end_lasting_call()
            if timed_out:
                raise DeadlineError(
                    f"the market at {self.address} did not answer in time"
                ) from None
            if isinstance(error, StopIteration):
                raise UnavailableError(f"the market at {self.address} ended the feed") from None
            raise
        finally:
            timer.cancel()

    def _end_lasting_call(self) -> None:
        if self._lasting is not None:
            (call, batches, _), self._lasting = self._lasting, None
            batches.put(None)
            call.cancel()


def blocking(
    flow: Callable[Concatenate[Any, _Arguments], Flow[_Result]],
) -> Callable[Concatenate[Any, _Arguments], _Result]:
    """A method that runs the flow to its end, with the flow's signature and docstring."""

    @functools.wraps(flow)
    def method(
        self: BlockingClient, /, *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        return self._run(flow(self, *args, **kwargs))

    return with_result_of(flow, method)
