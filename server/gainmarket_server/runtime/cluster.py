"""A Dask cluster as a pool, however slow the link to it."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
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
        self._threads: dict[str, int] = {}
        self._next_look = 0.0
        self._lock = threading.Lock()

    def size(self) -> int:
        return sum(self.workers().values())

    def workers(self) -> dict[str, int]:
        """Each one's threads, by its address. There are none while the cluster is out of action."""
        with self._lock:
            if time.monotonic() >= self._next_look:
                try:
                    self._client = self._client or self._connect()
                    self._threads = self._client.nthreads(callback_timeout=_CONNECT_SECONDS)
                    wait = _RECOUNT_SECONDS
                except Exception as error:
                    log.warning("Dask scheduler unreachable; computing here", **describe(error))
                    self.close()
                    self._threads = {}
                    wait = _RECONNECT_SECONDS
                self._next_look = time.monotonic() + wait
            return self._threads

    def keep(self, data: object, worker: str) -> Any | None:
        """Send data to stay on a worker while the handle to it is held. `None` if that fails."""
        client = self._client
        deadline = time.monotonic() + self._timeout_seconds
        try:
            send = partial(client.scatter, [data], workers=[worker], hash=False, asynchronous=True)
            # A blocking `scatter` has no timeout for a worker that has frozen.
            (handle,) = client.sync(send, callback_timeout=self._timeout_seconds)
        except Exception as error:
            log.warning("data not handed out; keeping it here", **describe(error))
            # Dask raises a timeout of its own, far sooner, for a worker that has just left.
            if time.monotonic() >= deadline:
                self._rest()
            return None
        return handle

    def has(self, handle: Any) -> bool:
        """False once the data is known to be lost, with its worker or with the connection."""
        return handle.client is self._client and handle.status == "finished"

    def submit(self, job: Callable[..., Any], *handles: Any) -> Future[Any] | None:
        """The job is called with the data of these handles, on the worker that has it."""
        if not self.size():
            return None
        try:
            remote = self._client.submit(run_job, job, *handles, pure=False)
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
            self._threads = {}
            self._next_look = time.monotonic() + _REST_SECONDS
