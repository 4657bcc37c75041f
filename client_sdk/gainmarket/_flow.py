"""Client logic without I/O, so that the blocking and the asyncio clients share all of it.

A flow is a generator. It yields what it needs done, and is sent the replies or thrown the error.
"""

import inspect
import random
import time
import uuid
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar, get_args

from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from .errors import InvalidInputError, MarketError, OverloadedError, UnavailableError
from .shared.network import Endpoint, Tls
from .shared.series import check_name
from .v1.common_pb2 import Page

_Result = TypeVar("_Result")
_Client = TypeVar("_Client", bound="Client")
_Method = TypeVar("_Method", bound=Callable[..., Any])

LASTING_CALL_SECONDS = 3600
"""A feed starts a new call this often, so that even it has a deadline."""

_PAGE_SIZE = 250
_FIRST_BACKOFF, _LONGEST_BACKOFF = 0.05, 1.0
# A longer wait is the caller's to decide on.
_LONGEST_RETRY_AFTER = 30


@dataclass(frozen=True)
class Exchange:
    """Send requests and collect the replies. With `keep_open`, one reply, on a lasting call."""

    method: MethodDescriptor
    requests: Iterable[Message]
    timeout: float
    keep_open: bool = False

    def open(self, channel: Any) -> Any:
        """On the wire every kind of method is a two-way stream, so one kind serves for all."""
        return channel.stream_stream(
            f"/{self.method.containing_service.full_name}/{self.method.name}",
            request_serializer=lambda message: message.SerializeToString(),
            response_deserializer=GetMessageClass(self.method.output_type).FromString,
        )


@dataclass(frozen=True)
class Pause:
    seconds: float


Flow = Generator[Exchange | Pause, list[Any], _Result]


class Client:
    """What every client is made of, whatever its role and transport."""

    _service: Any

    def __init__(
        self,
        address: str | None = None,
        api_key: str | None = None,
        *,
        timezone: str | None = None,
        timeout: float = 660,
        retry_seconds: float = 4,
        tls: Tls | None = None,
        allow_plaintext: bool = False,
    ) -> None:
        """Nothing is sent until the first call.

        Args:
            address: The market, as host:port. By default `$GAINMARKET_ADDRESS`, or 127.0.0.1:50051.
            api_key: A key with this client's role. By default `$GAINMARKET_API_KEY`.
            timezone: The zone of times that name none. By default they are taken as UTC.
            timeout: The most seconds that one call may take, retries included.
            retry_seconds: How long to go on trying a server that cannot be reached.
            tls: Your own certificates. Without them, TLS is still used off loopback.
            allow_plaintext: Connect without TLS to an address other than loopback.
        """
        if not 0 < timeout <= 10**7:
            raise InvalidInputError("must be a positive number of seconds", field="timeout")
        self._endpoint = Endpoint.of(address, api_key, tls, allow_plaintext)
        self._timezone, self._timeout, self._retry_seconds = timezone, timeout, retry_seconds

    @property
    def address(self) -> str:
        return self._endpoint.address

    @property
    def api_key(self) -> str:
        return self._endpoint.api_key

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.address!r})"

    def _with_same_settings(self, kind: type[_Client]) -> _Client:
        other = kind.__new__(kind)
        other._endpoint, other._timezone = self._endpoint, self._timezone
        other._timeout, other._retry_seconds = self._timeout, self._retry_seconds
        return other

    @property
    def _metadata(self) -> list[tuple[str, str]]:
        return [("authorization", f"Bearer {self.api_key}")]

    def _stream(
        self,
        method: str,
        requests: Callable[[], Iterable[Message]],
        request_id: str | None = None,
        *,
        keep_open: bool = False,
    ) -> Flow[list[Any]]:
        """Make a call, and repeat it while that is safe: its request id stays the same."""
        deadline = time.monotonic() + self._timeout
        give_up, backoff = None, _FIRST_BACKOFF
        while True:
            try:
                remaining = deadline - time.monotonic()
                descriptor = self._service.methods_by_name[method]
                return (yield Exchange(descriptor, requests(), remaining, keep_open))
            except MarketError as error:
                error.request_id, now = request_id, time.monotonic()
                if isinstance(error, OverloadedError) and error.retry_after <= _LONGEST_RETRY_AFTER:
                    delay, limit = error.retry_after, deadline
                elif isinstance(error, UnavailableError):
                    give_up = give_up or now + self._retry_seconds
                    delay, limit = backoff, deadline if keep_open else min(deadline, give_up)
                    backoff = min(2 * backoff, _LONGEST_BACKOFF)
                else:
                    raise
                if now + delay >= limit:
                    raise
            yield Pause(delay * random.uniform(1, 1.25))

    def _call(self, method: str, request: Any) -> Flow[Any]:
        request_id = getattr(request, "request_id", None)
        replies = yield from self._stream(method, lambda: [request], request_id)
        return replies[0]

    def _pages(self, method: str, request: Any, items: str) -> Flow[list[Any]]:
        found: list[Any] = []
        token = ""
        while True:
            request.page.CopyFrom(Page(size=_PAGE_SIZE, token=token))
            reply = yield from self._call(method, request)
            found += getattr(reply, items)
            if not (token := reply.next_page_token):
                return found


def with_result_of(flow: Callable[..., Flow[Any]], method: _Method) -> _Method:
    """Give the method its public name, and make `help()` show what the flow returns in the end."""
    method.__name__ = method.__qualname__ = flow.__name__.removeprefix("_")
    signature = inspect.signature(flow)
    result = get_args(signature.return_annotation)[-1]
    vars(method)["__signature__"] = signature.replace(return_annotation=result)
    return method


def new_request_id(given: str | None) -> str:
    return uuid.uuid4().hex if given is None else check_name(str(given), field="request_id")
