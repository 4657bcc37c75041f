"""Where jobs run: on a Dask cluster, in worker processes, or in this thread.

A job's result does not depend on where it ran, so work that the cluster or a worker fails to do
is simply done here.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, TypeVar

import loky

from ..logs import describe, log
from .pools import Cluster, Pool, Processes
from .scheduler import CHECK_SECONDS

_Result = TypeVar("_Result")

# Halfway to the lowest priority: far behind the server's own threads, but never starved.
_WORKER_NICENESS = 10


class Compute:
    """Runs jobs in the best place to hand, and yields their results in order.

    `job_errors` are those that a job raises wherever it runs, so it is not tried again here.
    """

    def __init__(
        self, dask_scheduler: str | None, job_errors: tuple[type[Exception], ...] = ()
    ) -> None:
        self._cluster = Cluster(dask_scheduler) if dask_scheduler else None
        self._processes = Processes(loky.cpu_count(), _lower_priority)
        self._job_errors = job_errors

    def run(
        self,
        jobs: Iterable[Callable[[], _Result]],
        checkpoint: Callable[[], None],
        *,
        use_processes: bool,
    ) -> Iterator[_Result]:
        """On the cluster if it is up. `checkpoint` is called often, and raises to give up."""
        if self._cluster and self._cluster.size():
            yield from self._on_pool(self._cluster, jobs, checkpoint)
        elif use_processes:
            yield from self._on_pool(self._processes, jobs, checkpoint)
        else:
            for job in jobs:
                checkpoint()
                yield job()

    def in_processes(self, jobs: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
        return self._on_pool(self._processes, jobs, lambda: None)

    def close(self) -> None:
        self._processes.close()
        if self._cluster:
            self._cluster.close()

    def _on_pool(
        self, pool: Pool, jobs: Iterable[Callable[[], _Result]], checkpoint: Callable[[], None]
    ) -> Iterator[_Result]:
        # Few jobs at a time: each holds a matrix, and other callers need their turn.
        running: deque[tuple[Callable[[], _Result], Any]] = deque()
        try:
            for job in jobs:
                checkpoint()
                running.append((job, _submit(pool, job)))
                if len(running) > pool.size():
                    yield self._result(pool, *running[0], checkpoint)
                    running.popleft()
            while running:
                yield self._result(pool, *running[0], checkpoint)
                running.popleft()
        finally:
            for _, future in running:
                with suppress(Exception):
                    future.cancel()

    def _result(
        self, pool: Pool, job: Callable[[], _Result], future: Any, checkpoint: Callable[[], None]
    ) -> _Result:
        while future is not None and pool.size():
            checkpoint()
            try:
                result: _Result = future.result(timeout=CHECK_SECONDS)
            except TimeoutError:
                continue
            except self._job_errors:
                raise
            except (Exception, CancelledError) as error:
                log.warning("job lost; running it here", **describe(error))
                break
            return result
        checkpoint()
        return job()


def _lower_priority() -> None:
    """Long jobs take whatever processor time quick work leaves."""
    if hasattr(os, "nice"):
        os.nice(_WORKER_NICENESS)


def _submit(pool: Pool, job: Callable[[], Any]) -> Any:
    """The job's future, or `None` if the pool cannot take it."""
    try:
        return pool.submit(job) if pool.size() else None
    except Exception as error:
        log.warning("job not handed out; running it here", **describe(error))
        return None
