"""A subscription's forecasts, as they come."""

import asyncio
import threading
from collections.abc import Generator, Iterable
from contextlib import suppress
from typing import Any, Self

import grpc

from ._async_call import AsyncCall
from ._asyncio import AsyncClient
from ._blocking import BlockingClient
from ._flow import FEED_CALL_SECONDS, Exchange, Flow, Pause
from ._subscription_flows import Follower
from .errors import DeadlineError, UnavailableError
from .results import Purchase
from .shared.tables import Table
from .v1.subscription_pb2 import WatchSubscriptionResponse

# What a reader gets once it is closed, as from another thread.
_ENDED = WatchSubscriptionResponse(has_ended=True)


class _Attached:
    """What both kinds of subscription know of themselves."""

    _follower: Follower

    @property
    def id(self) -> str:
        """Names it in `Buyer.attach` and `Buyer.unsubscribe`."""
        return self._follower.message.subscription_id

    @property
    def name(self) -> str:
        """Does the same until it is cancelled. Empty if it has none."""
        return self._follower.message.name

    @property
    def backlog(self) -> int:
        """How many forecasts were unread, or on their way, when you attached."""
        message = self._follower.message
        return message.forecast_count - message.read_count + message.due_count

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.name or self.id!r})"


class Subscription(_Attached, BlockingClient):
    """An iterator of purchases. Get one from `Buyer.subscribe` or `Buyer.attach`.

    `next` waits for a forecast, and ends once the subscription is cancelled and all are read. If
    the subscription is paused, `next` raises the cause, and may be called again. It and `send`
    reconnect by themselves, for as long as the client's `timeout`. One thread may read while
    another sends.

    A forecast counts as read once you ask for the next, send, or close. An error that ends a
    `with` block leaves the forecast in hand unread, so that you get it again.
    """

    _watch: Any = None

    def __init__(self, buyer: BlockingClient, follower: Follower) -> None:
        self._buyer = buyer
        self._follower = follower
        self._endpoint = buyer._endpoint

    def send(
        self,
        labels: Table | None = None,
        *,
        features: Table | None = None,
        baseline: Table | None = None,
        request_id: str | None = None,
    ) -> bool:
        """Add labels, features or your own forecasts, and replace any stored for the same times.

        Returns whether this brings a forecast. It does if the labels go beyond the last one, unless
        the subscription is on a schedule.

        Example:
            >>> with buyer.subscribe(sales[:-1], horizon=6, bid=120) as forecasts:
            ...     print(forecasts.send(sales[-1:]), forecasts.send(sales[-1:]))
            True False
        """
        return self._run(self._follower.send(labels, features, baseline, request_id))

    def poll(self, seconds: float) -> Purchase | None:
        """As `next`, but it gives `None` if no forecast comes within so many seconds.

        Example:
            >>> with buyer.subscribe(sales, horizon=6, bid=120) as forecasts:
            ...     print(len(forecasts.poll(30).predictions), forecasts.poll(0.05))
            6 None
        """
        return self._receive(seconds)

    def cancel(self) -> None:
        """End the subscription for good, and delete its labels from the market.

        Example:
            >>> with buyer.subscribe(sales, horizon=6, bid=120) as forecasts:
            ...     forecasts.cancel()
            ...     print(len(list(forecasts)))
            1
        """
        self._run(self._follower.cancel())

    def close(self) -> None:
        """Stop listening, as leaving a `with` block does. The subscription stays.

        Example:
            >>> forecasts = buyer.subscribe(sales, horizon=6, bid=120)
            >>> forecasts.close()
            >>> buyer.subscriptions().state[forecasts.id]
            'active'
        """
        self._stop()
        # Without the mark, the last forecast comes once more, free.
        with suppress(UnavailableError):
            self._run(self._follower.mark_read())

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Purchase:
        purchase = self._receive(None)
        if purchase is None:
            raise StopIteration
        return purchase

    def __exit__(self, *error: object) -> None:
        if error[0] is None:
            self.close()
        else:
            self._stop()

    def _receive(self, seconds: float | None) -> Purchase | None:
        try:
            return self._follower.hand_over(self._run(self._follower.receive(seconds)))
        except BaseException:
            # The call may have run ahead of what the caller got.
            self._hang_up()
            raise

    def _start(self, step: Exchange, requests: Iterable[Any], timeout: float) -> Any:
        # All of a buyer's subscriptions share its connection.
        return self._buyer._start(step, requests, timeout)

    def _perform(self, step: Exchange | Pause) -> list[Any]:
        if isinstance(step, Exchange) and step.keep_open:
            return [self._listen(step)]
        return super()._perform(step)

    def _listen(self, step: Exchange) -> Any:
        call = self._watch or self._start(step, step.requests, FEED_CALL_SECONDS)
        self._watch = call
        timer = threading.Timer(step.timeout, call.cancel)
        timer.daemon = True
        timer.start()
        try:
            if self._follower.is_closed:
                self._hang_up()
            return next(call)
        except BaseException as error:
            timed_out = call.cancelled() and isinstance(error, grpc.RpcError)
            self._hang_up()
            if self._follower.is_closed:
                return _ENDED
            if timed_out or isinstance(error, StopIteration):
                raise _quiet() from None
            raise
        finally:
            timer.cancel()

    def _stop(self) -> None:
        self._follower.is_closed = True
        self._hang_up()

    def _hang_up(self) -> None:
        call = self._watch
        self._watch = None
        if call is not None:
            call.cancel()


