"""How often something may be done under one key. Each process keeps its own count."""

import sys
from datetime import timedelta

from throttled import MemoryStore, Throttled, per_duration

from gainmarket.errors import OverloadedError


class RateLimit:
    """Allows each key a burst of `count`, which refills evenly over `seconds`.

    `rule` is the sentence that opens the refusal, with `{}` for the count.
    """

    def __init__(self, count: int, seconds: int, rule: str) -> None:
        self._rule = rule.format(f"{count:,}")
        quota = per_duration(timedelta(seconds=seconds), count)
        # By default the store forgets all but 1,024 keys, which would give the rest a new burst.
        store = MemoryStore(options={"MAX_SIZE": sys.maxsize})
        # GCRA keeps one number for each key, and knows exactly how long a refused call must wait.
        self._limiter = Throttled(using="gcra", quota=quota, store=store)

    def has_room(self, key: int) -> bool:
        return self._limiter.peek(str(key)).remaining > 0

    def spend(self, key: int) -> None:
        result = self._limiter.limit(str(key))
        if result.limited:
            wait = result.state.retry_after
            raise OverloadedError(
                f"{self._rule} Try again in {wait:.1f} seconds.", retry_after=wait
            )
