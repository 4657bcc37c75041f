"""Writes one commit's values to one stream, and keeps its record: arrivals, changes and blur."""

import numpy as np

from gainmarket.shared.series import Series, Values

from ...alignment.timeline import HOUR
from ...storage import participation, records, streams
from ...storage.blur_scales import BlurScale
from ...storage.bulk import Writes
from ...storage.records import Arrival
from ...storage.streams import Changes, StreamInfo, Tail
from ..context import Context
from .blur_scale import ScaleKeeper

# For so long, a first upload that no order has met can be replaced as if it had never been sent.
_GRACE = HOUR
# A long stream is written a run at a time, so a run of so many changes stands for the whole.
_LONG_RUN = 10_000
# A change of unit replaces this part of a stream with a straight line in the old values, which is
# right to within this part of their standard deviation.
_CONVERTED_PART = 0.9
_CONVERSION_ERROR = 0.05
# A converted value this near to the line has only been rounded.
_ROUNDING = 1e-3


class StreamWriter:
    """Call `write` with each run of values, in time order, and then `finish`.

    It is given the stream's tail and scale, and its statements wait in `writes`. So the writers of
    many streams share a few statements, and a plain append runs none of its own.

    Attributes:
        before: The stream as the commit found it.
        stream: As the writes so far have left it.
        changes: What they changed, in all.
    """

    def __init__(
        self, context: Context, writes: Writes, tail: Tail, scale: BlurScale | None
    ) -> None:
        self._writes = writes
        self._tail = tail
        self._now = context.now()
        self._scale = ScaleKeeper(writes, tail.stream, scale, context.keyed_hash)
        self._first_appended: int | None = None
        self.before = tail.stream
        self.stream = tail.stream
        self.changes = Changes()

    def write(self, new: Series) -> Changes:
        stream = self.stream
        inside = int(new.times.searchsorted(stream.last_time, side="right")) if stream.size else 0
        if inside or stream is not self._tail.stream:
            changes = self._merge(new, inside)
        else:
            changes = self._append(new)
        self.changes += changes
        if inside < len(new):
            later = Series(new.times[inside:], new.values[inside:])
            self._scale.appended(self.stream, later)
            if self._first_appended is None:
                self._first_appended = int(later.times[0])
        return changes

    def finish(self) -> None:
        stream = self.stream
        self._scale.save()
        if self._first_appended is not None:
            span = self._first_appended, stream.last_time
            records.add_arrival(self._writes, Arrival(stream.id, stream.version, self._now, *span))

    def _append(self, new: Series) -> Changes:
        if self.stream is not self.before:
            # The run before goes to the database while this one is packed and measured.
            self._writes.start_flush()
        self._tail = streams.append(self._writes, self._tail, new)
        self.stream = self._tail.stream
        return Changes(added=len(new))

    def _merge(self, new: Series, inside: int) -> Changes:
        """Write values of which the first `inside` are no later than the stream's last."""
        before = self.stream
        self.stream, changes, old = streams.write(self._writes, before, new)
        rows = np.flatnonzero(old[:inside] != new.values[:inside])
        if len(rows):
            changed = Series(new.times[rows], new.values[rows])
            is_on_record = self._record_originals(before, changed, old[rows])
            # The originals may yet be sold, with as much blur as the values that replaced them.
            self._scale.changed(self.stream, changed, may_fall=not is_on_record)
        return changes

    def _record_originals(self, before: StreamInfo, changed: Series, old: Values) -> bool:
        """Keep what hindsight could have changed. Returns whether any of it is in the old unit."""
        connection = self._writes.flush()
        # History from before the stream's start is a first upload, and the future is not yet known.
        is_late = (changed.times > before.first_time) | ~np.isnan(old)
        is_late &= changed.times <= self._now
        # Hindsight has no reason to change the latest value, and a file that was wrong has.
        is_to_the_end = changed.times[-1] == before.last_time or len(changed) >= _LONG_RUN
        if is_to_the_end and (grace := self._upload_in_grace()):
            is_late &= (changed.times < grace.first_time) | (changed.times > grace.last_time)
        line = _conversion(old, changed.values, before.size)
        if line is not None:
            span = int(changed.times[0]), int(changed.times[-1])
            records.convert_originals(connection, before.id, *span, line)
            old = line(old)
            is_late &= ~(np.abs(old - changed.values) <= _ROUNDING * changed.values.std())
        replaced = Series(changed.times[is_late], old[is_late])
        records.add_originals(connection, before.id, replaced, self._now)
        return line is None and bool((~np.isnan(replaced.values)).any())

    def _upload_in_grace(self) -> Arrival | None:
        connection = self._writes.flush()
        arrival = records.sole_arrival(connection, self.stream.id)
        if arrival is None or self._now - arrival.arrived_at > _GRACE:
            return None
        return None if participation.has_met_an_order(connection, self.stream.id) else arrival


def _conversion(old: Values, new: Values, size: int) -> np.polynomial.Polynomial | None:
    """The line from the old values to the new, if this is a change of the stream's unit."""
    is_replaced = ~np.isnan(old)
    old = old[is_replaced]
    new = new[is_replaced]
    if len(old) < max(3, min(_CONVERTED_PART * size, _LONG_RUN)) or not np.ptp(old):
        return None
    line = np.polynomial.Polynomial.fit(old, new, 1)
    return line if np.std(line(old) - new) < _CONVERSION_ERROR * new.std() else None