class AsyncSubscription(_Attached, AsyncClient):
    """`Subscription` for asyncio. Read it with `async for`, or `await anext(forecasts)`."""

    _watch: AsyncCall | None = None

    def __init__(self, buyer: AsyncClient, follower: Follower) -> None:
        self._buyer = buyer
        self._follower = follower
        self._endpoint = buyer._endpoint

    async def send(
        self,
        labels: Table | None = None,
        *,
        features: Table | None = None,
        baseline: Table | None = None,
        request_id: str | None = None,
    ) -> bool:
        """Add labels or values of features, as `Subscription.send` does.

        Example:
            >>> async with buyer.subscribe(sales[:-1], horizon=6, bid=120) as forecasts:
            ...     print(await forecasts.send(sales[-1:]))
            True
        """
        return await self._run(self._follower.send(labels, features, baseline, request_id))

    async def poll(self, seconds: float) -> Purchase | None:
        """The next forecast, or `None` if none comes within so many seconds.

        Example:
            >>> async with buyer.subscribe(sales, horizon=6, bid=120) as forecasts:
            ...     print(len((await forecasts.poll(30)).predictions), await forecasts.poll(0.05))
            6 None
        """
        return await self._receive(seconds)

    async def cancel(self) -> None:
        """End the subscription for good, and delete its labels from the market.

        Example:
            >>> async with buyer.subscribe(sales, horizon=6, bid=120) as forecasts:
            ...     await forecasts.cancel()
            ...     print(len([purchase async for purchase in forecasts]))
            1
        """
        await self._run(self._follower.cancel())

    async def close(self) -> None:
        """Stop listening, as leaving an `async with` block does. The subscription stays.

        Example:
            >>> forecasts = await buyer.subscribe(sales, horizon=6, bid=120)
            >>> await forecasts.close()
            >>> (await buyer.subscriptions()).state[forecasts.id]
            'active'
        """
        self._stop()
        with suppress(UnavailableError):
            await self._run(self._follower.mark_read())

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Purchase:
        purchase = await self._receive(None)
        if purchase is None:
            raise StopAsyncIteration
        return purchase

    async def __aexit__(self, *error: object) -> None:
        if error[0] is None:
            await self.close()
        else:
            self._stop()

    async def _receive(self, seconds: float | None) -> Purchase | None:
        try:
            return self._follower.hand_over(await self._run(self._follower.receive(seconds)))
        except BaseException:
            self._hang_up()
            raise

    def _start(self, step: Exchange, timeout: float) -> AsyncCall:
        return self._buyer._start(step, timeout)

    async def _perform(self, step: Exchange | Pause) -> list[Any]:
        if isinstance(step, Exchange) and step.keep_open:
            return [await self._listen(step)]
        return await super()._perform(step)

    async def _listen(self, step: Exchange) -> Any:
        if self._follower.is_closed:
            return _ENDED
        try:
            async with asyncio.timeout(step.timeout):
                call = self._watch
                if call is None:
                    call = self._start(step, FEED_CALL_SECONDS)
                    self._watch = call
                    await call.send(step.requests, then_end=True)
                reply = await call.read()
            if reply is None:
                raise _quiet()
        except BaseException as error:
            self._hang_up()
            # grpc.aio reports a call that is cancelled as if the task were.
            task = asyncio.current_task()
            if self._follower.is_closed and not (task and task.cancelling()):
                return _ENDED
            if isinstance(error, TimeoutError):
                raise _quiet() from None
            raise
        return reply

    def _stop(self) -> None:
        self._follower.is_closed = True
        self._hang_up()

    def _hang_up(self) -> None:
        call = self._watch
        self._watch = None
        if call is not None:
            call.cancel()


class Attaching:
    """A subscription on its way. Await it, or enter it with `async with`."""

    def __init__(self, buyer: AsyncClient, flow: Flow[Follower]) -> None:
        self._buyer = buyer
        self._flow = flow

    def __await__(self) -> Generator[Any, None, AsyncSubscription]:
        return self.__aenter__().__await__()

    async def __aenter__(self) -> AsyncSubscription:
        self._subscription = AsyncSubscription(self._buyer, await self._buyer._run(self._flow))
        return self._subscription

    async def __aexit__(self, *error: object) -> None:
        await self._subscription.__aexit__(*error)


def _quiet() -> DeadlineError:
    return DeadlineError("No forecast came in time. Ask again.")
