"""When and where an order is computed.

An order that refits a model is slow work to the scheduler, so that a linear order never waits
behind one. Small linear orders are mostly Python, and in one process cannot overlap. So once they
arrive together, worker processes take them, each with its own connection and caches. They take a
long queue of orders too, and lone orders then stay in this process, so as not to wait behind it.
"""

import gc
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from loky import cpu_count

from ...forecasting.errors import RefitNeededError
from ...logs import describe, log
from ...runtime.blas import single_threaded_blas
from ...runtime.compute import Compute
from ...runtime.pools import Processes, wait_for
from ...runtime.scheduler import Scheduler
from ...settings import Settings
from ...storage import streams
from ...storage.database import Database
from ..context import Context
from ..rules import Rules, market_errors
from .order_form import OrderForm
from .quoter import Quoter
from .shortlisting import MOST_UNINDEXED

# Each worker costs a database connection and caches of its own.
_MOST_WORKERS = 8
# In rows × streams. A worker cannot be interrupted, so it takes only orders that are soon over.
_LARGEST_LONE_ORDER = 1_000_000
# The same for an order in a queue, which only other queues wait behind. It bounds the memory.
_LARGEST_QUEUED_ORDER = 4_000_000
# What any order costs before its first stream, in the same unit.
_CELLS_AN_ORDER = 150_000
# A queue with less work than this is over before workers could start, which takes seconds.
_WORTH_STARTING_WORKERS = 12_000_000
# With fewer orders at once, the trip to a worker costs more than the overlap saves.
_SHORTEST_QUEUE = 3

_Result = TypeVar("_Result")

Work = Callable[[Quoter, Callable[[], None]], _Result]
"""An order's computation, which is given a quoter and a checkpoint. It must pickle."""


@dataclass(frozen=True)
class Job(Generic[_Result]):
    """Work that a worker process has in `future`, or that is done here when its result is asked.

    Attributes:
        result: Waits for the result. It is given a checkpoint, which raises to give up.
    """

    result: Callable[[Callable[[], None]], _Result]
    future: Future[_Result] | None

    @classmethod
    def done(cls, result: _Result) -> "Job[_Result]":
        return cls(lambda _: result, None)


class Dispatcher:
    """Computes each order in a worker process, or in the caller's thread when its turn comes."""

    def __init__(self, context: Context, quoter: Quoter) -> None:
        cores = cpu_count()
        self._context = context
        self._quoter = quoter
        self._scheduler = Scheduler(cores)
        # An operator's own estimators may not pickle, and no linear order needs them.
        settings = context.settings.model_copy(update={"models": {}})
        url = context.database.url.render_as_string(hide_password=False)
        start = partial(_start_worker, settings, url, context.secret)
        self.workers = Processes(min(cores, _MOST_WORKERS), start)
        self._queued: set[Future[Any]] = set()
        self._lone: set[object] = set()

    def start(
        self, work: Work[_Result], form: OrderForm, *, queue: int = 1, is_slow: bool = False
    ) -> Job[_Result]:
        """Hand the work to a worker if that pays, and otherwise leave it for `Job.result`.

        Args:
            queue: How many such orders the caller has, this one included.
            is_slow: Whether it takes many fits, whatever the order's model.
        """
        is_slow = is_slow or form.model.refits
        is_queued = queue >= _SHORTEST_QUEUE
        future: Future[_Result] | None = None
        if not is_slow and self._suits_workers(form, queue):
            future = self.workers.submit(partial(_run_in_worker, work))
        if future and is_queued:
            self._queued.add(future)
            future.add_done_callback(self._queued.discard)

        def result(checkpoint: Callable[[], None]) -> _Result:
            if not (is_slow or is_queued):
                self._lone.add(work)
            try:
                if future and self._is_done(future, checkpoint):
                    return future.result()
                with self._scheduler.turn(checkpoint, is_slow=is_slow):
                    return _run(work, self._quoter, checkpoint)
            finally:
                self._lone.discard(work)
                if future:
                    future.cancel()

        return Job(result, future)

    def _suits_workers(self, form: OrderForm, queue: int) -> bool:
        """Whether workers should take the order, and have started. No order waits for that."""
        is_queued = queue >= _SHORTEST_QUEUE
        overlaps = bool(self._lone) and not self._queued
        if not (is_queued or overlaps) or self.workers.size() < 2:
            return False
        with self._context.database.read() as connection:
            count = streams.usage(connection).streams
        cells = form.rows * count
        # In a large market, each worker would need its own index.
        if count > MOST_UNINDEXED:
            return False
        if not is_queued:
            return cells <= _LARGEST_LONE_ORDER and self.workers.warm_up()
        is_long = queue * (cells + _CELLS_AN_ORDER) >= _WORTH_STARTING_WORKERS
        is_wanted = is_long or self.workers.is_started
        return cells <= _LARGEST_QUEUED_ORDER and is_wanted and self.workers.warm_up()

    def _is_done(self, future: Future[Any], checkpoint: Callable[[], None]) -> bool:
        """Wait for a worker. False if the work must be done here after all."""
        if not wait_for(future, self.workers, checkpoint):
            return False
        error = future.exception()
        if error and not isinstance(error, RefitNeededError):
            # A refusal comes again in this thread, and a worker's death does not.
            log.info("worker gave no result; computing here", **describe(error))
            return False
        return True


def _run(work: Work[_Result], quoter: Quoter, checkpoint: Callable[[], None]) -> _Result:
    with market_errors(), single_threaded_blas():
        return work(quoter, checkpoint)


# Set in each worker process, and never in the server's.
_workers_quoter: Quoter


def _start_worker(settings: Settings, url: str, secret: bytes) -> None:
    global _workers_quoter
    database = Database(url, migrate=False, timeout_seconds=settings.database_timeout_seconds)
    context = Context(settings, Rules.of(settings), database, secret, time.time, Compute(None))
    _workers_quoter = Quoter(context)
    # Or each full collection would walk through every imported library.
    gc.freeze()


def _run_in_worker(work: Work[_Result]) -> _Result:
    return _run(work, _workers_quoter, lambda: None)
