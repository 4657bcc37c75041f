"""What really happened. The market keeps no labels, so only the buyer can say."""

import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from gainmarket import InvalidInputError
from gainmarket.shared.outcomes import read_outcomes


class Outcomes:
    """Actual values by name, kept in memory and never sent.

    Args:
        path: A file of them, which is read again whenever it has changed.

    Attributes:
        problem: Why that file could not be read again, or else empty.
    """

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._series: dict[str, pd.Series[Any]] = {}
        self._for_nameless: set[str] = set()
        self._lock = threading.RLock()
        self._version = self._version_now()
        self.problem = ""
        if path:
            self.add(read_outcomes(path, field="actuals"))

    def add(self, series: Mapping[str, "pd.Series[Any]"], *, is_bought: bool = False) -> None:
        """Each extends and corrects what is known of its name.

        One that `is_bought` under that name says nothing of the orders that have none.
        """
        with self._lock:
            if not is_bought:
                self._for_nameless.update(series)
            for name, values in series.items():
                self._series[name] = _merged(self._series.get(name), values.dropna())

    def of(self, name: str) -> "pd.Series[Any] | None":
        """A lone series is also taken for that of the orders without a name."""
        with self._lock:
            self._follow_file()
            if not name and len(self._for_nameless) == 1:
                (name,) = self._for_nameless
            return self._series.get(name)

    def _follow_file(self) -> None:
        version = self._version_now()
        if self._path and version != self._version:
            self._version = version
            try:
                self.add(read_outcomes(self._path, field="actuals"))
                self.problem = ""
            except InvalidInputError as error:
                self.problem = f"The file of outcomes could not be read again. {error.message}"

    def _version_now(self) -> tuple[int, int] | None:
        try:
            status = self._path.stat() if self._path else None
        except OSError:
            return None
        return (status.st_mtime_ns, status.st_size) if status else None


def _merged(old: "pd.Series[Any] | None", new: "pd.Series[Any]") -> "pd.Series[Any]":
    if old is None or _kind(old) != _kind(new):
        return new
    merged: pd.Series[Any] = pd.concat([old[~old.index.isin(new.index)], new])
    return merged


def _kind(values: "pd.Series[Any]") -> tuple[str, bool]:
    """Series that differ in this cannot be one quantity on one index."""
    return str(pd.DatetimeIndex(values.index).tz), pd.api.types.is_numeric_dtype(values)
