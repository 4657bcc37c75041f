"""Client logic without I/O, so that the blocking and the asyncio clients share all of it.

A flow is a generator. It yields what it needs done, and is sent the replies or thrown the error.
"""

import random
import time
import uuid
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any, TypeVar

from google.protobuf.descriptor import MethodDescriptor
from google.protobuf.message import Message
from google.protobuf.message_factory import GetMessageClass

from ._endpoint import Endpoint, Tls
from .errors import InvalidInputError, MarketError, OverloadedError, UnavailableError
from .shared.series import check_name
from .v1.common_pb2 import Page

_Result = TypeVar("_Result")
_Client = TypeVar("_Client", bound="Client")

FEED_CALL_SECONDS = 3600
"""A feed starts a new call this often, so that even it has a deadline."""

# Rows a page: few round trips, and replies far below the limit on a message's size.
_PAGE_SIZE = 250
_LARGEST_INT64 = 2**63 - 1
# Seconds between tries of an unreachable server, doubling: a dropped connection costs little, and
# a restarted server is found within a second.
_FIRST_BACKOFF = 0.05
_LONGEST_BACKOFF = 1.0
# A wait is stretched by up to this factor, so that clients do not all come back at once.
_JITTER = 1.25
# About four months, in seconds: longer than any call, and safe for gRPC's deadlines and for timers.
_LONGEST_TIMEOUT = 10**7
# In seconds. A longer wait is the caller's to decide on.
_LONGEST_RETRY_AFTER = 30


@dataclass(frozen=True)
class Exchange:
    """Send requests and collect the replies. With `keep_open`, one reply, on a feed's call.

    `on_reply` is shown each reply as it comes, even if the call then fails. It must be quick.
    """

    method: MethodDescriptor
    requests: Iterable[Message]
    timeout: float
    keep_open: bool = False
    on_reply: Callable[[Any], None] | None = None

    def open(self, channel: Any) -> Any:
        """On the wire every kind of method is a two-way stream, so one kind serves for all."""
        return channel.stream_stream(
            f"/{self.method.containing_service.full_name}/{self.method.name}",
            request_serializer=lambda message: message.SerializeToString(),
            response_deserializer=GetMessageClass(self.method.output_type).FromString,
        )

    def received(self, reply: Any) -> Any:
        if self.on_reply:
            self.on_reply(reply)
        return reply


@dataclass(frozen=True)
class Pause:
    """Wait before trying again."""

    seconds: float


Flow = Generator[Exchange | Pause, list[Any], _Result]


class Client:
    """What every client is made of, whatever its role and transport."""

    _service: Any
    # On a feed's open call, if it has had one.
    _latest_feed_reply: Any = None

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
        if not 0 < timeout <= _LONGEST_TIMEOUT:
            raise InvalidInputError(
                f"The timeout {timeout} is out of range. Give a positive number of seconds, up to "
                f"{_LONGEST_TIMEOUT:,}.",
                field="timeout",
            )
        self._endpoint = Endpoint.of(address, api_key, tls, allow_plaintext)
        self._timezone = timezone
        self._timeout = timeout
        self._retry_seconds = retry_seconds

    @property
    def address(self) -> str:
        """The market, as host:port."""
        return self._endpoint.address

    @property
    def api_key(self) -> str:
        """The key that this client sends."""
        return self._endpoint.api_key

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.address!r})"

    def _with_same_settings(self, kind: type[_Client]) -> _Client:
        other = kind.__new__(kind)
        other._endpoint = self._endpoint
        other._timezone = self._timezone
        other._timeout = self._timeout
        other._retry_seconds = self._retry_seconds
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
        on_reply: Callable[[Any], None] | None = None,
        timeout: float | None = None,
    ) -> Flow[list[Any]]:
        """Make a call, and repeat it while that is safe: its request id stays the same."""
        deadline = time.monotonic() + (self._timeout if timeout is None else timeout)
        give_up_at = None
        backoff = _FIRST_BACKOFF
        while True:
            try:
                remaining = deadline - time.monotonic()
                descriptor = self._service.methods_by_name[method]
                return (yield Exchange(descriptor, requests(), remaining, keep_open, on_reply))
            except MarketError as error:
                error.request_id = request_id
                now = time.monotonic()
                if isinstance(error, OverloadedError) and error.retry_after <= _LONGEST_RETRY_AFTER:
                    delay = error.retry_after
                    limit = deadline
                elif isinstance(error, UnavailableError):
                    give_up_at = give_up_at or now + self._retry_seconds
                    delay = backoff
                    limit = deadline if keep_open else min(deadline, give_up_at)
                    backoff = min(2 * backoff, _LONGEST_BACKOFF)
                else:
                    raise
                if now + delay >= limit:
                    raise
            yield Pause(delay * random.uniform(1, _JITTER))

    def _call(self, method: str, request: Any) -> Flow[Any]:
        request_id = getattr(request, "request_id", None)
        replies = yield from self._stream(method, lambda: [request], request_id)
        return replies[0]

    def _pages(
        self, method: str, request: Any, items: str, latest: int | None = None
    ) -> Flow[list[Any]]:
        count = 0 if latest is None else checked_count(latest)
        found: list[Any] = []
        token = ""
        while True:
            request.page.CopyFrom(Page(size=_PAGE_SIZE, token=token, latest=count))
            reply = yield from self._call(method, request)
            found += getattr(reply, items)
            token = reply.next_page_token
            if not token:
                # An older server sends them all, and a busy one may add some between pages.
                return found[-count:]


def new_request_id(given: str | None) -> str:
    return uuid.uuid4().hex if given is None else check_name(str(given), field="request_id")


def checked_count(latest: object) -> int:
    if not isinstance(latest, Integral) or int(latest) < 1:
        raise InvalidInputError(
            f"{latest!r:.40} is not a number of rows. Give 1 or more.", field="latest"
        )
    return min(int(latest), _LARGEST_INT64)
