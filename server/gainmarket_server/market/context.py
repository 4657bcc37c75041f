"""What every use case works with."""

import hashlib
import hmac
import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

from sqlalchemy import Connection

from gainmarket.errors import LimitError

from ..mechanism import MODELS, Model, Runner
from ..runtime.compute import Compute
from ..settings import Settings
from ..storage.accounts import Key
from ..storage.database import MONEY, Database
from ..storage.requests import Answer, Request
from .caches import Caches
from .rules import Rules

# Below this many rows × columns, a fit takes less time than starting a process.
_WORTH_A_PROCESS = 100_000


@dataclass(frozen=True)
class Caller:
    """Who is making a call: the key that it came with, already checked."""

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
    """One market's settings, store and services. `clock` gives seconds since 1970."""

    settings: Settings
    rules: Rules
    database: Database
    secret: bytes = field(repr=False)
    clock: Callable[[], float]
    compute: Compute

    @cached_property
    def caches(self) -> Caches:
        return Caches(self.settings.cache_megabytes)

    def now(self) -> int:
        """Microseconds since 1970."""
        return int(self.clock() * 1_000_000)

    def keyed_hash(self, *parts: object) -> bytes:
        return hmac.digest(self.secret, json.dumps(parts).encode(), "sha256")

    def runner(self, checkpoint: Callable[[], None], model: Model | None, cells: int) -> Runner:
        """Runs refits of `model` on so many cells, or with `None` a division's permutations."""
        # An operator's own estimator may not be importable in another process.
        is_built_in = model is not None and model.name in MODELS
        use_processes = is_built_in and cells >= _WORTH_A_PROCESS
        return partial(self.compute.run, checkpoint=checkpoint, use_processes=use_processes)

    def with_time_limit(self, checkpoint: Callable[[], None]) -> Callable[[], None]:
        """A checkpoint that also raises once an order that starts now has taken too long."""
        seconds = self.settings.max_order_seconds
        deadline = time.monotonic() + seconds

        def check() -> None:
            checkpoint()
            if time.monotonic() > deadline:
                raise LimitError(
                    f"The order needs more than this market's {seconds:g} seconds, and was not "
                    "charged. Choose a lighter model or send a shorter history.",
                    field="model",
                )

        return check

    def once(
        self, request: Request, act: Callable[[Connection], Answer], scope: int = MONEY
    ) -> Answer:
        """Act and keep the answer in one transaction, or give the answer already kept."""
        with self.database.write(scope) as connection:
            answer = request.recall(connection)
            return request.record(connection, act(connection)) if answer is None else answer
