"""Where a market is, and how a client reaches it safely."""

import os
import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .errors import AuthenticationError, InvalidInputError
from .shared.network import DEFAULT_ADDRESS, KEEPALIVE_MS, is_loopback, read_pem

KEY_VARIABLE = "GAINMARKET_API_KEY"
KEY_SOURCE_HINT = f"The key is the one in the environment variable {KEY_VARIABLE}."

_HOST_AND_PORT = re.compile(r"(?P<host>\[[0-9A-Fa-f:.]+\]|[\w.-]+):(?P<port>\d{1,5})", re.ASCII)
# A key travels in a header, which takes only printable ASCII. The server judges the rest.
_SENDABLE_KEY = re.compile(r"[!-~]{0,200}")

# How long a ping may go unanswered: longer than a busy server stalls, far shorter than a timeout.
_PING_TIMEOUT_MS = 20_000
# One attempt to connect: enough for TLS on a slow link, yet a silent host is reported soon.
_CONNECT_TIMEOUT_MS = 4000
# gRPC's own waits grow to two minutes, in which a restarted server would still seem down.
_FIRST_RECONNECT_MS = 100
_LONGEST_RECONNECT_MS = 1000


@dataclass(frozen=True)
class Tls:
    """How a client secures its connection. Each file is in PEM.

    Attributes:
        ca: The authority that signed the server's certificate. By default, the public ones.
        certificate: The client's own certificate, for a server that asks for one (mutual TLS).
        key: The private key of that certificate.
    """

    ca: str | os.PathLike[str] | None = None
    certificate: str | os.PathLike[str] | None = None
    key: str | os.PathLike[str] | None = None


class _Pems(NamedTuple):
    """The contents of the files in a `Tls`, in the order that gRPC takes them."""

    ca: bytes | None
    key: bytes | None
    certificate: bytes | None


@dataclass(frozen=True)
class Endpoint:
    """A checked address with the credentials for it. `tls` is `None` for plain text."""

    address: str
    api_key: str = field(repr=False)
    key_is_in_environment: bool
    tls: _Pems | None = field(repr=False)
    is_local: bool

    @classmethod
    def of(
        cls, address: str | None, api_key: str | None, tls: Tls | None, allow_plaintext: bool
    ) -> "Endpoint":
        """What is not given comes from the environment."""
        address = str(address or os.environ.get("GAINMARKET_ADDRESS") or DEFAULT_ADDRESS).strip()
        is_local = is_loopback(_host_of(address))

        environment_key = os.environ.get(KEY_VARIABLE, "").strip()
        api_key = environment_key if api_key is None else str(api_key).strip()
        # Compared, since a caller such as the command line may have read the variable itself.
        key_is_in_environment = bool(api_key) and api_key == environment_key
        if not _SENDABLE_KEY.fullmatch(api_key):
            message = "The text given is not a key. Copy it again, or ask the operator for one."
            if key_is_in_environment:
                message += f" {KEY_SOURCE_HINT}"
            raise AuthenticationError(message, field="api_key")

        tls = tls or _tls_from_environment()
        if tls is None and not (is_local or allow_plaintext):
            tls = Tls()
        pems = None if tls is None else _read_pems(tls)
        return cls(address, api_key, key_is_in_environment, pems, is_local)

    def channel(self, library: Any) -> Any:
        """A channel from `grpc` or from `grpc.aio`."""
        import grpc

        options = [
            ("grpc.keepalive_time_ms", KEEPALIVE_MS),
            ("grpc.keepalive_timeout_ms", _PING_TIMEOUT_MS),
            ("grpc.http2.max_pings_without_data", 0),
            # gRPC would otherwise send loopback traffic to $https_proxy.
            ("grpc.enable_http_proxy", int(not self.is_local)),
            # Despite its name, this is how long one attempt to connect may take.
            ("grpc.min_reconnect_backoff_ms", _CONNECT_TIMEOUT_MS),
            ("grpc.initial_reconnect_backoff_ms", _FIRST_RECONNECT_MS),
            ("grpc.max_reconnect_backoff_ms", _LONGEST_RECONNECT_MS),
            ("grpc.use_local_subchannel_pool", 1),
            # The SDK retries whole calls, so gRPC need not keep what it has sent.
            ("grpc.enable_retries", 0),
        ]
        if self.tls is None:
            return library.insecure_channel(self.address, options)
        return library.secure_channel(
            self.address, grpc.ssl_channel_credentials(*self.tls), options
        )


def _host_of(address: str) -> str:
    parts = _HOST_AND_PORT.fullmatch(address)
    if not parts or not 0 < int(parts["port"]) < 2**16:
        # Not quoted, in case the key was passed in its place.
        message = f"The address must be host:port, such as {DEFAULT_ADDRESS}."
        if address == os.environ.get("GAINMARKET_ADDRESS", "").strip():
            message += " Correct the environment variable GAINMARKET_ADDRESS."
        raise InvalidInputError(message, field="address")
    return parts["host"]


def _read_pems(tls: Tls) -> _Pems:
    if bool(tls.certificate) != bool(tls.key):
        raise InvalidInputError(
            "A client certificate works only with its key. Give both, or neither.", field="tls"
        )
    paths = (tls.ca, tls.key, tls.certificate)
    return _Pems(*(read_pem(path, field="tls") if path else None for path in paths))


def _tls_from_environment() -> Tls | None:
    names = ("CA", "CLIENT_CERTIFICATE", "CLIENT_KEY")
    files = [os.environ.get(f"GAINMARKET_{name}") or None for name in names]
    return Tls(*files) if any(files) else None
