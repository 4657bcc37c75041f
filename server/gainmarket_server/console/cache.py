"""Keeps pages quick, and the market unburdened, however long its lists are."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

_Value = TypeVar("_Value")

# In seconds. A read that is no slower is made for every page, which is then exactly up to date.
_QUICK_SECONDS = 0.3
# A slower one rests for this many times its length: fresher pages against load on the market.
_REST = 10
# A history's latest rows, which every page reads. More are slower, but need catching up less often.
_LATEST_ROWS = 100
# The most that a history keeps, at some 500 bytes a row.
_MOST_ROWS = 200_000
# In seconds: how long a page waits for a history's older rows before it does without them.
_PATIENCE = 1


class Cached(Generic[_Value]):
    """The result of a read. If that is slow, pages get the last result while it is read anew.

    Args:
        least_age: The seconds for which a result is kept, however quick the read.
    """

    def __init__(self, read: Callable[[], _Value], least_age: float = 0) -> None:
        self._read = read
        self._least_age = least_age
        self._lock = threading.Lock()
        self._reading: Future[_Value] | None = None
        self._last: Future[_Value] | None = None
        self._is_slow = False
        self._due = -math.inf

    def get(self) -> _Value:
        return self._current().result()

    def get_within(self, seconds: float) -> _Value | None:
        current = self._current()
        return current.result() if wait([current], seconds).done else None

    def forget(self) -> None:
        """After a change, which a read that has already begun might miss."""
        with self._lock:
            self._reading = None
            self._last = None

    def _current(self) -> Future[_Value]:
        with self._lock:
            if self._reading is None and (self._last is None or time.monotonic() >= self._due):
                self._reading = Future()
                threading.Thread(target=self._fill, args=[self._reading], daemon=True).start()
            current = self._last if self._is_slow else None
            current = current or self._reading or self._last
        assert current is not None
        return current

    def _fill(self, reading: Future[_Value]) -> None:
        started = time.monotonic()
        try:
            value = self._read()
        except Exception as error:
            self._finish(reading, None, started)
            reading.set_exception(error)
        else:
            self._finish(reading, reading, started)
            reading.set_result(value)

    def _finish(self, reading: Future[_Value], last: Future[_Value] | None, started: float) -> None:
        now = time.monotonic()
        with self._lock:
            if self._reading is reading:
                self._reading = None
                self._last = last
                self._is_slow = now - started > _QUICK_SECONDS
                self._due = now + max(self._least_age, _REST * (now - started) * self._is_slow)


@dataclass(frozen=True)
class Rows:
    """A history's rows, oldest first. Older ones may be still on their way, or too many to keep."""

    frame: pd.DataFrame
    is_loading: bool = False

    @property
    def is_cut(self) -> bool:
        return len(self.frame) >= _MOST_ROWS


class History:
    """A list that grows at its end, of which a page fetches only what is new.

    Args:
        latest: Fetches so many of the latest rows.
        key: The columns that identify a row.
        recheck_seconds: How often to read it all again, for changes to older rows.
    """

    def __init__(
        self, latest: Callable[[int], pd.DataFrame], key: Sequence[str], recheck_seconds: float
    ) -> None:
        self._latest = latest
        self._key = key
        self._whole = Cached(lambda: latest(_MOST_ROWS), recheck_seconds)
        self._lock = threading.Lock()
        self._base: pd.DataFrame | None = None
        self._rows = pd.DataFrame()

    def read(self) -> Rows:
        latest = self._latest(_LATEST_ROWS)
        if len(latest) < _LATEST_ROWS:
            return Rows(latest)
        whole = self._whole.get_within(_PATIENCE)
        if whole is None:
            return Rows(latest, is_loading=True)
        with self._lock:
            known = self._rows if whole is self._base else whole
            self._rows = self._caught_up(known, latest).tail(_MOST_ROWS)
            self._base = whole
            return Rows(self._rows)

    def whole(self) -> pd.DataFrame:
        """As `read`, however long the older rows take."""
        while (rows := self.read()).is_loading:
            self._whole.get()
        return rows.frame

    def forget(self) -> None:
        self._whole.forget()

    def _caught_up(self, known: pd.DataFrame, latest: pd.DataFrame) -> pd.DataFrame:
        """Reaches further and further back, until the fetched rows meet the known ones."""
        count = _LATEST_ROWS
        while len(latest) == count < _MOST_ROWS:
            is_first = np.all([known[name] == latest[name].iloc[0] for name in self._key], axis=0)
            if is_first.any():
                return pd.concat([known.iloc[: is_first.argmax()], latest], ignore_index=True)
            count = min(4 * count, _MOST_ROWS)
            latest = self._latest(count)
        return latest
