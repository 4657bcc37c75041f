"""Checked chunks of an upload that wait for their commit, on disk once they are large.

Waiting outside the database means that a slow client never holds its write lock.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from gainmarket.errors import InvalidInputError, LimitError
from gainmarket.shared.series import Series, Times, Values, check_name, show_time, tidy

from ...settings import Settings
from ...storage.packing import Block, decode, encode
from .spool import Spool

# Longer runs mean fewer statements, and more memory while the write lock is held.
_RUN_BYTES = 1 << 20
# The list of pieces stays in memory, so tiny chunks need a limit of their own.
_MOST_PIECES = 200_000


class _Piece(NamedTuple):
    """Where one column of one chunk lies in the spool. Its values are part of the fingerprint."""

    first_time: int
    last_time: int
    last_value: float
    offset: int
    time_bytes: int
    data_bytes: int


class Batch:
    """All that a seller has sent since its last commit."""

    def __init__(self, settings: Settings) -> None:
        self._most_values = settings.max_upload_values
        self._spool = Spool(settings.data_dir)
        self._pieces: dict[str, list[_Piece]] = {}
        self.value_count = 0
        self._piece_count = 0

    @property
    def names(self) -> Collection[str]:
        """Of the streams that it has values for."""
        return self._pieces.keys()

    def add(self, name: str, times: Times, values: Values) -> None:
        series = tidy(times, values, field="data", column=check_name(name, field="data"))
        if len(series) and name in self._pieces:
            series = _after(self._pieces[name][-1], series, name)
        if not len(series):
            return
        self.value_count += len(series)
        self._piece_count += 1
        if self.value_count > self._most_values or self._piece_count > _MOST_PIECES:
            raise LimitError(
                f"One commit holds at most {self._most_values:,} values, in {_MOST_PIECES:,} "
                "columns of chunks. Split the data into several tables, and upload those.",
                field="data",
            )
        first, last, packed_times, data = encode(series)
        packed_times = packed_times or b""
        piece = _Piece(
            first_time=first,
            last_time=last,
            last_value=float(series.values[-1]),
            offset=self._spool.size,
            time_bytes=len(packed_times),
            data_bytes=len(data),
        )
        self._pieces.setdefault(name, []).append(piece)
        self._spool.add(repr((name, *piece)).encode(), packed_times + data)

    def finish(self) -> str:
        """Call it after the last `add`. Returns a fingerprint of all that was added."""
        return self._spool.finish()

    def first_time(self, name: str) -> int:
        return self._pieces[name][0].first_time

    def runs(self, name: str) -> Iterator[Series]:
        """A stream's values, in runs that are worth a trip to the database."""
        pieces = self._pieces[name]
        run: list[Block] = []
        size = 0
        for piece in pieces:
            times = self._spool.read(piece.offset, piece.time_bytes) if piece.time_bytes else None
            data = self._spool.read(piece.offset + piece.time_bytes, piece.data_bytes)
            run.append(Block(piece.first_time, piece.last_time, times, data))
            size += len(data)
            if size >= _RUN_BYTES or piece is pieces[-1]:
                yield decode(run)
                run = []
                size = 0

    def close(self) -> None:
        self._spool.close()


def _after(latest: _Piece, series: Series, name: str) -> Series:
    """What a chunk adds to the earlier ones. Only their last value is at hand to compare with."""
    time = latest.last_time
    if series.times[0] > time:
        return series
    if series.times[0] < time:
        problem = f"goes back to {show_time(series.times[0])}. Send its chunks in time order."
    elif series.values[0] != latest.last_value:
        problem = f"has conflicting values at {show_time(time)}. Keep one value for each time."
    else:
        return Series(series.times[1:], series.values[1:])
    raise InvalidInputError(f"Column {name!r} {problem}", field="data")
