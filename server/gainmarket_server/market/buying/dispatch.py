"""When and where an order is evaluated.

An order that refits a model is slow work to the scheduler, so that a linear order never waits
behind one. Small linear orders are mostly Python, and in one process cannot overlap. So once they
arrive together, worker processes take them, each with its own connection and cache. They take the
orders of a long batch too, and single orders then stay in this process, so as not to queue there.
"""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from typing import TypeVar, cast

from loky import cpu_count

from ...forecasting.memo import Memo
from ...logs import describe, log
from ...runtime.compute import Compute
from ...runtime.pools import Processes, wait_for
from ...runtime.scheduler import Scheduler
from ...settings import Settings
from ...storage.database import Database
from ..context import Context
from ..rules import Rules
from .draft import Draft
from .evaluation import Bid, Evaluation, Evaluator
from .order_form import OrderForm
from .shortlisting import MOST_UNINDEXED

# In rows × streams. A worker cannot be interrupted, so it takes only orders that are soon over.
_SMALL_ORDER = 1_000_000
# Each worker costs a database connection and a stream cache of its own.
_MOST_WORKERS = 8
# The same for an order of a batch, which only other batches wait behind. It bounds the memory.
_SMALL_DRAFT = 4_000_000
# What any order costs before its first stream, in the same unit.
_CELLS_AN_ORDER = 150_000
# A batch with less work than this left is over before workers could start, which takes seconds.
_WORTH_STARTING_WORKERS = 12_000_000
# For each worker: enough to outlast a commit. More are wasted when the budget runs out.
_DRAFTS_AHEAD = 3
# A worker keeps its memo this long after a draft: the next of the batch comes far sooner.
_MEMO_SECONDS = 5
# With fewer orders at once, the trip to a worker costs more than the overlap saves.
_FEWEST_IN_A_CROWD = 3

_Result = TypeVar("_Result")

Work = Callable[[Context, Evaluator, Memo, Callable[[], None]], _Result]
"""An order's computation, given a checkpoint last. It must pickle, and never return `None`."""


