"""`gainmarket console`."""

import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gainmarket import AuthenticationError, WrongRoleError

from .connection import Connection
from .reporting import PageFlags
from .stopping import StopSignal

if TYPE_CHECKING:
    from gainmarket import Buyer, Operator, Seller


def console(
    page: PageFlags,
    connection: Connection,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The page's port. 0 picks a free one.")
    ] = 0,
    actuals: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="For a buyer: what really happened. Read again when it changes."
        ),
    ] = None,
    open_browser: Annotated[
        bool, typer.Option("--open", metavar="", help="Open the page in your browser.")
    ] = False,
) -> None:
    """Serve a live web page for your key's role, to this machine only.

    The address that it prints admits one browser.

    Example: gainmarket console --open
    """
    from ..console import Console, Outcomes

    outcomes = Outcomes(actuals)
    with (
        _client_of_its_role(connection) as client,
        Console(client, port=port, outcomes=outcomes, **vars(page)) as served,
    ):
        stop_signal = StopSignal()
        print(f"The {type(client).__name__.lower()}'s console is at {served.url}", flush=True)
        if open_browser:
            open_in_browser(served.url)
        stop_signal.wait(drain_seconds=0)


def open_in_browser(url: str) -> None:
    import webbrowser

    # Some browsers do not return until they are closed.
    threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()


def _client_of_its_role(connection: Connection) -> "Buyer | Seller | Operator":
    """The market is asked, by a small call in each role."""
    for client in (connection.buyer(), connection.seller()):
        try:
            with client:
                client.balance()
        except WrongRoleError:
            continue
        except AuthenticationError as error:
            # Its advice is for a buyer, which the user may not be.
            error.message = error.message.replace("your buyer key", "your key")
            raise
        return client
    return connection.operator()
