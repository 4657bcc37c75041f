"""Join series to an order's rows without looking ahead.

A series joins at the freshest lag at which it covers every time to predict, and the labelled rows
use that same lag. Each row takes the latest value at or before its time less the lag.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from gainmarket._series import Series
from gainmarket.errors import InvalidInputError

from ..mechanism import Stream, Task
from ..mechanism._arrays import Floats, Ints
from ..mechanism.division.kinship import TRACE_LENGTH
from ..mechanism.task import training_rows
from .timeline import WEEK, Timeline, usual_step

_RECENT_LAGS = 3
# The lags just behind the freshest mostly repeat it, and overfit if left as free.
_RESTRAINT_ON_NEAR_LAGS = 10
_CARRIED_STEPS = 2
_STALE_STEPS = 3
_LAG_SEARCHES = 32
_SCATTER = 0x9E3779B97F4A7C15
_TRAINING_OVERLAP = 0.25
_HELD_OUT_OVERLAP = 0.5


class Absence(Enum):
    """Why a series sits an order out."""

    STALE = "is stale: its values end too long before the labels do"
    GAPS = "has gaps that no lag bridges across the times to predict"
    SHORT = "overlaps too little with the labels"


@dataclass(frozen=True)
class Alignment:
    task: Task
    absences: Counter[Absence]


def window(timeline: Timeline) -> tuple[int, int]:
    """The first and last times of a stream that an order can read."""
    first, last = int(timeline.times[0]), int(timeline.times[-1])
    return first - (last - first) - 2 * WEEK, last


def align(
    timeline: Timeline,
    labels: Floats,
    *,
    classes: int = 0,
    on_sale: Iterable[tuple[int, Series]],
    own_streams: Iterable[Series] = (),
    features: Mapping[str, Series] | None = None,
) -> Alignment:
    """Build the mechanism's task. `on_sale` pairs each stream's id with its series."""
    joiner = _Joiner(timeline)
    own = []
    for name, series in (features or {}).items():
        joined = joiner.join(0, series)
        if isinstance(joined, Absence):
            raise InvalidInputError(
                f"column {name!r} {joined.value}; extend it or leave it out", field="features"
            )
        own.append(joined)
    own += [s for series in own_streams if isinstance(s := joiner.join(0, series), Stream)]
    offered = [joiner.join(key, series) for key, series in on_sale]
    task = Task(
        labels,
        len(timeline.times),
        [stream for stream in offered if isinstance(stream, Stream)],
        timeline.calendar(),
        joiner.history(labels, classes),
        own,
        classes,
    )
    return Alignment(task, Counter(why for why in offered if isinstance(why, Absence)))


@dataclass(frozen=True)
class _Track:
    """A series up to the last time to predict, placed on the timeline."""

    times: Ints
    positions: Ints
    values: Floats
    step: int
    carry: int

    @classmethod
    def of(cls, series: Series, timeline: Timeline) -> "_Track | None":
        known = int(np.searchsorted(series.times, timeline.times[-1], side="right"))
        if known < 2:
            return None
        positions = timeline.positions(series.times[:known])
        step, steps = usual_step(positions), np.sort(np.diff(positions[-1025:]))
        # A value stands for a few steps, or in an irregular series for all but its longest pauses.
        carry = max(_CARRIED_STEPS * step, int(steps[len(steps) * 9 // 10]))
        return cls(series.times[:known], positions, series.values[:known], step, carry)

    def latest(self, positions: Ints) -> tuple[Ints, Ints]:
        """For each position, the index of the latest value (−1 if none) and that value's age."""
        index = np.searchsorted(self.positions, positions, side="right") - 1
        return index, positions - self.positions[index]


@dataclass(frozen=True)
class _Plan:
    """The distinct positions that a block of lags reads. Streams with the same lags share one.

    `limits` has the earliest row that reads each, and `places` is (lags, rows) of indices.
    """

    positions: Ints
    limits: Ints
    places: Ints

    @classmethod
    def of(cls, timeline: Timeline, lags: Sequence[int]) -> "_Plan":
        wanted = timeline.rows - np.array(lags)[:, None]
        order = np.argsort(wanted, axis=None, kind="stable")
        ranked = wanted.take(order)
        is_first = np.append(True, ranked[1:] != ranked[:-1])
        places = np.empty(wanted.size, np.int64)
        places[order] = np.cumsum(is_first) - 1
        # The sort is stable and the lags rise, so the earliest row comes first.
        limits = timeline.times[order[is_first] % len(timeline.rows)]
        return cls(ranked[is_first], limits, places.reshape(wanted.shape))


