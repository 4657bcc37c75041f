"""What a pool of workers offers, and the pool of this machine's processes."""

import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, Protocol

import loky

from ..logs import describe, log
from .blas import single_threaded_blas
from .malloc import keep_freed_memory
from .scheduler import CHECK_SECONDS

# After workers die or fail to start. Starting them takes seconds of processor time, which a
# lasting cause, such as a limit on memory or on processes, would otherwise cost every job.
_RESTART_SECONDS = 30


class Pool(Protocol):
    """Somewhere that jobs can be sent."""

    def size(self) -> int:
        """How many jobs it can run at once. 0 if it is out of action."""

    def submit(self, job: Callable[[], Any]) -> Future[Any] | None:
        """The job's future, or `None` if the pool cannot take it."""

    def close(self) -> None: ...


def wait_for(future: Future[Any], pool: Pool, checkpoint: Callable[[], None]) -> bool:
    """Whether the future is done before its pool is lost. `checkpoint` raises to give up."""
    while not future.done() and pool.size():
        checkpoint()
        wait([future], timeout=CHECK_SECONDS)
    return future.done()


def run_job(job: Callable[..., Any], *arguments: object) -> Any:
    with single_threaded_blas():
        return job(*arguments)


def _start_worker(parent: int, start: Callable[[], None]) -> None:
    """Leave Ctrl-C to the server, which drains, but do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=follow_parent, daemon=True).start()
    keep_freed_memory()
    start()


class Processes:
    """Worker processes, started on first use. Each calls `start` before its first job.

    They may be unable to start, as inside a worker of `multiprocessing.Pool`.
    """

    def __init__(self, size: int, start: Callable[[], None]) -> None:
        self._executor: Any = None
        self._warm_up: Future[Any] | None = None
        self._restart_at = 0.0
        self._lock = threading.RLock()
        self._size = size
        self._start = start

    def size(self) -> int:
        return self._size if time.monotonic() >= self._restart_at else 0

    @property
    def is_started(self) -> bool:
        """Whether `warm_up` has been called since the workers last stopped."""
        return self._warm_up is not None

    def warm_up(self) -> bool:
        """Start the workers without waiting for them. True once they have started."""
        with self._lock:
            self._warm_up = self._warm_up or self.submit(time.time)
            return self._warm_up is not None and self._warm_up.done()

    def submit(self, job: Callable[[], Any]) -> Future[Any] | None:
        with self._lock:
            if not self.size():
                return None
            try:
                self._executor = self._executor or loky.ProcessPoolExecutor(
                    self._size, initializer=_start_worker, initargs=(os.getpid(), self._start)
                )
                future: Future[Any] = self._executor.submit(run_job, job)
            except Exception as error:
                log.warning("no worker processes; computing here", **describe(error))
                self._restart_at = time.monotonic() + _RESTART_SECONDS
                with suppress(Exception):
                    self.close()
                return None
            return future

    def close(self) -> None:
        with self._lock:
            executor = self._executor
            self._executor = None
            self._warm_up = None
        if executor:
            executor.shutdown(kill_workers=True)
