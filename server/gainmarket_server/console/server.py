"""Serves the console on loopback, from a thread of its own."""

import socket
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

from waitress import wasyncore
from waitress.server import create_server

from gainmarket import Buyer, InvalidInputError, Operator, Seller

from .app import make_app
from .files import LARGEST_FILE, DroppedFiles
from .guard import Guard
from .outcomes import Outcomes

_HOST = "127.0.0.1"
# A browser opens six connections to a host, and a long backtest must leave room for the rest.
_THREADS = 8
# In seconds. A call that takes longer is left to the market, which finishes it or charges nothing.
_CLOSING_SECONDS = 2


class Console:
    """Serves from the moment it is made until it is closed.

    Args:
        client: Decides the role, and makes every call. Its key stays in this process.
        port: 0 picks a free one.
        title, credit, timezone: As for a report.
        outcomes: What really happened, to set against a buyer's forecasts.
        clock: Gives the market's time, in seconds since 1970.

    Attributes:
        url: The first page, with the token that admits one browser.
    """

    def __init__(
        self,
        client: Buyer | Seller | Operator,
        *,
        port: int = 0,
        title: str | None = None,
        credit: str | None = None,
        timezone: str | None = None,
        outcomes: Outcomes | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        with ExitStack() as stack:
            listener = stack.enter_context(_listen(port))
            port = listener.getsockname()[1]
            guard = Guard(port)
            self.url = f"http://{_HOST}:{port}/?token={guard.token}"
            files = DroppedFiles(timezone)
            stack.callback(files.close)
            app = make_app(client, guard, files, outcomes or Outcomes(), timezone, clock)
            app.jinja_env.globals |= {"title": title, "credit": credit}
            stack.callback(_serve(app, listener))
            self._resources = stack.pop_all()

    def close(self) -> None:
        """Stop serving, and delete the files that were dropped."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_HOST, port))
    except OSError as error:
        raise InvalidInputError(
            f"The console cannot listen on port {port} ({error.strerror}). Choose another, or 0 "
            "for any that is free.",
            field="port",
        ) from None


def _serve(app: Any, listener: socket.socket) -> Callable[[], None]:
    """Returns the function that stops it."""
    channels: dict[int, Any] = {}
    server: Any = create_server(
        app,
        channels,
        sockets=[listener],
        threads=_THREADS,
        # Above the app's own limit, whose refusal says what to do instead.
        max_request_body_size=4 * LARGEST_FILE,
        asyncore_use_poll=True,
    )
    loop = threading.Thread(target=server.run, name="console", daemon=True)
    loop.start()

    def stop() -> None:
        server.task_dispatcher.shutdown(timeout=_CLOSING_SECONDS)
        # Only the loop's own thread may close its sockets. It ends once it has none.
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))
        loop.join()

    return stop
