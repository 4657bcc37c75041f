"""How many things may be in progress at once under one key."""

import threading
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from gainmarket.errors import OverloadedError

# About as long as a typical call, after which a slot is likely to be free.
_RETRY_SECONDS = 0.25


class ConcurrencyLimit:
    """Gives each key `count` slots, and refuses at once when they are all taken.

    `rule` is the sentence that opens the refusal, with `{}` for the count.
    """

    def __init__(self, count: int, rule: str) -> None:
        self._count = count
        self._refusal = f"{rule.format(count)} Try again shortly."
        self._taken: Counter[Hashable] = Counter()
        self._lock = threading.Lock()

    @contextmanager
    def slot(self, key: Hashable) -> Iterator[None]:
        with self._lock:
            if self._taken[key] >= self._count:
                raise OverloadedError(self._refusal, retry_after=_RETRY_SECONDS)
            self._taken[key] += 1
        try:
            yield
        finally:
            with self._lock:
                self._taken[key] -= 1
