"""Where fits and permutations run: on a Dask cluster, in worker processes, or in this thread.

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
from ..mechanism import MODELS, FitFailedError, Model, Runner
from .pools import Cluster, Pool, Processes

_Result = TypeVar("_Result")

# Below this many rows × columns, a fit takes less time than starting a process.
_WORTH_A_PROCESS = 100_000
_CHECK_SECONDS = 0.1


class Compute:
    def __init__(self, dask_scheduler: str | None) -> None:
        self._cluster = Cluster(dask_scheduler) if dask_scheduler else None
        self._processes = Processes(loky.cpu_count(), _give_way)

    def runner(self, checkpoint: Callable[[], None], model: Model | None, cells: int) -> Runner:
        """For refits of `model` on so many cells, or with `None` for permutations."""

        def run(jobs: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
            if self._cluster and self._cluster.size():
                yield from _on_pool(self._cluster, jobs, checkpoint)
            # An operator's own estimator may not be importable in another process.
            elif model and model.name in MODELS and cells >= _WORTH_A_PROCESS:
                yield from _on_pool(self._processes, jobs, checkpoint)
            else:
                for job in jobs:
                    checkpoint()
                    yield job()

        return run

    def in_processes(self, jobs: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
        return _on_pool(self._processes, jobs, lambda: None)

    def close(self) -> None:
        self._processes.close()
        if self._cluster:
            self._cluster.close()


def _give_way() -> None:
    """Refits take whatever processor time quick orders leave."""
    if hasattr(os, "nice"):
        os.nice(10)


def _on_pool(
    pool: Pool, jobs: Iterable[Callable[[], _Result]], checkpoint: Callable[[], None]
) -> Iterator[_Result]:
    # Few jobs at a time: each holds a matrix, and other orders need their turn.
    running: deque[tuple[Callable[[], _Result], Any]] = deque()
    try:
        for job in jobs:
            checkpoint()
            running.append((job, _submit(pool, job)))
            if len(running) > pool.size():
                yield _result(pool, *running[0], checkpoint)
                running.popleft()
        while running:
            yield _result(pool, *running[0], checkpoint)
            running.popleft()
    finally:
        for _, future in running:
            with suppress(Exception):
                future.cancel()


def _submit(pool: Pool, job: Callable[[], Any]) -> Any:
    try:
        return pool.submit(job) if pool.size() else None
    except Exception as error:
        log.warning("job not handed out; running it here", **describe(error))
        return None


def _result(
    pool: Pool, job: Callable[[], _Result], future: Any, checkpoint: Callable[[], None]
) -> _Result:
    while future is not None and pool.size():
        checkpoint()
        try:
            result: _Result = future.result(timeout=_CHECK_SECONDS)
        except TimeoutError:
            continue
        except FitFailedError:
            raise
        except (Exception, CancelledError) as error:
            log.warning("job lost; running it here", **describe(error))
            break
        return result
    checkpoint()
    return job()
