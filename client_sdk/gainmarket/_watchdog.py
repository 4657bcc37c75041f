"""Timeouts for the replies on one long gRPC call, which has a deadline only as a whole."""

import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# In seconds, so that a call opened with almost no time left does not keep its thread busy.
_SHORTEST_SLEEP = 0.05


class Watchdog:
    """Cancels a call whose reply is late. Its one thread sleeps through all the timely ones.

    It sleeps for up to `seconds`, so it may be late to end a wait that is shorter.
    """

    def __init__(self, call: Any, seconds: float) -> None:
        # Weak, so that a call which its owner drops is still cancelled.
        self._call = weakref.ref(call)
        self._seconds = max(seconds, _SHORTEST_SLEEP)
        self._due: float | None = None
        self._ended = threading.Event()
        if call.add_callback(self._ended.set):
            threading.Thread(target=self._watch, name="gainmarket-feed", daemon=True).start()

    @contextmanager
    def awaiting_reply(self, seconds: float) -> Iterator[None]:
        self._due = time.monotonic() + seconds
        try:
            yield
        finally:
            self._due = None

    def _watch(self) -> None:
        seconds = self._seconds
        while not self._ended.wait(seconds):
            due = self._due
            seconds = self._seconds if due is None else due - time.monotonic()
            if due is not None and seconds <= 0:
                if call := self._call():
                    call.cancel()
                return
