"""The flags that say where the market is, and the clients made from them."""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gainmarket
from gainmarket import DeadlineError, MarketError, Tls, UnavailableError
from gainmarket.shared.network import DEFAULT_ADDRESS, read_pem

from .failures import InterruptError

if TYPE_CHECKING:
    from gainmarket import Buyer, Operator, Seller


def _flag(meaning: str, metavar: str = "", *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=meaning, metavar=metavar, rich_help_panel="Connection", **more)


Timezone = Annotated[
    str | None,
    _flag(
        "The time zone in which to show times, and to read those that name none, such as "
        "Europe/Berlin. By default, UTC.",
        "ZONE",
        envvar="GAINMARKET_TIMEZONE",
    ),
]
RequestId = Annotated[
    str | None, _flag("Any text. A command that is repeated with the same id acts only once.", "ID")
]


@dataclass(frozen=True, kw_only=True)
class Connection:
    """Where the market is, who is calling, and how to reach it safely."""

    address: Annotated[
        str, _flag("Where the market's server listens.", "HOST:PORT", envvar="GAINMARKET_ADDRESS")
    ] = DEFAULT_ADDRESS
    api_key: Annotated[
        str | None,
        _flag("Your API key, from the market's operator.", "KEY", envvar="GAINMARKET_API_KEY"),
    ] = None
    timezone: Timezone = None
    timeout: Annotated[float, _flag("The longest that one call may take.", "SECONDS")] = 660
    retry_seconds: Annotated[
        float, _flag("How long to go on trying a server that cannot be reached.", "SECONDS")
    ] = 4
    ca: Annotated[
        Path | None,
        _flag("The authority that signed the server's certificate.", "PEM", envvar="GAINMARKET_CA"),
    ] = None
    client_certificate: Annotated[
        Path | None,
        _flag("Your certificate, for mutual TLS.", "PEM", envvar="GAINMARKET_CLIENT_CERTIFICATE"),
    ] = None
    client_key: Annotated[
        Path | None, _flag("That certificate's private key.", "PEM", envvar="GAINMARKET_CLIENT_KEY")
    ] = None
    allow_plaintext: Annotated[
        bool, _flag("Connect to another machine without TLS.", "", "--allow-plaintext")
    ] = False

    def buyer(self) -> "Buyer":
        return gainmarket.Buyer(**self._options())

    def seller(self) -> "Seller":
        return gainmarket.Seller(**self._options())

    def operator(self) -> "Operator":
        return gainmarket.Operator(**self._options())

    def _options(self) -> dict[str, Any]:
        from gainmarket.shared.zones import resolve_zone

        resolve_zone(self.timezone)
        options = dict(vars(self))
        pems = {name: options.pop(name) for name in ("ca", "client_certificate", "client_key")}
        for name, path in pems.items():
            if path:
                # The SDK would blame `tls`, which is three flags here.
                read_pem(path, field=name)
        return options | {"tls": Tls(*pems.values()) if any(pems.values()) else None}


@contextmanager
def repeatable(request_id: str | None) -> Iterator[str]:
    """Yields the request id, and tells it to the user if the outcome is left in doubt."""
    request_id = uuid.uuid4().hex if request_id is None else request_id
    try:
        try:
            yield request_id
        except KeyboardInterrupt:
            raise InterruptError from None
    except MarketError as error:
        error.request_id = request_id
        if isinstance(error, InterruptError | DeadlineError | UnavailableError):
            error.add_note(f"To repeat the command safely, add `--request-id {request_id}`.")
        raise
