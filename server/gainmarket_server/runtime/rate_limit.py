"""How often something may be done under one key: a token bucket, kept by each process."""

import threading
import time
from collections.abc import Hashable

from gainmarket.errors import OverloadedError


class RateLimit:
    """Allows each key a burst of `count`, which refills evenly over `seconds`.

    `rule` is the sentence that opens the refusal, with `{}` for the count.
    """

    def __init__(self, count: int, seconds: float, rule: str) -> None:
        self._count = count
        self._interval = seconds / count
        self._rule = rule.format(f"{count:,}")
        # When each key's bucket will be full again, which is all the state that it needs.
        self._full_at: dict[Hashable, float] = {}
        self._lock = threading.Lock()

    def spend(self, key: Hashable) -> None:
        with self._lock:
            now = time.monotonic()
            full_at = max(now, self._full_at.get(key, now))
            wait = full_at - now - (self._count - 1) * self._interval
            if wait > 0:
                raise OverloadedError(
                    f"{self._rule} Try again in {wait:.1f} seconds.", retry_after=wait
                )
            self._full_at[key] = full_at + self._interval
