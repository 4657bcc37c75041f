"""Writes one commit's values to one stream, and keeps its record: arrivals, changes and blur."""

from functools import cached_property

import numpy as np

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import Series, Values, show_time

from ...alignment.timeline import HOUR
from ...forecasting.arrays import Flags
from ...storage import arrivals, participation, revisions, streams
from ...storage.arrivals import Arrival
from ...storage.blur_scales import BlurScale
from ...storage.bulk import Writes
from ...storage.revisions import Revision
from ...storage.streams import Changes, Span, StreamInfo, Tail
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
# Where no clock can tell, a commit that replaces more than so many values is no reissue.
_LONGEST_ISSUE = 1024
# A seller's clock may be so far ahead of the market's.
_CLOCK_ERROR = HOUR


class StreamWriter:
    """Call `write` with each run of values, in time order, and then `finish`.

    It is given the stream's tail and scale, and its statements wait in `writes`. So the writers of
    many streams share a few statements, and a plain append runs none of its own.

    Args:
        issued_at: When the seller says that the values became known.

    Attributes:
        before: The stream as the commit found it.
        stream: As the writes so far have left it.
        changes: What they changed, in all.
        reissued: How many of the values that they replaced were earlier issues of a forecast.
    """

    def __init__(
        self,
        context: Context,
        writes: Writes,
        tail: Tail,
        scale: BlurScale | None,
        issued_at: int | None,
    ) -> None:
        self._writes = writes
        self._tail = tail
        self._now = context.now()
        self._scale = ScaleKeeper(writes, tail.stream, scale, context.keyed_hash)
        self.before = tail.stream
        self.stream = tail.stream
        self.changes = Changes()
        self.reissued = 0
        self._backdated = 0 if issued_at is None else self._backdating(issued_at)

    def write(self, new: Series) -> Changes:
        if self._backdated and self._is_on_the_clock(new):
            self._backdated = 0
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
        return changes

    def finish(self) -> None:
        stream = self.stream
        self._scale.save()
        if stream.version != self.before.version:
            span = stream.first_time, stream.last_time
            arrival = Arrival(stream.version, self._now, self._backdated, *span)
            arrivals.add(self._writes, stream.id, arrival)

    @cached_property
    def _first_arrival(self) -> Arrival | None:
        return arrivals.first(self._writes.flush(), self.stream.id)

    @property
    def _listed_at(self) -> int:
        return self._first_arrival.arrived_at if self._first_arrival else self._now

    def _backdating(self, issued_at: int) -> int:
        """The seller's word is taken only for a time before the market had the stream."""
        if issued_at > self._now + _CLOCK_ERROR:
            raise InvalidInputError(
                f"The issue time {show_time(issued_at)} is still to come: it is now "
                f"{show_time(self._now)}. Give the time when the values became known, in its zone.",
                field="issued_at",
            )
        latest = arrivals.latest(self._writes.flush(), self.stream.id)
        if latest and latest.backdated and issued_at < latest.arrived_at - latest.backdated:
            raise InvalidInputError(
                f"The stream {self.stream.name!r} already has an issue of "
                f"{show_time(latest.arrived_at - latest.backdated)}, and this one, of "
                f"{show_time(issued_at)}, is older. Send only later issues, or withdraw the stream "
                "and upload them all, oldest first.",
                field="issued_at",
            )
        return self._now - issued_at if issued_at < self._listed_at else 0

    def _is_on_the_clock(self, new: Series) -> bool:
        """Whether some are for times at which the market has the stream, and so knows better.

        The last issues of an archive that is still being loaded reach past now.
        """
        is_loading = self._now - self._listed_at <= _GRACE
        last = self._now if is_loading else int(new.times[-1])
        return len(new.between(self._listed_at + 1, last)) > 0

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
            is_reissue = changed.times > self._now
            if self._backdated or _has_form_of_issue(before, new, inside, len(rows)):
                is_reissue |= changed.times <= self._listed_at
            self.reissued += int(np.count_nonzero(is_reissue & ~np.isnan(old[rows])))
            needs_blur = self._record(before, changed, old[rows], is_reissue)
            # What was replaced may yet be sold, with as much blur as the values that replaced it.
            self._scale.changed(self.stream, changed, may_fall=not needs_blur)
        return changes

    def _record(self, before: StreamInfo, changed: Series, old: Values, is_reissue: Flags) -> bool:
        """Keep what was replaced. Returns whether any of it needs the blur that it had."""
        connection = self._writes.flush()
        # History from before the stream's start replaced nothing, and its arrival shows it.
        is_kept = (changed.times > before.first_time) | ~np.isnan(old)
        # Hindsight has no reason to change the latest value, and a file that was wrong has.
        is_to_the_end = changed.times[-1] == before.last_time or len(changed) >= _LONG_RUN
        if is_to_the_end and not is_reissue.all() and self._is_in_grace():
            is_kept &= is_reissue
        line = None if is_reissue.all() else _conversion(old, changed.values, before.size)
        if line is not None:
            span = Span(before.id, int(changed.times[0]), int(changed.times[-1]))
            revisions.convert(connection, span, line)
            old = line(old)
            is_kept &= ~(np.abs(old - changed.values) <= _ROUNDING * changed.values.std())
        for kind in (False, True):
            if (rows := is_kept & (is_reissue == kind)).any():
                replaced = Series(changed.times[rows], old[rows])
                revisions.add(
                    connection, self.stream, Revision(self.stream.version, kind, replaced)
                )
        # A forecast's scale must fall as its rough early issues give way, or it would only grow.
        is_passing = is_reissue & (len(changed) <= _LONGEST_ISSUE)
        return line is None and bool((~np.isnan(old[is_kept & ~is_passing])).any())

    def _is_in_grace(self) -> bool:
        """Whether the stream is a first upload that may still be replaced."""
        first = self._first_arrival
        return (
            first is not None
            and (first.first_time, first.last_time)
            == (self.before.first_time, self.before.last_time)
            and self._now - first.arrived_at <= _GRACE
            and not participation.has_met_an_order(self._writes.flush(), self.stream.id)
        )


def _has_form_of_issue(before: StreamInfo, new: Series, overlap: int, changed: int) -> bool:
    """Whether these values are a window that has moved on, and changed most of what it overlaps."""
    has_moved_on = new.times[0] > before.first_time and new.times[-1] > before.last_time
    return bool(has_moved_on and overlap <= min(2 * changed, _LONGEST_ISSUE))


def _conversion(old: Values, new: Values, size: int) -> np.polynomial.Polynomial | None:
    """The line from the old values to the new, if this is a change of the stream's unit."""
    is_replaced = ~np.isnan(old)
    old = old[is_replaced]
    new = new[is_replaced]
    if len(old) < max(3, min(_CONVERTED_PART * size, _LONG_RUN)) or not np.ptp(old):
        return None
    line = np.polynomial.Polynomial.fit(old, new, 1)
    return line if np.std(line(old) - new) < _CONVERSION_ERROR * new.std() else None