class Dispatcher:
    """Evaluates each order when its turn comes, in this thread or in a worker process.

    Attributes:
        drafts_ahead: How many of a batch's orders the workers should have in hand.
    """

    def __init__(self, context: Context) -> None:
        cores = cpu_count()
        self._context = context
        self.evaluator = Evaluator(context)
        self.scheduler = Scheduler(cores)
        # An operator's own estimators may not pickle, and no linear order needs them.
        settings = context.settings.model_copy(update={"models": {}})
        url = context.database.url.render_as_string(hide_password=False)
        start = partial(_start_worker, settings, url, context.secret)
        self._workers = Processes(min(cores, _MOST_WORKERS), start)
        self.drafts_ahead = _DRAFTS_AHEAD * self._workers.size()
        self._offers = context.rules.offers
        self._drafts: set[Future[Draft]] = set()
        self._small_orders = 0
        self._lock = threading.Lock()

    def evaluate(
        self, bid: Bid, streams_on_sale: int, checkpoint: Callable[[], None]
    ) -> Evaluation:
        is_small = _is_portable(bid.form, streams_on_sale, _SMALL_ORDER)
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

    def start_draft(self, bid: Bid, streams_on_sale: int, orders_left: int) -> Future[Draft] | None:
        """Hand an order of a batch to a worker, if that suits it and the workers have started."""
        if not self._suits_workers(bid.form, streams_on_sale, orders_left):
            return None
        future = self._workers.submit(partial(_work_in_worker, partial(_draft, bid)))
        if future is not None:
            self._drafts.add(future)
            future.add_done_callback(self._drafts.discard)
        return future

    def draft_here(self, bid: Bid, memo: Memo, checkpoint: Callable[[], None]) -> Draft:
        with self.scheduler.turn(checkpoint, is_slow=bid.form.refits):
            return Draft.of(bid, self.evaluator, self._offers, memo, checkpoint)

    def run(
        self,
        work: Work[_Result],
        form: OrderForm,
        streams_on_sale: int,
        orders_left: int,
        memo: Memo,
        checkpoint: Callable[[], None],
    ) -> _Result:
        """In a worker if the order is one of a crowd, as a batch's is. Or here, with `memo`."""
        with self.scheduler.turn(checkpoint, is_slow=form.refits):
            is_crowd = orders_left >= _FEWEST_IN_A_CROWD
            if is_crowd and self._suits_workers(form, streams_on_sale, orders_left):
                future = self._workers.submit(partial(_work_in_worker, work))
                if future and (result := self.result(future, checkpoint)) is not None:
                    return cast(_Result, result)
            return work(self._context, self.evaluator, memo, checkpoint)

    def result(self, future: Future[_Result], checkpoint: Callable[[], None]) -> _Result | None:
        """What a worker made, or `None` if the work must be done here after all."""
        if not wait_for(future, self._workers, checkpoint):
            return None
        if error := future.exception():
            # A refusal comes again in this thread, and a worker's death does not.
            log.info("worker gave no evaluation; evaluating here", **describe(error))
            return None
        return future.result()

    def close(self) -> None:
        self._workers.close()
        self.evaluator.fitter.index.close()

    @contextmanager
    def _counted(self, is_small: bool) -> Iterator[None]:
        with self._lock:
            self._small_orders += is_small
        try:
            yield
        finally:
            with self._lock:
                self._small_orders -= is_small

    def _suits_workers(self, form: OrderForm, streams_on_sale: int, orders_left: int) -> bool:
        cells = form.rows * streams_on_sale
        if not _is_portable(form, streams_on_sale, _SMALL_DRAFT) or self._workers.size() < 2:
            return False
        is_long = orders_left * (cells + _CELLS_AN_ORDER) >= _WORTH_STARTING_WORKERS
        return (is_long or self._workers.is_started) and self._workers.warm_up()

    def _should_use_workers(self) -> bool:
        """Whether small orders overlap, and the workers have started. No order waits for that."""
        is_wanted = self._small_orders > 1 and not self._drafts
        return is_wanted and self._workers.size() > 1 and self._workers.warm_up()

    def _evaluate_elsewhere(self, bid: Bid, checkpoint: Callable[[], None]) -> Evaluation | None:
        future = self._workers.submit(partial(_evaluate_in_worker, bid))
        return None if future is None else self.result(future, checkpoint)


def _is_portable(form: OrderForm, streams_on_sale: int, most_cells: int) -> bool:
    """Whether a worker may take the order. In a large market, each would need its own index."""
    is_light = not form.refits and form.rows * streams_on_sale <= most_cells
    return is_light and streams_on_sale <= MOST_UNINDEXED


class _Worker:
    """What a worker process keeps between orders. It has one at a time."""

    def __init__(self, context: Context) -> None:
        self.evaluator = Evaluator(context)
        self._context = context
        self._memo = Memo()
        self._expiry = threading.Timer(_MEMO_SECONDS, self._forget)

    def run(self, work: Work[_Result]) -> _Result:
        self._expiry.cancel()
        try:
            return work(self._context, self.evaluator, self._memo, lambda: None)
        finally:
            self._expiry = threading.Timer(_MEMO_SECONDS, self._forget)
            self._expiry.daemon = True
            self._expiry.start()

    def _forget(self) -> None:
        self._memo = Memo()


# Set in each worker process, and never in the server's.
_worker: _Worker | None = None


def _start_worker(settings: Settings, url: str, secret: bytes) -> None:
    global _worker
    database = Database(url, migrate=False, timeout_seconds=settings.database_timeout_seconds)
    context = Context(settings, Rules.of(settings), database, secret, time.time, Compute(None))
    _worker = _Worker(context)
    # Or each full collection would walk through every imported library.
    gc.freeze()


def _evaluate_in_worker(bid: Bid) -> Evaluation:
    assert _worker is not None
    return _worker.evaluator.evaluate(bid, lambda: None)


def _work_in_worker(work: Work[_Result]) -> _Result:
    assert _worker is not None
    return _worker.run(work)


def _draft(
    bid: Bid, context: Context, evaluator: Evaluator, memo: Memo, checkpoint: Callable[[], None]
) -> Draft:
    return Draft.of(bid, evaluator, context.rules.offers, memo, checkpoint)
