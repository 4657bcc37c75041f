"""Turns at the processor. Orders that refit a model have a lane of their own, so that however many
of them wait, a linear order never waits behind one.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

from joblib import cpu_count

from ..mechanism.ladder import needs_refits
from ..settings import Settings
from .order_form import OrderForm
from .rules import market_errors
from .seats import Seats
from .threads import single_threaded_blas

_CHECK_SECONDS = 0.1


class Lanes:
    def __init__(self, settings: Settings) -> None:
        self._seats = Seats(settings.max_open_orders, "an account may have {} orders in progress")
        self._quick = threading.Semaphore(max(2, cpu_count()))
        self._slow = threading.Semaphore(max(1, cpu_count() // 2))

    def admit(self, account_id: int) -> AbstractContextManager[None]:
        return self._seats.take(account_id)

    @contextmanager
    def compute(self, form: OrderForm, checkpoint: Callable[[], None]) -> Iterator[None]:
        lane = self._slow if needs_refits(form.model, form.metric) else self._quick
        while not lane.acquire(timeout=_CHECK_SECONDS):
            checkpoint()
        try:
            with market_errors(), single_threaded_blas():
                yield
        finally:
            lane.release()
