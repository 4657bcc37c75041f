"""Turns at the processor.

Orders that refit a model have a lane of their own, so that a linear order never waits behind one.
Small linear orders are mostly Python, and in one process cannot overlap. So once they arrive
together, helper processes take them, each with its own connection and cache.
"""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial

from loky import cpu_count

from ...logs import describe, log
from ...runtime.compute import Compute
from ...runtime.pools import Processes
from ...settings import Settings
from ...storage.database import Database
from ..context import Context
from ..rules import Rules
from .evaluation import Bid, Deal, Dealer
from .order_form import OrderForm

_CHECK_SECONDS = 0.1
# In rows × streams. A helper cannot be interrupted, so it takes only orders that are soon over.
_SMALL_ORDER = 1_000_000
_MOST_HELPERS = 8


class Lanes:
    def __init__(self, context: Context) -> None:
        self._dealer = Dealer(context)
        cores = cpu_count()
        # One more than the cores, so that the next order is on its way while a helper finishes.
        self._quick = threading.Semaphore(cores + 1)
        self._slow = threading.Semaphore(max(1, cores // 2))
        settings = context.settings.model_copy(update={"models": {}})
        url = context.database.url.render_as_string(hide_password=False)
        start = partial(_start_helper, settings, url, context.secret)
        self._helpers = Processes(min(cores, _MOST_HELPERS), start)
        self._small_orders = 0
        self._warm_up: Future[float] | None = None
        self._lock = threading.Lock()

    def deal(self, bid: Bid, streams: int, checkpoint: Callable[[], None]) -> Deal:
        """`streams` is how many are on sale."""
        is_small = not bid.form.refits and bid.form.rows * streams <= _SMALL_ORDER
        with self._counted(is_small), self._turn(bid.form, checkpoint):
            if is_small and self._helpers_are_due():
                try:
                    deal: Deal = self._helpers.submit(partial(_deal_in_helper, bid)).result()
                except Exception as error:
                    # A refusal comes again below, and a helper's death does not.
                    log.info("helper made no deal; dealing here", **describe(error))
                else:
                    return deal
            return self._dealer.deal(bid, checkpoint)

    def best_gain(
        self, account_id: int, form: OrderForm, checkpoint: Callable[[], None]
    ) -> tuple[float, str]:
        with self._turn(form, checkpoint):
            return self._dealer.best_gain(account_id, form, checkpoint)

    def close(self) -> None:
        self._helpers.close()

    @contextmanager
    def _turn(self, form: OrderForm, checkpoint: Callable[[], None]) -> Iterator[None]:
        lane = self._slow if form.refits else self._quick
        while not lane.acquire(timeout=_CHECK_SECONDS):
            checkpoint()
        try:
            checkpoint()
            yield
        finally:
            lane.release()

    @contextmanager
    def _counted(self, is_small: bool) -> Iterator[None]:
        with self._lock:
            self._small_orders += is_small
        try:
            yield
        finally:
            with self._lock:
                self._small_orders -= is_small

    def _helpers_are_due(self) -> bool:
        """Whether orders overlap, and the helpers have started. No order waits for that."""
        with self._lock:
            if self._small_orders < 2 or self._helpers.size() < 2:
                return False
            self._warm_up = self._warm_up or self._helpers.submit(time.time)
            return self._warm_up.done()


_helper: Dealer | None = None


def _start_helper(settings: Settings, url: str, secret: bytes) -> None:
    global _helper
    database = Database(url, migrate=False)
    _helper = Dealer(
        Context(settings, Rules.of(settings), database, secret, time.time, Compute(None))
    )


def _deal_in_helper(bid: Bid) -> Deal:
    assert _helper is not None
    return _helper.deal(bid, lambda: None)
