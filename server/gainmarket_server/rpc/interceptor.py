"""What happens around every call: key, role, limits, error translation, log and metrics."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, NoReturn

import grpc
import structlog

from gainmarket.errors import InvalidInputError, MarketError, UnavailableError
from gainmarket.shared.status import to_status

from ..logs import describe, log
from ..market.accounts.registry import Role
from ..market.context import Caller
from ..market.market import Market
from ..runtime.concurrency_limit import ConcurrencyLimit
from ..runtime.rate_limit import RateLimit
from .idle import IdleTimeout
from .metrics import Metrics

_ROLES = {
    "gainmarket.v1.BuyerService": Role.BUYER,
    "gainmarket.v1.SubscriptionService": Role.BUYER,
    "gainmarket.v1.SellerService": Role.SELLER,
    "gainmarket.v1.OperatorService": Role.OPERATOR,
}
# It lasts as long as a subscription is followed, so it has limits of its own.
_WATCH = "/gainmarket.v1.SubscriptionService/WatchSubscription"
_OPEN_SERVICES = ("grpc.health.", "grpc.reflection.")
# For each method that needs no key. Enough for health probes, too few to use up the threads.
_MOST_KEYLESS_CALLS = 16
# A request id is logged before it is checked. No valid one is longer.
_LONGEST_LOGGED_ID = 200

_caller: ContextVar[Caller] = ContextVar("caller")


def caller() -> Caller:
    """Who is making the call in progress."""
    return _caller.get()


def note_request(request_id: str) -> str:
    """Put the request's id into this call's log lines, and return it."""
    structlog.contextvars.bind_contextvars(request_id=request_id[:_LONGEST_LOGGED_ID])
    return request_id


class CallerGoneError(Exception):
    """The call was cancelled or has run out of time."""


class CallInterceptor(grpc.ServerInterceptor):
    """Serves every method as a two-way stream, which on the wire is the same thing.

    For a unary method gRPC would wait for the request on one of the server's threads, before any
    key is checked and for as long as the client likes.
    """

    def __init__(self, market: Market, metrics: Metrics, idle: IdleTimeout) -> None:
        self._market = market
        self._metrics = metrics
        self._idle = idle
        settings = market.settings
        self._calls = ConcurrencyLimit(
            settings.max_open_calls, "An account may have {} calls open."
        )
        self._transfers = ConcurrencyLimit(
            settings.max_open_transfers, "The server is busy with {} uploads and orders, its limit."
        )
        self._own_watches = ConcurrencyLimit(
            settings.max_subscriptions, "An account may follow {} subscriptions at once."
        )
        self._watches = ConcurrencyLimit(
            settings.max_open_subscriptions, "The server is sending {} subscriptions, its limit."
        )
        self._anonymous = ConcurrencyLimit(
            _MOST_KEYLESS_CALLS, "The server has {} calls of this method open, its limit."
        )
        self.rate = RateLimit(
            settings.max_calls_per_minute, 60, "An account may make {} calls a minute."
        )

    def intercept_service(self, continuation: Callable[[Any], Any], details: Any) -> Any:
        handler = continuation(details)
        if handler is None:
            return None
        kinds = (handler.unary_unary, handler.unary_stream, handler.stream_unary)
        behaviour = next(filter(None, (*kinds, handler.stream_stream)))

        def serve(requests: Iterator[Any], context: grpc.ServicerContext) -> Iterator[Any]:
            with self._guard(details, handler.request_streaming, context):
                incoming = self._idle.watched(requests, context)
                request = incoming if handler.request_streaming else self._only(incoming)
                result = behaviour(request, context)
                replies: Iterable[Any] = result if handler.response_streaming else [result]
                for reply in replies:
                    with self._idle.waiting(context):
                        yield reply

        return grpc.stream_stream_rpc_method_handler(
            serve, handler.request_deserializer, handler.response_serializer
        )

    @staticmethod
    def _only(requests: Iterator[Any]) -> Any:
        request = next(requests, None)
        if request is None:
            raise InvalidInputError("The call has no request message. Send one.")
        if request_id := getattr(request, "request_id", ""):
            note_request(request_id)
        return request

    @contextmanager
    def _guard(
        self, details: Any, is_transfer: bool, context: grpc.ServicerContext
    ) -> Iterator[None]:
        _, service, method = details.method.split("/")
        name = f"{service.rpartition('.')[2]}.{method}"
        is_open = service.startswith(_OPEN_SERVICES)
        started = time.perf_counter()
        code = "CANCELLED"
        extra = {}
        structlog.contextvars.bind_contextvars(method=name)
        try:
            with ExitStack() as stack:
                if is_open:
                    stack.enter_context(self._anonymous.slot(method))
                else:
                    self._admit(stack, _ROLES[service], details, is_transfer)
                yield
            code = "OK"
        except (CallerGoneError, grpc.RpcError):
            _abort(context, UnavailableError("The call was cut short. Repeat it."))
        except MarketError as error:
            code = error.code
            extra = {"reason": error.reason, "field": error.field}
            _abort(context, error)
        except Exception as error:
            code = "INTERNAL"
            log.error("call crashed", **describe(error))
            _abort(
                context,
                MarketError("The server failed. Tell the market's operator, whose log says where."),
            )
        finally:
            if not is_open:
                seconds = time.perf_counter() - started
                self._metrics.observe_call(name, code, seconds)
                log.info("call", code=code, seconds=round(seconds, 4), **extra)
            structlog.contextvars.clear_contextvars()

    def _admit(self, stack: ExitStack, role: Role, details: Any, is_transfer: bool) -> None:
        header = str(dict(details.invocation_metadata or ()).get("authorization", ""))
        scheme, _, api_key = header.partition(" ")
        if scheme.lower() != "bearer":
            api_key = ""
        who = self._market.accounts.authenticate(api_key, role)
        structlog.contextvars.bind_contextvars(account_id=who.account_id)
        if role != Role.OPERATOR:
            self.rate.spend(who.account_id)
        if details.method == _WATCH:
            stack.enter_context(self._own_watches.slot(who.account_id))
            stack.enter_context(self._watches.slot(None))
        else:
            stack.enter_context(self._calls.slot(who.account_id))
        if is_transfer:
            stack.enter_context(self._transfers.slot(None))
        _caller.set(who)


def _abort(context: grpc.ServicerContext, error: MarketError) -> NoReturn:
    context.abort_with_status(to_status(error))
    raise AssertionError("abort returned")
