"""Where each row of an order reads a series, which depends on the series' times alone.

A series joins at the freshest lag at which it covers every time to predict, and the labelled rows
use that same lag. Each row takes the latest value at or before its time less the lag.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ..forecasting.arrays import Floats, Ints
from ..forecasting.task import TRACE_LENGTH, training_rows
from ..mechanism import Stream
from .timeline import WEEK, Timeline, usual_step

_RECENT_LAGS = 3
# The lags just behind the freshest mostly repeat it, and overfit if left as free.
_RESTRAINT_ON_NEAR_LAGS = 10.0
_CARRIED_STEPS, _STALE_STEPS = 2, 3
_LAG_SEARCHES = 32
_TRAINING_OVERLAP, _HELD_OUT_OVERLAP = 0.25, 0.5
_SCATTER = 0x9E3779B97F4A7C15
_GAP = -1


class Absence(Enum):
    """Why a series sits an order out."""

    STALE = "is stale: its values end too long before the labels do"
    GAPS = "has gaps that no lag bridges across the times to predict"
    SHORT = "overlaps too little with the labels"


@dataclass(frozen=True)
class _Track:
    """A series' times, placed on the timeline. A value stands for `carry` after its time."""

    times: Ints
    positions: Ints
    step: int
    carry: int

    @classmethod
    def of(cls, times: Ints, timeline: Timeline) -> "_Track":
        positions = timeline.positions(times)
        step, steps = usual_step(positions), np.sort(np.diff(positions[-1025:]))
        # A few steps, or in an irregular series all but its longest pauses.
        return cls(
            times, positions, step, max(_CARRIED_STEPS * step, int(steps[len(steps) * 9 // 10]))
        )

    def latest(self, positions: Ints) -> tuple[Ints, Ints]:
        """For each position, the index of the latest value (−1 if none) and that value's age."""
        index = np.searchsorted(self.positions, positions, side="right") - 1
        return index, positions - self.positions[index]


@dataclass(frozen=True)
class _Reading:
    """Observations by their `index` in a series, or `_GAP`; and which of them each row reads."""

    index: Ints
    times: Ints
    places: Ints

    def coverage(self, rows: slice) -> Floats:
        """For each lag, the fraction of these rows that have a value."""
        covered: Floats = (self.index != _GAP)[self.places[:, rows]].mean(axis=1)
        return covered


@dataclass(frozen=True)
class Join:
    """Turns any series with the same times into a stream.

    `delays` has the labels' steps by which each of its lags is behind the freshest.

    With `mean_starts`, the series is finer than the labels, and each value also gives the mean from
    there up to itself. The reading then runs over the values, and on over those means.
    """

    delays: frozenset[int]
    reading: _Reading
    trace_index: Ints
    restraint: Floats
    mean_starts: Ints | None

    def stream(self, key: int, values: Floats) -> Stream:
        parts = [values]
        if self.mean_starts is not None:
            totals, ends = (
                np.append(0, np.cumsum(values - values[0])),
                np.arange(1, len(values) + 1),
            )
            parts.append(
                values[0] + (totals[ends] - totals[self.mean_starts]) / (ends - self.mean_starts)
            )
        reading = self.reading
        observed = np.concatenate([*parts, [np.nan]])[reading.index]
        trace = values[self.trace_index]
        return Stream(key, observed, reading.times, reading.places, trace, self.restraint)


class Joiner:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._training = slice(training_rows(timeline.labelled))
        self._wanted_by_lags: dict[tuple[int, ...], tuple[Ints, Ints, Ints]] = {}
        self._known: dict[tuple[int, int, int], tuple[Ints, Join | Absence]] = {}

    def join(self, times: Ints, lead: int = 0) -> Join | Absence:
        """`times` must end by the last row. Most streams share theirs, and so share the work.

        A `lead` adds the lags from so many of the labels' steps behind the freshest.
        """
        if len(times) < 2:
            return Absence.SHORT if len(times) else Absence.STALE
        key = len(times), int(times.sum()), lead
        if key not in self._known or not np.array_equal(self._known[key][0], times):
            self._known[key] = times, self._join(_Track.of(times, self._timeline), lead)
        return self._known[key][1]

    def history(self, labels: Floats) -> Floats:
        """(lags, rows): the labels at the latest lags, and at the same point of recent seasons."""
        timeline = self._timeline
        track = _Track.of(timeline.times[: timeline.labelled], timeline)
        lag = int(timeline.rows[-1] - track.positions[-1])
        lags = {lag + timeline.step * steps for steps in range(_RECENT_LAGS)}
        for season in timeline.seasons:
            first = -(-lag // season) * season
            lags |= {first, first + season}
        reading = self._read(track, sorted(lags))
        places = reading.places[reading.coverage(self._training) >= _TRAINING_OVERLAP]
        values: Floats = np.append(labels, np.nan)[reading.index][places]
        return values

    def _join(self, track: _Track, lead: int) -> Join | Absence:
        timeline = self._timeline
        pace = max(track.step, timeline.step)
        if timeline.rows[timeline.labelled - 1] - track.positions[-1] > max(
            WEEK, _STALE_STEPS * pace
        ):
            return Absence.STALE
        lag = self._freshest_lag(track)
        if lag is None:
            return Absence.GAPS
        restraints = self._restraints(pace, lead)
        delays = sorted(restraints)
        reading, mean_starts = self._read(track, [lag + delay for delay in delays]), None
        restraint = np.array([restraints[delay] for delay in delays])
        if (
            reading.coverage(self._training)[0] < _TRAINING_OVERLAP
            or reading.coverage(slice(self._training.stop, timeline.labelled))[0]
            < _HELD_OUT_OVERLAP
        ):
            return Absence.SHORT
        if 2 * track.step <= timeline.step:
            reading, restraint = self._with_means(track, lag, reading), np.append(1, restraint)
            mean_starts = track.positions.searchsorted(
                track.positions - timeline.step, side="right"
            )
        length = min(TRACE_LENGTH, int(track.positions[-1] - track.positions[0]) // track.step + 1)
        evenly, _ = track.latest(track.positions[-1] - track.step * np.arange(length)[::-1])
        in_steps = frozenset(delay // timeline.step for delay in delays)
        return Join(in_steps, reading, evenly, restraint, mean_starts)

    def _restraints(self, pace: int, lead: int) -> dict[int, float]:
        """The restraint on each lag of a block, by its distance behind the freshest."""
        near = {pace * steps: _RESTRAINT_ON_NEAR_LAGS for steps in range(1, _RECENT_LAGS)}
        free = [0, *(season for season in self._timeline.seasons if season > max(near))]
        if lead:
            free.append(lead * self._timeline.step)
            near[free[-1] + pace] = _RESTRAINT_ON_NEAR_LAGS
        return near | dict.fromkeys(free, 1.0)

    def _freshest_lag(self, track: _Track) -> int | None:
        wanted = self._timeline.rows[self._timeline.labelled :]
        lag = int(wanted[-1] - track.positions[-1])
        if lag and self._timeline.is_current(track.times):
            lag = 0
        for _ in range(_LAG_SEARCHES):
            index, ages = track.latest(wanted - lag)
            if index[0] < 0:
                return None
            if ages.max() <= track.carry:
                return lag
            lag += int(ages.max())
        return None

    def _with_means(self, track: _Track, lag: int, at_lags: _Reading) -> _Reading:
        """The freshest value, then at each lag the mean over one of the labels' steps."""
        freshest = self._read(track, [lag])
        means = np.where(at_lags.index == _GAP, _GAP, at_lags.index + len(track.times))
        # A mean's noise must not be that of a value, or of another length's mean, or they would
        # cancel. So its time, which names its noise, is moved far off by an amount of its own.
        elsewhere = self._timeline.step * _SCATTER % 2**61 + 2**61
        return _Reading(
            np.append(freshest.index, means),
            np.append(freshest.times, at_lags.times + elsewhere),
            np.vstack([freshest.places, at_lags.places + len(freshest.index)]),
        )

    def _read(self, track: _Track, lags: Sequence[int]) -> _Reading:
        positions, limits, places = self._wanted(tuple(lags))
        index, ages = track.latest(positions)
        if not self._timeline.is_elapsed_time:
            # Where clocks go back or days close up, a later time can share a row's position.
            index = np.minimum(index, track.times.searchsorted(limits, side="right") - 1)
        missing = (index < 0) | (ages > track.carry)
        times = np.where(missing, positions, track.times[index])
        return _Reading(np.where(missing, _GAP, index), times, places)

    def _wanted(self, lags: tuple[int, ...]) -> tuple[Ints, Ints, Ints]:
        """The distinct positions that rising lags read, each one's earliest row, and the places."""
        if lags not in self._wanted_by_lags:
            timeline = self._timeline
            wanted = timeline.rows - np.array(lags)[:, None]
            positions, first, places = np.unique(
                wanted.ravel(), return_index=True, return_inverse=True
            )
            limits = timeline.times[first % len(timeline.rows)]
            self._wanted_by_lags[lags] = positions, limits, places.reshape(wanted.shape)
        return self._wanted_by_lags[lags]
