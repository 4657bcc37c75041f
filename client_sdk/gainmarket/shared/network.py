"""Where a market is, and how to reach it safely."""

import ipaddress
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import AuthenticationError, InvalidInputError, MarketError

KEEPALIVE_MS = 30_000
"""A client pings this often while a call is open, and the server must allow it."""

DEFAULT_ADDRESS = "127.0.0.1:50051"

_grpc_process: int | None = None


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


@dataclass(frozen=True)
class Endpoint:
    """`tls` holds the PEM of the authority, the key and the certificate, or is `None`."""

    address: str
    api_key: str = field(repr=False)
    tls: tuple[bytes | None, ...] | None = field(repr=False)
    is_local: bool

    @classmethod
    def of(
        cls, address: str | None, api_key: str | None, tls: Tls | None, allow_plaintext: bool
    ) -> "Endpoint":
        address = str(address or os.environ.get("GAINMARKET_ADDRESS") or DEFAULT_ADDRESS).strip()
        parts = re.fullmatch(r"(\[[0-9A-Fa-f:.]+\]|[\w.-]+):(\d{1,5})", address, re.ASCII)
        if not parts or not 0 < int(parts[2]) < 2**16:
            # Not quoted, in case the key was passed in its place.
            raise InvalidInputError(
                f"must be host:port, such as {DEFAULT_ADDRESS}", field="address"
            )
        api_key = os.environ.get("GAINMARKET_API_KEY", "") if api_key is None else api_key
        if not re.fullmatch(r"[!-~]{0,200}", api_key := str(api_key).strip()):
            raise AuthenticationError("is not a key; ask the operator for one", field="api_key")
        is_local = is_loopback(parts[1])
        tls = tls or _tls_from_environment()
        if tls is None:
            return cls(
                address, api_key, None if is_local or allow_plaintext else (None,) * 3, is_local
            )
        if bool(tls.certificate) != bool(tls.key):
            raise InvalidInputError("needs both a certificate and its key, or neither", field="tls")
        files = (tls.ca, tls.key, tls.certificate)
        return cls(
            address,
            api_key,
            tuple(read_pem(f, field="tls") if f else None for f in files),
            is_local,
        )

    def channel(self, library: Any) -> Any:
        """A channel from `grpc` or from `grpc.aio`."""
        import grpc

        options = [
            ("grpc.keepalive_time_ms", KEEPALIVE_MS),
            ("grpc.keepalive_timeout_ms", 20_000),
            ("grpc.http2.max_pings_without_data", 0),
            # gRPC would otherwise send loopback traffic to $https_proxy.
            ("grpc.enable_http_proxy", int(not self.is_local)),
            # Despite its name, this is how long one attempt to connect may take.
            ("grpc.min_reconnect_backoff_ms", 4000),
            ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 1000),
            ("grpc.use_local_subchannel_pool", 1),
            # The SDK retries whole calls, so gRPC need not keep what it has sent.
            ("grpc.enable_retries", 0),
        ]
        if self.tls is None:
            return library.insecure_channel(self.address, options)
        return library.secure_channel(
            self.address, grpc.ssl_channel_credentials(*self.tls), options
        )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def read_pem(path: str | os.PathLike[str], *, field: str) -> bytes:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InvalidInputError(f"cannot read {path}: {error.strerror}", field=field) from None
    if b"-----BEGIN " not in content:
        raise InvalidInputError(f"{path} is not in PEM; convert it with openssl", field=field)
    return content.removeprefix(b"\xef\xbb\xbf")


def note_grpc_in_use() -> None:
    """Refuse to use gRPC in a process forked after it started, where it can hang for ever."""
    global _grpc_process
    _grpc_process = _grpc_process or os.getpid()
    if _grpc_process != os.getpid():
        raise MarketError(
            "gRPC cannot be used in a process that was forked after its first use; start workers "
            'with multiprocessing.get_context("spawn"), or fork before the first call'
        )


def _tls_from_environment() -> Tls | None:
    names = ("CA", "CLIENT_CERTIFICATE", "CLIENT_KEY")
    files = [os.environ.get(f"GAINMARKET_{name}") or None for name in names]
    return Tls(*files) if any(files) else None
