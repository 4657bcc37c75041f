"""What a client and a server must agree on to connect."""

import codecs
import ipaddress
import os
from pathlib import Path

from ..errors import InvalidInputError, MarketError

KEEPALIVE_MS = 30_000
"""A client pings this often while a call is open, and the server must allow it.

Proxies commonly drop a connection after a minute of silence.
"""

DEFAULT_ADDRESS = "127.0.0.1:50051"

_grpc_process: int | None = None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def read_pem(path: str | os.PathLike[str], *, field: str) -> bytes:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise InvalidInputError(
            f"The file {path} cannot be read ({error.strerror}). Give the path of a PEM file.",
            field=field,
        ) from None
    if b"-----BEGIN " not in content:
        raise InvalidInputError(
            f"The file {path} is not in PEM. Convert it with openssl, using -outform PEM.",
            field=field,
        )
    return content.removeprefix(codecs.BOM_UTF8)


def note_grpc_in_use() -> None:
    """Refuse to use gRPC in a process forked after it started, where it can hang for ever."""
    global _grpc_process
    _grpc_process = _grpc_process or os.getpid()
    if _grpc_process != os.getpid():
        raise MarketError(
            "This process was forked after its first use of gRPC, which cannot work in it. Start "
            'workers with multiprocessing.get_context("spawn"), or fork before the first call.'
        )
