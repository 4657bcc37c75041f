"""The real server on a free loopback port, for notebooks, tests and demos."""

import os
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, Self

from gainmarket import Buyer, Operator, Seller
from gainmarket.shared.money import Money, to_millionths

from .rpc.server import Server
from .settings import make_settings


class LocalMarket:
    """A market that serves from the moment it is made until it is closed.

    Args:
        directory: Holds the market, which is found there again next time. By default, a
            temporary folder that is deleted on closing.
        clock: Gives the market's time, in seconds since 1970. For replaying history.
        **settings: Any setting. `GAINMARKET_*` variables are not read.

    Attributes:
        address: Where clients can reach it, as host:port.
        operator: The operator's client.
    """

    def __init__(
        self,
        directory: str | os.PathLike[str] | None = None,
        *,
        clock: Callable[[], float] = time.time,
        **settings: Any,
    ) -> None:
        self._keys: dict[tuple[str, str], str] = {}
        with ExitStack() as stack:
            directory = directory or settings.pop("data_dir", None)
            directory = directory or stack.enter_context(tempfile.TemporaryDirectory())
            self._server = Server(
                make_settings(**{"port": 0, **settings, "data_dir": directory}), clock
            )
            stack.callback(self._server.stop)
            self.address: str = self._server.address
            api_key = self._server.market.accounts.new_operator_key(origin="local")
            self.operator: Operator = stack.enter_context(Operator(self.address, api_key))
            self._resources = stack.pop_all()

    def seller(self, name: str) -> Seller:
        """A client for the account of this name, which is opened if it is new."""
        return self._resources.enter_context(Seller(self.address, self._key(name, "seller")))

    def buyer(self, name: str, *, funds: Money | None = None) -> Buyer:
        """A client for the account of this name, which is opened if it is new.

        Args:
            name: A seller of the same name is the same account, whose streams it gets free.
            funds: An amount that this call deposits.
        """
        has_funds = funds is not None and to_millionths(funds, field="funds") > 0
        buyer = self._resources.enter_context(Buyer(self.address, self._key(name, "buyer")))
        if funds is not None and has_funds:
            self.operator.deposit(name, funds)
        return buyer

    def close(self) -> None:
        """Stop the server, and close the clients that it handed out."""
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"LocalMarket({str(self._server.market.settings.data_dir)!r}, at {self.address})"

    def _key(self, name: str, role: str) -> str:
        known = self._keys.get((name, role))
        # Since a renaming, the name may be another account's.
        if known is None or self._server.market.accounts.holder_of(known) != name:
            self.operator.open_account(name)
            self._keys[name, role] = self.operator.create_key(name, role).api_key
        return self._keys[name, role]
