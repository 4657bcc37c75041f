"""A seller's streams: uploads, listing, withdrawal and earnings."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

import numpy as np
from sqlalchemy import Connection

from gainmarket._series import Series, Times, Values, check_name, show_time, tidy
from gainmarket.errors import InvalidInputError, LimitError, NotFoundError, UnavailableError

from ..settings import Settings
from ..storage import divisions, streams
from ..storage.divisions import OrderEarnings, StreamEarnings
from ..storage.paging import Cursor, Page
from ..storage.requests import Answer
from ..storage.streams import Changes, StreamInfo
from .context import Caller, Context

_SPOOL_IN_MEMORY = 4 << 20
_MOST_PIECES = 200_000


class Batch:
    """Checked chunks that wait for their commit, on disk once they are large.

    Waiting outside the database means that a slow client never holds its write lock.
    """

    def __init__(self, settings: Settings, spool: IO[bytes]) -> None:
        self._settings, self._spool = settings, spool
        self._hash = hashlib.sha256()
        self._pieces: list[tuple[str, int]] = []
        self._latest: dict[str, tuple[int, float]] = {}
        self._size = 0

    @property
    def fingerprint(self) -> str:
        return self._hash.hexdigest()

    def add(self, name: str, times: Times, values: Values) -> None:
        series = tidy(times, values, field="data", column=check_name(name, field="data"))
        if len(series) and name in self._latest:
            series = _after(self._latest[name], series, name)
        if not len(series):
            return
        self._latest[name] = (int(series.times[-1]), float(series.values[-1]))
        self._size += len(series)
        self._pieces.append((name, len(series)))
        if self._size > self._settings.max_upload_values or len(self._pieces) > _MOST_PIECES:
            raise LimitError(
                f"one commit holds at most {self._settings.max_upload_values:,} values, in "
                f"{_MOST_PIECES:,} columns of chunks; send it as several frames",
                field="data",
            )
        self._hash.update(repr(self._pieces[-1]).encode())
        with _disk_errors():
            for array in (series.times, series.values):
                self._hash.update(array.data)
                self._spool.write(array.data)

    def pieces(self) -> Iterator[tuple[str, Series]]:
        with _disk_errors():
            self._spool.seek(0)
        for name, size in self._pieces:
            times, values = np.frombuffer(self._spool.read(16 * size), np.int64).reshape(2, size)
            yield name, Series(times, values.view(np.float64))


class Ingest:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database

    @contextmanager
    def batch(self) -> Iterator[Batch]:
        settings = self._context.settings
        spool = tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY, dir=str(settings.data_dir))  # noqa: SIM115
        try:
            yield Batch(settings, spool)
        finally:
            # Closing flushes, which on a full disk would hide the error that matters.
            with suppress(OSError):
                spool.close()

    def commit(self, caller: Caller, request_id: str, batch: Batch) -> Changes:
        account_id, settings = caller.account_id, self._context.settings

        def act(connection: Connection) -> Answer:
            count, size = streams.usage(connection, account_id)
            touched: dict[str, StreamInfo] = {}
            total = Changes()
            for name, series in batch.pieces():
                stream = touched.get(name) or streams.find(connection, account_id, name)
                stream = stream or streams.add(connection, account_id, name)
                count += not stream.size
                touched[name], changes = streams.write(connection, stream, series)
                total += changes
                if (not stream.size and count > settings.max_streams) or (
                    changes.added and size + total.added > settings.max_stored_values
                ):
                    raise LimitError(
                        f"an account may keep {settings.max_streams:,} streams and "
                        f"{settings.max_stored_values:,} values; withdraw some streams first",
                        field="data",
                    )
            return vars(total)

        request = caller.request(request_id, "upload", batch.fingerprint)
        return Changes(**self._context.once(request, act, scope=account_id))

    def withdraw(self, caller: Caller, request_id: str, name: str) -> None:
        def act(connection: Connection) -> Answer:
            stream = streams.find(connection, caller.account_id, check_name(name, field="name"))
            if stream is None or not stream.size:
                raise NotFoundError(
                    f"you have no stream {name!r} on sale; list your streams", field="name"
                )
            streams.withdraw(connection, stream)
            return {}

        request = caller.request(request_id, "withdraw stream", name)
        self._context.once(request, act, scope=caller.account_id)

    def streams(self, caller: Caller, cursor: Cursor) -> Page[StreamInfo]:
        with self._database.read() as connection:
            return streams.page(connection, caller.account_id, cursor)

    def earnings_by_stream(self, caller: Caller, cursor: Cursor) -> Page[StreamEarnings]:
        with self._database.read() as connection:
            return divisions.earnings_by_stream(connection, caller.account_id, cursor)

    def earnings_by_order(self, caller: Caller, cursor: Cursor) -> Page[OrderEarnings]:
        with self._database.read() as connection:
            return divisions.earnings_by_order(connection, caller.account_id, cursor)


def _after(latest: tuple[int, float], series: Series, name: str) -> Series:
    """What a chunk adds to the earlier ones. Only their last value is at hand to compare with."""
    time, value = latest
    if series.times[0] > time:
        return series
    if series.times[0] < time:
        problem = f"goes back to {show_time(series.times[0])}; send its chunks in time order"
    elif series.values[0] != value:
        problem = f"has conflicting values at {show_time(time)}; keep one value for each timestamp"
    else:
        return Series(series.times[1:], series.values[1:])
    raise InvalidInputError(f"column {name!r} {problem}", field="data")


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UnavailableError(
            "the market's disk is full or failing; try again once its operator has made room"
        ) from error
