"""Keeps the scale of each stream's blur in step with its values."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from gainmarket.shared.series import Series

from ...alignment.error_scale import MEASURED_VALUES, MOST_MEASURED_VALUES, ErrorScale
from ...storage import blur_scales, streams
from ...storage.blur_scales import BlurScale
from ...storage.bulk import Writes
from ...storage.streams import StreamInfo

# The error is measured again after so many new or changed values. Each time costs a feed about as
# much as one more value does.
_VALUES_BETWEEN_MEASURES = 32
# Up to this size a measure is too rough to keep, and each write measures the whole stream anew.
_YOUNG_SIZE = 64
# A stream is known again by so many of its first values, if at least half of them are distinct.
_ORIGIN_VALUES = 32

_KeyedHash = Callable[..., bytes]


def scales_of(connection: Connection, some: Sequence[StreamInfo]) -> dict[int, BlurScale]:
    """By id. One stored before there was blur is measured as it stands, until its next write."""
    saved = blur_scales.find_all(connection, [stream.id for stream in some])
    return {s.id: saved.get(s.id) or _measured_as_it_stands(connection, s) for s in some}


def _measured_as_it_stands(connection: Connection, stream: StreamInfo) -> BlurScale:
    latest = streams.read_latest(connection, stream.id, stream.last_time, MOST_MEASURED_VALUES)
    return BlurScale(stream.id, stream.size, None, [], **vars(ErrorScale.of(latest)))


class ScaleKeeper:
    """One stream's scale through one commit. Make it before the first write, and `save` after.

    `saved` is the stream's stored scale, if it has one.
    """

    def __init__(
        self, writes: Writes, stream: StreamInfo, saved: BlurScale | None, keyed_hash: _KeyedHash
    ) -> None:
        self._writes = writes
        self._keyed_hash = keyed_hash
        self._saved = saved
        self._record = saved
        if self._record is None and stream.size:
            self._record = _measured_as_it_stands(writes.flush(), stream)

    def appended(self, stream: StreamInfo, new: Series) -> None:
        """`stream` is as the write left it, and `new` holds the values that now end it."""
        is_whole = len(new) == stream.size
        record = self._record = self._record or self._first_record(stream, new)
        is_young = stream.size <= _YOUNG_SIZE
        is_due = stream.size >= record.measured_size + _VALUES_BETWEEN_MEASURES
        # A stream that has never moved has no blur, and must get some with its first move.
        if is_whole or is_young or is_due or not record.errors[-1].any():
            series = new if is_whole else self._with_earlier(stream, new)
            since = stream.first_time if is_young else int(new.times[0])
            self._remeasure(series, since, is_latest=True, may_fall=True)
            self._record = replace(self._record, measured_size=stream.size)

    def changed(self, stream: StreamInfo, changed: Series, *, may_fall: bool) -> None:
        """`changed` holds values that replaced others, or were added before the stream's end."""
        if len(changed) >= _VALUES_BETWEEN_MEASURES or stream.size <= _YOUNG_SIZE:
            first = int(changed.times[0])
            last = int(changed.times[-1])
            series = self._with_earlier(
                stream, streams.read(self._writes.flush(), stream.id, first, last)
            )
            self._remeasure(series, first, is_latest=last == stream.last_time, may_fall=may_fall)

    def save(self) -> None:
        if self._record is not None and self._record is not self._saved:
            blur_scales.save(self._writes, self._record)

    def _remeasure(self, series: Series, since: int, *, is_latest: bool, may_fall: bool) -> None:
        assert self._record is not None
        scale = ErrorScale(self._record.starts, self._record.errors)
        scale = scale.remeasured(series, since, is_latest=is_latest, may_fall=may_fall)
        self._record = replace(self._record, starts=scale.starts, errors=scale.errors)

    def _with_earlier(self, stream: StreamInfo, series: Series) -> Series:
        if len(series) >= MEASURED_VALUES:
            return series
        before = int(series.times[0]) - 1
        earlier = streams.read_latest(self._writes.flush(), stream.id, before, MEASURED_VALUES)
        return Series.joined([earlier, series])

    def _first_record(self, stream: StreamInfo, new: Series) -> BlurScale:
        """Data that the account has listed before, under another name, keeps the noise it had."""
        origin = self._origin(stream, new)
        connection = self._writes.flush()
        twin = None if origin is None else blur_scales.newest_of_origin(connection, origin)
        if twin is not None:
            earlier = streams.by_id(connection, twin.stream_id)
            if not earlier.size or self._agrees(earlier, new):
                # Only so far: were the two to part later, shared noise would expose the difference.
                borrowed = [*twin.borrowed_keys, [earlier.last_time, earlier.id]]
                return replace(twin, stream_id=stream.id, borrowed_keys=borrowed)
        return BlurScale(stream.id, 0, origin, [], **vars(ErrorScale()))

    def _origin(self, stream: StreamInfo, new: Series) -> bytes | None:
        values = new.values[:_ORIGIN_VALUES]
        if 2 * len(np.unique(values)) < _ORIGIN_VALUES:
            return None
        start = new.times[:_ORIGIN_VALUES].tobytes() + values.tobytes()
        return self._keyed_hash("origin", stream.account_id, start.hex())

    def _agrees(self, earlier: StreamInfo, new: Series) -> bool:
        first = int(new.times[0])
        last = min(int(new.times[-1]), earlier.last_time)
        stored = streams.read(self._writes.flush(), earlier.id, first, last)
        return np.array_equal(stored.values, new.between(first, last).values)
