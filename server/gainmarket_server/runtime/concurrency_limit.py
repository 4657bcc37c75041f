"""How many things each account may have open at once."""

import threading
from collections import Counter
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

from gainmarket.errors import OverloadedError

_RETRY_SECONDS = 0.25


class Seats:
    def __init__(self, count: int, refusal: str) -> None:
        self._count, self._refusal = count, refusal.format(count)
        self._taken: Counter[Hashable] = Counter()
        self._lock = threading.Lock()

    @contextmanager
    def take(self, holder: Hashable) -> Iterator[None]:
        with self._lock:
            if self._taken[holder] >= self._count:
                raise OverloadedError(
                    f"{self._refusal}; try again shortly", retry_after=_RETRY_SECONDS
                )
            self._taken[holder] += 1
        try:
            yield
        finally:
            with self._lock:
                self._taken[holder] -= 1
