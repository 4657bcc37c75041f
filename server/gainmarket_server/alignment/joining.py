"""Which value of a series each row of the grid sees. It depends on the series' times alone.

A row sees the latest value at or before its own time. A row to predict for which the series has no
current value falls back to the last row that had one, and that distance is its staleness.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..forecasting.arrays import Ints
from ..forecasting.memo import shared
from ..forecasting.series.task import SeriesStream
from ..forecasting.task import TRACE_LENGTH, training_rows
from .listing import Listing
from .timeline import LATEST_STEPS, WEEK, Timeline, usual_step

# A value stands in for this many missing ones. Beyond that, the usual value is the better guess.
_CARRIED_STEPS = 2
# A series that ends this many steps before the labels, and a week too, has stopped.
_STALE_STEPS = 3
# The least that a series must cover of the first four fifths of the labels, and of the last fifth.
_EARLY_OVERLAP = 0.25
_LATE_OVERLAP = 0.5
_GAP = -1


class Absence(Enum):
    """Why a series sits an order out."""

    STALE = "is stale: its values end too long before the labels do"
    SHORT = "overlaps too little with the labels"
    SUSPECT = "has latest values that are out of keeping with its history"
    LATE = "has too few values that reached the market on time"
    UNRECORDED = "has no record of how it stood at so early a time"


@dataclass(frozen=True)
class _Track:
    """A series' times, placed on the timeline.

    Attributes:
        longest_pause: Between values, leaving out the longest tenth of them.
    """

    times: Ints
    positions: Ints
    step: int
    longest_pause: int

    @classmethod
    def of(cls, times: Ints, timeline: Timeline) -> "_Track":
        positions = timeline.positions(times)
        pauses = np.sort(np.diff(positions[-LATEST_STEPS - 1 :]))
        return cls(times, positions, usual_step(positions), int(pauses[len(pauses) * 9 // 10]))

    def latest(self, positions: Ints) -> Ints:
        """For each position, the index of the latest value, or −1."""
        return np.searchsorted(self.positions, positions, side="right") - 1


@dataclass(frozen=True)
class Join:
    """Turns any series with the same times into a stream.

    Attributes:
        index: Each row's value, by its index in the series, or `_GAP`.
        mean_starts: For a series finer than the labels, where each row's mean starts.
        times: Those of the values and then of the means, which name their noise.
    """

    index: Ints
    mean_starts: Ints | None
    times: Ints
    places: Ints
    trace_index: Ints
    staleness: Ints
    pace: int

    def stream(self, listing: Listing) -> SeriesStream:
        values = listing.series.values
        readings = np.append(values, np.nan)[self.index]
        if self.mean_starts is not None:
            # Sums of the differences from one value, which keep their precision.
            totals = np.append(0, np.cumsum(values - values[0]))
            ends = self.index + 1
            counts = np.maximum(ends - self.mean_starts, 1)
            means = values[0] + (totals[ends] - totals[self.mean_starts]) / counts
            readings = np.append(readings, np.where(self.index == _GAP, np.nan, means))
        return SeriesStream(
            listing.key,
            readings,
            self.times,
            self.places,
            listing.exact[self.trace_index],
            staleness=self.staleness,
            pace=self.pace,
            blurs=listing.blurs[self.index],
            exact=listing.exact[self.index],
        )


class Joiner:
    """Joins series to one timeline. Most streams share their times, and so share the work."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._known: dict[tuple[int, int], tuple[Ints, Join | Absence]] = {}

    def join(self, times: Ints) -> Join | Absence:
        """`times` must end by the last row."""
        if len(times) < 2:
            return Absence.SHORT if len(times) else Absence.STALE
        key = len(times), int(times.sum())
        if key not in self._known or not np.array_equal(self._known[key][0], times):
            self._known[key] = times, shared(self._join, self._timeline, times)
        return self._known[key][1]

    @staticmethod
    def _join(timeline: Timeline, times: Ints) -> Join | Absence:
        track = _Track.of(times, timeline)
        behind = timeline.rows[timeline.labelled - 1] - track.positions[-1]
        if has_stopped(behind, max(track.step, timeline.step)):
            return Absence.STALE
        due = timeline.next_due(track.times)
        is_finer = 2 * track.step <= timeline.step
        # If a finer series ends between two rows, every row reads it that much earlier.
        delay = 0
        if is_finer and timeline.times[-1] >= due:
            following = min(
                np.searchsorted(timeline.rows, track.positions[-1]), len(timeline.rows) - 1
            )
            delay = int(timeline.rows[following] - track.positions[-1])
        positions = timeline.rows - delay
        latest = track.latest(positions)
        if not timeline.is_elapsed_time:
            # Where clocks go back or days close up, a later time can share a row's position.
            latest = np.minimum(latest, track.times.searchsorted(timeline.times, side="right") - 1)
        ages = positions - track.positions[latest]
        is_gap = (latest < 0) | (ages > max(_CARRIED_STEPS * track.step, track.longest_pause))
        early, late = np.split(
            is_gap[timeline.label_rows], [training_rows(len(timeline.label_rows))]
        )
        if 1 - early.mean() < _EARLY_OVERLAP or 1 - late.mean() < _LATE_OVERLAP:
            return Absence.SHORT
        wanted = timeline.wanted_rows
        is_last = latest[wanted] == len(track.times) - 1
        is_current = np.where(
            is_last, timeline.times[wanted] < due, ages[wanted] < track.longest_pause
        )
        staleness = np.where(is_current, 0, wanted - np.searchsorted(latest, latest[wanted]))
        times = np.where(is_gap, positions, track.times[latest])
        mean_starts = None
        if is_finer:
            mean_starts = np.minimum(
                track.latest(positions - timeline.step) + 1, np.maximum(latest, 0)
            )
            times = np.append(times, times + _offset_for_means(timeline.step))
        return Join(
            np.where(is_gap, _GAP, latest),
            mean_starts,
            times,
            np.arange(len(times)).reshape(-1, len(positions)),
            _latest_evenly(track),
            staleness,
            pace=max(1, round(track.step / timeline.step)),
        )


def has_stopped(behind: int, step: int) -> bool:
    """Whether a series that ends so long before the labels is stale, at the slower one's step."""
    return behind > max(WEEK, _STALE_STEPS * step)


def _latest_evenly(track: _Track) -> Ints:
    """The index of the latest value at each of the series' own last steps."""
    length = min(TRACE_LENGTH, int(track.positions[-1] - track.positions[0]) // track.step + 1)
    return track.latest(track.positions[-1] - track.step * np.arange(length)[::-1])


def _offset_for_means(length: int) -> int:
    """A time names its noise, and a mean must not share a value's noise or another length's.

    They would cancel. So a mean's time is moved beyond any real one, by a hash of its length.
    """
    fibonacci_hash = length * 0x9E3779B97F4A7C15
    return 2**61 + fibonacci_hash % 2**61
