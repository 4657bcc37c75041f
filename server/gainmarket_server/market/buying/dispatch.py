"""When and where an order is evaluated.

An order that refits a model is slow work to the scheduler, so that a linear order never waits
behind one. Small linear orders are mostly Python, and in one process cannot overlap. So once they
arrive together, worker processes take them, each with its own connection and cache.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from loky import cpu_count

from ...logs import describe, log
from ...runtime.compute import Compute
from ...runtime.pools import Processes, wait_for
from ...runtime.scheduler import Scheduler
from ...settings import Settings
from ...storage.database import Database
from ..context import Context
from ..rules import Rules
from .evaluation import Bid, Evaluation, Evaluator
from .order_form import OrderForm

# In rows × streams. A worker cannot be interrupted, so it takes only orders that are soon over.
_SMALL_ORDER = 1_000_000
# Each worker costs a database connection and a stream cache of its own.
_MOST_WORKERS = 8


class Dispatcher:
    """Evaluates each order when its turn comes, in this thread or in a worker process."""

    def __init__(self, context: Context) -> None:
        cores = cpu_count()
        self.evaluator = Evaluator(context)
        self.scheduler = Scheduler(cores)
        # An operator's own estimators may not pickle, and no linear order needs them.
        settings = context.settings.model_copy(update={"models": {}})
        url = context.database.url.render_as_string(hide_password=False)
        start = partial(_start_worker, settings, url, context.secret)
        self._workers = Processes(min(cores, _MOST_WORKERS), start)
        self._small_orders = 0
        self._lock = threading.Lock()

    def evaluate(
        self, bid: Bid, streams_on_sale: int, checkpoint: Callable[[], None]
    ) -> Evaluation:
        is_small = not bid.form.refits and bid.form.rows * streams_on_sale <= _SMALL_ORDER
        with self._counted(is_small), self.scheduler.turn(checkpoint, is_slow=bid.form.refits):
            if is_small and self._should_use_workers():
                evaluation = self._evaluate_elsewhere(bid, checkpoint)
                if evaluation is not None:
                    return evaluation
            return self.evaluator.evaluate(bid, checkpoint)

    def best_gain(
        self, account_id: int, form: OrderForm, offer: int, checkpoint: Callable[[], None]
    ) -> tuple[float, str]:
        with self.scheduler.turn(checkpoint, is_slow=form.refits):
            return self.evaluator.best_gain(account_id, form, offer, checkpoint)

    def close(self) -> None:
        self._workers.close()

    @contextmanager
    def _counted(self, is_small: bool) -> Iterator[None]:
        with self._lock:
            self._small_orders += is_small
        try:
            yield
        finally:
            with self._lock:
                self._small_orders -= is_small

    def _should_use_workers(self) -> bool:
        """Whether small orders overlap, and the workers have started. No order waits for that."""
        return self._small_orders > 1 and self._workers.size() > 1 and self._workers.warm_up()

    def _evaluate_elsewhere(self, bid: Bid, checkpoint: Callable[[], None]) -> Evaluation | None:
        future = self._workers.submit(partial(_evaluate_in_worker, bid))
        if future is None or not wait_for(future, self._workers, checkpoint):
            return None
        if error := future.exception():
            # A refusal comes again in this thread, and a worker's death does not.
            log.info("worker gave no evaluation; evaluating here", **describe(error))
            return None
        evaluation: Evaluation = future.result()
        return evaluation


# Set in each worker process, and never in the server's.
_worker_evaluator: Evaluator | None = None


def _start_worker(settings: Settings, url: str, secret: bytes) -> None:
    global _worker_evaluator
    database = Database(url, migrate=False, timeout_seconds=settings.database_timeout_seconds)
    context = Context(settings, Rules.of(settings), database, secret, time.time, Compute(None))
    _worker_evaluator = Evaluator(context)


def _evaluate_in_worker(bid: Bid) -> Evaluation:
    assert _worker_evaluator is not None
    return _worker_evaluator.evaluate(bid, lambda: None)
