"""A Dask cluster as a pool, however slow the link to it."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from importlib import import_module
from typing import Any

from gainmarket.errors import InvalidInputError

from ..logs import describe, log
from .pools import run_job

# Jobs wait this long for a scheduler that is down, and then run here.
_CONNECT_SECONDS = 3
# Between tries at such a scheduler, so that most jobs do not wait at all.
_RECONNECT_SECONDS = 10
# Between counts of a cluster's threads, each of which is a round trip.
_RECOUNT_SECONDS = 1
# After a job times out. By default, Dask takes this long to drop a worker that has frozen.
_REST_SECONDS = 300


class Cluster:
    """A Dask cluster, which is connected on first use and again after an outage.

    A job that has not come back in `timeout_seconds` fails, and the cluster gets none for a while.
    """

    def __init__(self, address: str, timeout_seconds: float) -> None:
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
        self._timeout_seconds = timeout_seconds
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

    def submit(self, job: Callable[[], Any]) -> Future[Any] | None:
        if not self.size():
            return None
        try:
            remote = self._client.submit(run_job, job, pure=False)
        except Exception as error:
            log.warning("job not handed out; running it here", **describe(error))
            return None
        local: Future[Any] = Future()
        # Dask drops a job that nobody wants. Unlike `cancel`, this waits for no answer.
        local.add_done_callback(lambda _: remote.release())
        threading.Thread(
            target=self._fetch, args=(remote, local), name="gainmarket-dask", daemon=True
        ).start()
        return local

    def close(self) -> None:
        client = self._client
        self._client = None
        if client:
            with suppress(Exception):
                client.close(timeout=_CONNECT_SECONDS)

    def _fetch(self, remote: Any, local: Future[Any]) -> None:
        """One long wait. Dask's `result` cannot be polled: its timeout cancels the transfer."""
        # `local` may have been cancelled meanwhile.
        with suppress(InvalidStateError):
            try:
                result = remote.result(timeout=self._timeout_seconds)
            except BaseException as error:
                if isinstance(error, TimeoutError) and not local.cancelled():
                    self._rest()
                local.set_exception(error)
            else:
                local.set_result(result)

    def _rest(self) -> None:
        log.warning("Dask job timed out; computing here", seconds=_REST_SECONDS)
        with self._lock:
            self._threads = 0
            self._next_look = time.monotonic() + _REST_SECONDS