class _Joiner:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._plans: dict[tuple[int, ...], _Plan] = {}

    def join(self, key: int, series: Series) -> Stream | Absence:
        timeline = self._timeline
        track = _Track.of(series, timeline)
        if track is None:
            return Absence.SHORT if len(series) else Absence.STALE
        pace = max(track.step, timeline.step)
        if timeline.rows[timeline.labelled - 1] - track.positions[-1] > max(
            WEEK, _STALE_STEPS * pace
        ):
            return Absence.STALE
        lag = self._freshest_lag(track)
        if lag is None:
            return Absence.GAPS
        offsets = [pace * steps for steps in range(_RECENT_LAGS)]
        offsets += [season for season in timeline.seasons if season > offsets[-1]]
        restraint = np.ones(len(offsets))
        restraint[1:_RECENT_LAGS] = _RESTRAINT_ON_NEAR_LAGS
        if 2 * track.step > timeline.step:
            values, times, lags = self._sample(track, [lag + offset for offset in offsets])
        else:
            values, times, lags = self._sample_finer(track, [lag + offset for offset in offsets])
            restraint = np.append(1, restraint)
        seen, training = ~np.isnan(values)[lags[0]], training_rows(timeline.labelled)
        if (
            seen[:training].mean() < _TRAINING_OVERLAP
            or seen[training : timeline.labelled].mean() < _HELD_OUT_OVERLAP
        ):
            return Absence.SHORT
        length = min(TRACE_LENGTH, int(track.positions[-1] - track.positions[0]) // track.step + 1)
        evenly, _ = track.latest(track.positions[-1] - track.step * np.arange(length)[::-1])
        return Stream(key, values, times, lags, track.values[evenly], restraint)

    def history(self, labels: Floats, classes: int) -> Floats:
        """The buyer's labels at the latest lags, and at the same point of the latest seasons."""
        timeline = self._timeline
        track = _Track.of(Series(timeline.times[: timeline.labelled], labels), timeline)
        assert track is not None
        lag = int(timeline.rows[-1] - track.positions[-1])
        lags = {lag + timeline.step * steps for steps in range(_RECENT_LAGS)}
        for season in timeline.seasons:
            first = -(-lag // season) * season
            lags |= {first, first + season}
        observed, _, places = self._sample(track, sorted(lags))
        seen = ~np.isnan(observed)[places[:, : training_rows(timeline.labelled)]]
        values: Floats = observed[places[seen.mean(axis=1) >= _TRAINING_OVERLAP]]
        if not classes:
            return values
        codes = range(int(classes == 2), classes)
        return np.vstack([np.where(np.isnan(values), np.nan, values == code) for code in codes])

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

    def _sample_finer(self, track: _Track, lags: Sequence[int]) -> tuple[Floats, Ints, Ints]:
        """The freshest value, then at each lag the mean over one of the labels' steps."""
        step = self._timeline.step
        totals = np.append(0, np.cumsum(track.values - track.values[0]))
        ends = np.arange(1, len(totals))
        starts = track.positions.searchsorted(track.positions - step, side="right")
        means = track.values[0] + (totals[ends] - totals[starts]) / (ends - starts)
        values, times, places = self._sample(track, lags[:1])
        mean_values, mean_times, mean_places = self._sample(replace(track, values=means), lags)
        # A mean's noise must not be that of a value, or of another length's mean, or they would
        # cancel. So its time, which names its noise, is moved far off by an amount of its own.
        elsewhere = step * _SCATTER % 2**61 + 2**61
        return (
            np.append(values, mean_values),
            np.append(times, mean_times + elsewhere),
            np.vstack([places, mean_places + len(values)]),
        )

    def _sample(self, track: _Track, lags: Sequence[int]) -> tuple[Floats, Ints, Ints]:
        """Values, NaN where none is recent enough; their times; and which each row reads."""
        timeline = self._timeline
        if tuple(lags) not in self._plans:
            self._plans[tuple(lags)] = _Plan.of(timeline, lags)
        plan = self._plans[tuple(lags)]
        index, ages = track.latest(plan.positions)
        if not timeline.is_elapsed_time:
            # Where clocks go back or days close up, a later time can share a row's position.
            index = np.minimum(index, track.times.searchsorted(plan.limits, side="right") - 1)
        missing = (index < 0) | (ages > track.carry)
        values, times = track.values.take(index), track.times.take(index)
        values[missing] = np.nan
        times[missing] = plan.positions[missing]
        return values, times, plan.places
