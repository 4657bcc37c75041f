"""What every use case works with."""

import hashlib
import hmac
import json
from collections.abc import Callable
from dataclasses import dataclass, field

from sqlalchemy import Connection

from ..runtime.compute import Compute
from ..settings import Settings
from ..storage.accounts import Key
from ..storage.database import MONEY, Database
from ..storage.requests import Answer, Request
from .rules import Rules


@dataclass(frozen=True)
class Caller:
    key: Key
    api_key: str = field(repr=False)

    @property
    def account_id(self) -> int:
        return self.key.account_id

    def request(self, request_id: str, *content: object) -> Request:
        """`content` is all that the call asks for, as JSON would hold it."""
        digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).digest()
        return Request(self.account_id, request_id, digest)


@dataclass(frozen=True)
class Context:
    """`clock` gives seconds since 1970."""

    settings: Settings
    rules: Rules
    database: Database
    secret: bytes = field(repr=False)
    clock: Callable[[], float]
    compute: Compute

    def now(self) -> int:
        return int(self.clock() * 1_000_000)

    def keyed_hash(self, *parts: object) -> bytes:
        return hmac.digest(self.secret, json.dumps(parts).encode(), "sha256")

    def once(
        self, request: Request, act: Callable[[Connection], Answer], scope: int = MONEY
    ) -> Answer:
        """Act and keep the answer in one transaction, or give the answer already kept."""
        with self.database.write(scope) as connection:
            answer = request.recall(connection)
            return request.record(connection, act(connection)) if answer is None else answer
