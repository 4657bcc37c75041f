"""The memory that a process keeps between orders. One setting bounds all of it."""

import threading
from collections.abc import Hashable
from contextlib import AbstractContextManager, nullcontext

from cachetools import LRUCache

from ..forecasting.memo import Memo

# Parts of `cache_megabytes`. They are fixed, or work that is cheap to redo would push out the rest.
_STREAMS = 1 / 2
_KEPT_FITS = 3 / 8
# By default it holds the work on a year of about 150 hourly streams.
_SHARED_WORK = 1 / 8
# Orders on so many sets of times are recognised. Each costs a few numbers.
_KNOWN_GRIDS = 256


class Caches:
    """Shares out the budget.

    Attributes:
        stream_bytes: The room for streams as orders read them.
        kept_fit_bytes: The room for the fits that subscriptions update.
        memo: Work on the streams that orders on the same times share.
    """

    def __init__(self, megabytes: int) -> None:
        self.stream_bytes = int(megabytes * _STREAMS * 2**20)
        self.kept_fit_bytes = int(megabytes * _KEPT_FITS * 2**20)
        self.memo = Memo(megabytes * _SHARED_WORK)
        self._grids: LRUCache[Hashable, None] = LRUCache(_KNOWN_GRIDS)
        self._lock = threading.Lock()

    def sharing_work(self, grid: Hashable) -> AbstractContextManager[object]:
        """Put the memo in use for an order, if an earlier one had the same grid of times.

        Filling the memo takes time, which a lone order would not win back.
        """
        with self._lock:
            is_known = grid in self._grids
            self._grids[grid] = None
        return self.memo.in_use() if is_known else nullcontext()
