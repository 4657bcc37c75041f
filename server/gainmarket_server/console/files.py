"""Files that were dropped on the page, and how the SDK's reader reads them."""

import secrets
import tempfile
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd
from flask import redirect, request, url_for

from gainmarket import InvalidInputError, NotFoundError
from gainmarket.shared.many_series import ManySeries
from gainmarket.shared.tables import Reading

from ..reports.charts import Chart, Line, line_chart
from .reader_options import OPTIONS, Option, named_in, parsed

LARGEST_FILE = 256 << 20
"""In bytes. The reader holds a file in memory, several times over."""

# Enough for a few open tabs. Each takes room on the disk until the console stops.
_MOST_FILES = 8
# A preview lists so many series, and draws so many values of the first.
_MOST_LISTED = 50
_MOST_DRAWN = 400

Reader = Callable[..., tuple[ManySeries, Reading]]


@dataclass(frozen=True)
class Preview:
    """A file as it was read with the options `typed`, or the `error` that stopped that."""

    filename: str
    typed: Mapping[str, str]
    series: ManySeries = field(default_factory=dict)
    account: Reading | None = None
    error: InvalidInputError | None = None

    @property
    def zone(self) -> Any:
        zones = (pd.DatetimeIndex(its.index).tz for its in readable(self.series).values())
        return next(zones, None)

    def asked(self) -> dict[str, Option]:
        """The options to put in plain view: those in use, and those that the reader asks for."""
        errors = [its for its in (self.error, *self.series.values()) if isinstance(its, Exception)]
        messages = [*map(str, errors), *(self.account.doubts if self.account else ())]
        names = {"timezone", *self.typed, *named_in(messages)}
        names |= {getattr(error, "field", "") for error in errors}
        return {name: option for name, option in OPTIONS.items() if name in names}

    def rows(self) -> list[dict[str, Any]]:
        listed = islice(self.series.items(), _MOST_LISTED)
        return [{"name": name, "problem": "", **_summary(its)} for name, its in listed]

    def chart(self) -> Chart | None:
        for name, values in readable(self.series).items():
            if values.dtype == float and values.count():
                drawn = values.loc[: values.last_valid_index()].tail(_MOST_DRAWN).tz_localize(None)
                return line_chart(f"The latest of “{name}”", [Line("", "main", drawn)])
        return None


class DroppedFiles:
    """Keeps the latest few in a private folder. Their options are in the page's address."""

    def __init__(self, timezone: str | None) -> None:
        self._defaults = {"timezone": timezone} if timezone else {}
        self._folder = tempfile.TemporaryDirectory(prefix="gainmarket-", ignore_cleanup_errors=True)
        self._names: dict[str, str] = {}
        self._lock = threading.Lock()
        self._latest: tuple[str, Preview] | None = None

    def receive(self) -> Any:
        """Store the file in the request, and lead to its page."""
        file = request.files.get("file")
        if file is None or not file.filename:
            raise InvalidInputError("No file was chosen. Choose one, or drop it.", field="file")
        file_id = secrets.token_hex(8)
        file.save(self._path(file_id))
        with self._lock:
            self._names[file_id] = file.filename
            for oldest in list(self._names)[:-_MOST_FILES]:
                del self._names[oldest]
                self._path(oldest).unlink()
        return redirect(url_for("file", file_id=file_id, **self._defaults), 303)  # type: ignore[arg-type]

    def preview(self, file_id: str, reader: Reader) -> Preview:
        typed = {name: request.args[name] for name in OPTIONS if request.args.get(name)}
        with self._lock:
            if file_id not in self._names:
                raise NotFoundError("The console no longer has this file. Drop it again.")
            if not self._latest or (self._latest[0], self._latest[1].typed) != (file_id, typed):
                self._latest = (file_id, self._read(file_id, typed, reader))
            return self._latest[1]

    def close(self) -> None:
        self._folder.cleanup()

    def _read(self, file_id: str, typed: Mapping[str, str], reader: Reader) -> Preview:
        filename = self._names[file_id]
        try:
            return Preview(filename, typed, *reader(self._path(file_id), **parsed(typed)))
        except InvalidInputError as error:
            return Preview(filename, typed, error=error)

    def _path(self, file_id: str) -> Path:
        # The reader tells a format by its content, so the sender's name is never part of a path.
        return Path(self._folder.name, file_id)


def readable(series: ManySeries) -> dict[str, "pd.Series[Any]"]:
    return {name: its for name, its in series.items() if isinstance(its, pd.Series)}


def _summary(series: "pd.Series[Any] | InvalidInputError") -> dict[str, Any]:
    if isinstance(series, InvalidInputError):
        return {"problem": series.message}
    values = series.dropna()
    if values.empty:
        return {"problem": "It has no values."}
    return {
        "count": values.index.nunique(),
        "start": values.index[0],
        "end": values.index[-1],
        "first": _spelt(values.iloc[0]),
        "last": _spelt(values.iloc[-1]),
    }


def _spelt(value: object) -> str:
    """In full and without grouping, so that a misread decimal mark shows."""
    return f"{value:.12g}" if isinstance(value, float) else str(value)
