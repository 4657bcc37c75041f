"""Money set aside while an order computes, and how it always comes back.

Releasing a hold early is safe: the charge checks the balance again. So any process may release a
hold that it takes for stranded.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy import Connection

from gainmarket.errors import UnavailableError

from ...storage import ledger
from ...storage.requests import Request
from ..context import Context


class Hold:
    """One order's hold. It is open from when it is placed until the order is charged."""

    def __init__(self, context: Context, request: Request) -> None:
        self._context = context
        self._request = request
        self.is_open = False

    def place(self, connection: Connection, amount: int) -> None:
        self.is_open = True
        request = self._request
        ledger.hold(connection, request.account_id, request.request_id, amount, self._context.now())

    def mark_spent(self) -> None:
        self.is_open = False


class Holds:
    """Gives each order its hold, and releases those that no order will spend."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._abandoned: set[tuple[int, str]] = set()
        self._lock = threading.Lock()

    @contextmanager
    def guard(self, request: Request) -> Iterator[Hold]:
        """Releases the hold on the way out, unless the order has spent it."""
        hold = Hold(self._context, request)
        try:
            yield hold
        finally:
            if hold.is_open:
                with self._lock:
                    self._abandoned.add((request.account_id, request.request_id))
                # If the database is down, the next sweep tries again.
                with suppress(UnavailableError):
                    self.sweep()

    def sweep(self, *, everything: bool = False) -> None:
        """Release the holds of orders that have failed here, or that are too old to be running."""
        context = self._context
        expiry = context.now() - int(context.settings.max_order_seconds * 1e6)
        with self._lock:
            abandoned = set(self._abandoned)
        with context.database.read() as connection:
            stranded = [
                (account_id, request_id)
                for account_id, request_id, _, placed_at in ledger.open_holds(connection)
                if everything or placed_at < expiry or (account_id, request_id) in abandoned
            ]
        if stranded:
            with context.database.write() as connection:
                for account_id, request_id in stranded:
                    ledger.release(connection, account_id, request_id, context.now())
        with self._lock:
            self._abandoned -= abandoned
