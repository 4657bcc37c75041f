"""What a fit needs of its streams to make their columns later, from their latest rows alone.

The filters' states are kept at a row a little before the fit's rows to predict. Each update filters
the rows from there on, so it sees values that arrived late, and leaves nothing to store.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Ints
from ..blocks import Block
from ..errors import RefitNeededError
from ..outliers import outlier_bounds
from .baseline import Baseline
from .staleness import as_stale_as_read
from .stream_features import KNOTS, Detail, StreamFeatures
from .stream_filters import Filters, FilterState
from .stream_set import knots_of, series_of, side_by_side
from .task import SeriesStream, SeriesTask

# A column reads back at most this many of a stream's steps, or this many cycles, from its reading.
_STEPS_BACK = 3
_CYCLES_BACK = 2
# In standard deviations, over all of a stream's earlier values. Sums round by far less.
_CHANGED = 1e-4


@dataclass(frozen=True)
class KeptStream:
    """How a fit read one stream.

    Attributes:
        position: Among the task's streams.
        ordinary: The raw values beyond these were outliers, and so gaps.
        reach: The standardised values after the fit's labels are held within these.
        earlier_total: The sum of the standardised values that the filters' states stand for.
    """

    position: int
    timing: tuple[object, ...]
    lead: int
    mean: float
    deviation: float
    ordinary: tuple[float, float]
    reach: tuple[float, float]
    earlier_total: float

    @classmethod
    def of(
        cls, position: int, given: SeriesStream, block: Block, start: int, labelled: int
    ) -> "KeptStream":
        """`block` is the fit's, and later ones will begin at the row `start`."""
        known = block.values[0, :labelled]
        low = float(np.nanmin(known))
        high = float(np.nanmax(known))
        return cls(
            position,
            _timing(given),
            given.lead,
            block.mean,
            block.deviation,
            _ordinary_range(given, block, labelled),
            (2 * low - high, 2 * high - low),
            _earlier_total(given, start, block.mean, block.deviation),
        )

    def block(self, given: SeriesStream, start: int, labelled: int) -> Block:
        """The stream's rows from `start`, as the fit would have had them."""
        if _timing(given) != self.timing:
            raise RefitNeededError("A stream is not as fresh as it was for the fit.")
        change = _earlier_total(given, start, self.mean, self.deviation) - self.earlier_total
        if abs(change) > _CHANGED + 1e-9 * abs(self.earlier_total):
            raise RefitNeededError("A stream's earlier values have changed since the fit.")
        raw = given.readings[:, start:].copy()
        raw[(raw < self.ordinary[0]) | (raw > self.ordinary[1])] = np.nan
        values = (raw - self.mean) / self.deviation
        later = values[:, labelled - start :]
        later.clip(*self.reach, out=later)
        return Block(given, values, self.mean, self.deviation, slice(start, None))


@dataclass(frozen=True)
class _Batch:
    """Streams whose columns are made as one array."""

    members: Sequence[int]
    detail: Detail
    knots: Sequence[float]


