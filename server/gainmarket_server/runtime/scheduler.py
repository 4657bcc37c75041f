"""Queues for turns at the processor, so that quick work never waits behind slow work."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

CHECK_SECONDS = 0.1
"""Between checkpoints while waiting. Shorter notices a cancellation sooner, and wakes more."""


class Scheduler:
    """Bounds how much quick work, and how much slow work, runs at once."""

    def __init__(self, cores: int) -> None:
        # One more than the cores, so that the next job is on its way while a worker finishes.
        self._quick = threading.Semaphore(cores + 1)
        # Half of the cores, which leaves the rest to quick work.
        self._slow = threading.Semaphore(max(1, cores // 2))

    @contextmanager
    def turn(self, checkpoint: Callable[[], None], *, is_slow: bool) -> Iterator[None]:
        """Wait for a turn and hold it. `checkpoint` raises to give up the wait."""
        queue = self._slow if is_slow else self._quick
        while not queue.acquire(timeout=CHECK_SECONDS):
            checkpoint()
        try:
            checkpoint()
            yield
        finally:
            queue.release()
