"""How often each account may do something: a token bucket, kept by each server for itself."""

import threading
import time

from gainmarket.errors import OverloadedError


class RateLimit:
    def __init__(self, count: int, seconds: float, what: str) -> None:
        self._count, self._interval, self._what = count, seconds / count, what
        self._full_at: dict[int, float] = {}
        self._lock = threading.Lock()

    def spend(self, account_id: int) -> None:
        with self._lock:
            now = time.monotonic()
            full_at = max(now, self._full_at.get(account_id, now))
            wait = full_at - now - (self._count - 1) * self._interval
            if wait > 0:
                raise OverloadedError(
                    f"an account may make {self._count:,} {self._what}; "
                    f"try again in {wait:.1f} seconds",
                    retry_after=wait,
                )
            self._full_at[account_id] = full_at + self._interval