class KeptStreams:
    """The buyer's streams in a fit, or the sellers'.

    Args:
        given: The task's streams of that kind.
        blocks: Those in the fit, by their position in `given`.
        values: Stand in for the blocks' own, and may have noise. Empty if no columns will be made.
        first_groups: For each block, the number of the first step group that may use it.
    """

    def __init__(
        self,
        task: SeriesTask,
        filters: Filters,
        baselines: Sequence[Baseline],
        given: Sequence[SeriesStream],
        blocks: dict[int, Block],
        details: Sequence[Detail],
        values: Sequence[Floats],
        first_groups: Ints | int = 0,
    ) -> None:
        fitted = list(blocks.values())
        self._labelled = task.labelled
        self._start = _start(task, fitted)
        self._first_groups = np.full(len(fitted), first_groups)
        self._streams = [
            KeptStream.of(n, given[n], block, self._start, task.labelled)
            for n, block in blocks.items()
        ]
        alike: dict[object, list[int]] = {}
        for index, (stream, detail) in enumerate(zip(self._streams, details, strict=True)):
            # A curve's knots are its stream's own.
            key = index if detail in KNOTS else (stream.timing, stream.lead, detail)
            alike.setdefault(key, []).append(index)
        self._batches = []
        for members in alike.values():
            detail = details[members[0]]
            knots = knots_of(fitted[members[0]].values[0, : task.labelled], detail)
            self._batches.append(_Batch(members, detail, knots))
        # For each batch, the state of each series that it filters.
        self._states: list[list[FilterState]] = [[] for _ in self._batches]
        if self._start and values:
            earlier = [each[:, : self._start] for each in values]
            rates = [baseline.reference.level_rate for baseline in baselines]
            self._states = [each.states(rates) for each in self._features(fitted, earlier, filters)]

    def check_leads(self, task: SeriesTask) -> None:
        """Raise if a seller's stream has a gap at its lead, which a later task does not know."""
        for kept in self._streams:
            if kept.lead:
                stream = replace(task.streams[kept.position], lead=kept.lead)
                if as_stale_as_read(stream, task) is not stream:
                    raise RefitNeededError("A stream lacks a value that the labels follow.")

    def blocks(self, given: Sequence[SeriesStream]) -> list[Block]:
        """The rows after the states, from a later task's streams."""
        return [s.block(given[s.position], self._start, self._labelled) for s in self._streams]

    def columns(
        self,
        blocks: Sequence[Block],
        values: Sequence[Floats],
        filters: Filters,
        baselines: Sequence[Baseline],
    ) -> list[Floats]:
        """(columns, rows) for each step group. `values` stand in for the later `blocks`."""
        features = list(zip(self._batches, self._features(blocks, values, filters), strict=True))
        by_group = []
        for number, baseline in enumerate(baselines):
            group = baseline.group
            rate = baseline.reference.level_rate
            made = [(batch.members, each.columns(group, rate)) for batch, each in features]
            columns, widths = side_by_side(made, len(group.rows))
            columns[np.repeat(self._first_groups > number, widths)] = 0
            by_group.append(columns)
        return by_group

    def _features(
        self, blocks: Sequence[Block], values: Sequence[Floats], filters: Filters
    ) -> list[StreamFeatures]:
        features = []
        for batch, before in zip(self._batches, self._states, strict=True):
            first = batch.members[0]
            like = replace(series_of(blocks[first]), lead=self._streams[first].lead)
            stacked = np.array([values[member] for member in batch.members])
            features.append(
                StreamFeatures(stacked, like, filters, batch.detail, batch.knots, before)
            )
        return features


def _start(task: SeriesTask, blocks: Sequence[Block]) -> int:
    """The first row that a later forecast may read, or 0 if the filters need every row."""
    if not blocks:
        return 0
    streams = [series_of(block) for block in blocks]
    cycles = _CYCLES_BACK * task.calendar.cycle
    back = max(max(int(s.staleness.max()), s.lead) + _STEPS_BACK * s.pace for s in streams)
    start = min(task.labelled - 1, int(np.min(task.wanted - task.ages))) - back - cycles
    # A seasonal filter takes its first level from the two cycles after a series' first value.
    begun = max(int(np.isnan(block.values).argmin(axis=1).max()) for block in blocks)
    return start if start > begun + cycles else 0


def _timing(stream: SeriesStream) -> tuple[object, ...]:
    return len(stream.lags), stream.pace, stream.staleness.tobytes(), stream.view_ends


def _earlier_total(stream: SeriesStream, rows: int, mean: float, deviation: float) -> float:
    values = stream.readings[:: len(stream.lags) // stream.views, :rows] - mean
    total = values.sum()
    return float(np.nansum(values) if np.isnan(total) else total) / deviation


def _ordinary_range(given: SeriesStream, block: Block, labelled: int) -> tuple[float, float]:
    """The bounds for outliers, but open on a side where the fit chose to keep them."""
    rows = np.maximum(np.arange(labelled) - given.lead, 0)
    low, high = outlier_bounds(given.freshest[rows])
    kept = block.stream.values
    return -np.inf if (kept < low).any() else low, np.inf if (kept > high).any() else high
