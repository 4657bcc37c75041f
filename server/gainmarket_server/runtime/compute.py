"""Where jobs run: on a Dask cluster, in worker processes, or in this thread.

A job's result does not depend on where it ran, so work that the cluster or a worker fails to do
is simply done here.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

import loky

from ..logs import describe, log
from .cluster import Cluster
from .pools import Pool, Processes, wait_for

_Result = TypeVar("_Result")

# Halfway to the lowest priority: far behind the server's own threads, but never starved.
_WORKER_NICENESS = 10


class Compute:
    """Runs jobs in the best place to hand, and yields their results in order.

    `job_errors` are those that a job raises wherever it runs, so it is not tried again here.
    """

    def __init__(
        self, cluster: Cluster | None, job_errors: tuple[type[Exception], ...] = ()
    ) -> None:
        self.cluster = cluster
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
        if self.cluster and self.cluster.size():
            yield from self._on_pool(self.cluster, jobs, checkpoint)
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
        if self.cluster:
            self.cluster.close()

    def _on_pool(
        self, pool: Pool, jobs: Iterable[Callable[[], _Result]], checkpoint: Callable[[], None]
    ) -> Iterator[_Result]:
        # Few jobs at a time: each holds a matrix, and other callers need their turn.
        running: deque[tuple[Callable[[], _Result], Future[Any] | None]] = deque()
        try:
            for job in jobs:
                checkpoint()
                running.append((job, pool.submit(job)))
                if len(running) > pool.size():
                    yield self._result(pool, *running[0], checkpoint)
                    running.popleft()
            while running:
                yield self._result(pool, *running[0], checkpoint)
                running.popleft()
        finally:
            for _, future in running:
                if future:
                    future.cancel()

    def _result(
        self,
        pool: Pool,
        job: Callable[[], _Result],
        future: Future[_Result] | None,
        checkpoint: Callable[[], None],
    ) -> _Result:
        checkpoint()
        if future and wait_for(future, pool, checkpoint):
            error = future.exception()
            if error is None or isinstance(error, self._job_errors):
                return future.result()
            log.warning("job lost; running it here", **describe(error))
        elif future:
            future.cancel()
        checkpoint()
        return job()


def _lower_priority() -> None:
    """Long jobs take whatever processor time quick work leaves."""
    if hasattr(os, "nice"):
        os.nice(_WORKER_NICENESS)
