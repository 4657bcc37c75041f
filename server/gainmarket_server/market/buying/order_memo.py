"""Work on the streams that separate orders share, as those of one batch do."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from cachetools import LRUCache

from ...forecasting.memo import NO_MEMO, Memo
from .order_form import OrderForm

# Orders on so many sets of times are recognised. Each costs a few numbers.
_KNOWN_GRIDS = 256


class OrderMemo:
    """Lends one memo, to one order at a time.

    Filling a memo takes time, and a new hour makes all of it useless. So an order gets the memo
    only if an earlier one had the same times, and if its own work would fit there.
    """

    def __init__(self, megabytes: float) -> None:
        self._megabytes = megabytes
        self._memo = Memo(megabytes)
        self._is_worthwhile: LRUCache[tuple[int, ...], bool] = LRUCache(_KNOWN_GRIDS)
        self._in_use = threading.Lock()
        self._lock = threading.Lock()

    @contextmanager
    def lend(self, form: OrderForm) -> Iterator[Memo]:
        times = form.labels.times
        grid = len(times), int(times[0]), int(times[-1]), len(form.wanted), int(form.wanted[-1])
        with self._lock:
            is_worthwhile = self._is_worthwhile.get(grid, False)
            self._is_worthwhile.setdefault(grid, True)
        if not (is_worthwhile and self._in_use.acquire(blocking=False)):
            yield NO_MEMO
            return
        try:
            yield self._memo
        finally:
            has_fitted = self._memo.end_job()
            if not has_fitted:
                self._memo = Memo(self._megabytes)
            self._in_use.release()
            with self._lock:
                self._is_worthwhile[grid] = has_fitted
