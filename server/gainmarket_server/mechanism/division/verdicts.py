"""What the search for copies has found, kept for later divisions on the very same values.

Orders that are placed in one day, or in one batch, mostly have the same streams.
"""

import hashlib
import threading
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from cachetools import LRUCache

from ...forecasting.arrays import Floats

# Each takes a few kilobytes, or about a megabyte for the most streams that a fit can have.
_KEPT_SEARCHES = 32

_lock = threading.Lock()
_searches: LRUCache[Hashable, dict[Hashable, Any]] = LRUCache(_KEPT_SEARCHES)


def verdicts_on(streams: Iterable[Floats]) -> dict[Hashable, Any]:
    """A mapping, at first empty, for results that depend on these values and on their key alone."""
    digests = tuple(hashlib.sha256(np.ascontiguousarray(each).data).digest() for each in streams)
    with _lock:
        return _searches.setdefault(digests, {})
