"""Places to run a job other than this thread: worker processes, and a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, Protocol

import loky

from gainmarket.errors import InvalidInputError

from ..logs import describe, log
from .blas import single_threaded_blas
from .malloc import keep_freed_memory

# Jobs wait this long for a scheduler that is down, and then run here.
_CONNECT_SECONDS = 3
# Between tries at such a scheduler, so that most jobs do not wait at all.
_RECONNECT_SECONDS = 10
# Between counts of a cluster's threads, each of which is a round trip.
_RECOUNT_SECONDS = 1


class Pool(Protocol):
    """Somewhere that jobs can be sent."""

    def size(self) -> int:
        """How many jobs it can run at once. 0 if it is out of action."""

    def submit(self, job: Callable[[], Any]) -> Any:
        """A future."""

    def close(self) -> None: ...


def _run_job(job: Callable[[], Any]) -> Any:
    with single_threaded_blas():
        return job()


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
    """Worker processes, started on first use. Each calls `start` before its first job."""

    def __init__(self, size: int, start: Callable[[], None]) -> None:
        self._executor: Any = None
        self._lock = threading.Lock()
        self._size = size
        self._start = start

    def size(self) -> int:
        return self._size

    def submit(self, job: Callable[[], Any]) -> Any:
        with self._lock:
            self._executor = self._executor or loky.ProcessPoolExecutor(
                self._size,
                initializer=_start_worker,
                initargs=(os.getpid(), self._start),
            )
            try:
                return self._executor.submit(_run_job, job)
            except loky.BrokenProcessPool:
                self._executor = None
                raise

    def close(self) -> None:
        if self._executor:
            self._executor.shutdown(kill_workers=True)


class Cluster:
    """A Dask cluster, which is connected on first use and again after an outage."""

    def __init__(self, address: str) -> None:
        try:
            client = import_module("distributed").Client
        except ImportError:
            raise InvalidInputError(
                "Using a Dask scheduler needs Dask. Install gainmarket's `dask` extra.",
                field="dask_scheduler",
            ) from None
        self._connect: Callable[[], Any] = lambda: client(
            address, timeout=_CONNECT_SECONDS, set_as_default=False
        )
        self._client: Any = None
        self._threads = 0
        self._next_look = 0.0
        self._lock = threading.Lock()

    def size(self) -> int:
        with self._lock:
            if time.monotonic() >= self._next_look:
                try:
                    self._client = self._client or self._connect()
                    workers = self._client.nthreads(callback_timeout=_CONNECT_SECONDS)
                    self._threads = sum(workers.values())
                    wait = _RECOUNT_SECONDS
                except Exception as error:
                    log.warning("Dask scheduler unreachable; computing here", **describe(error))
                    self.close()
                    self._threads = 0
                    wait = _RECONNECT_SECONDS
                self._next_look = time.monotonic() + wait
            return self._threads

    def submit(self, job: Callable[[], Any]) -> Any:
        return self._client.submit(_run_job, job, pure=False)

    def close(self) -> None:
        client = self._client
        self._client = None
        if client:
            with suppress(Exception):
                client.close(timeout=_CONNECT_SECONDS)
