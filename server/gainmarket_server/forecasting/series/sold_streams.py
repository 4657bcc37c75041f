"""The sellers' streams in an order's fits, at each noise level."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..blocks import Block, Degradation
from ..memo import shared
from .baseline import Baseline
from .stream_features import Detail
from .stream_filters import Filters
from .stream_set import StreamColumns, StreamSet


class SoldStreams:
    """Makes their columns when first asked. A level of `None` leaves the streams as they are.

    Args:
        first_groups: For each stream, the number of the first step group that may use it.

    Attributes:
        variances: (levels, streams) of the noise.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        details: Sequence[Detail],
        degradations: Sequence[Degradation],
        first_groups: Ints,
        filters: Filters,
        labelled: int,
    ) -> None:
        self.blocks = blocks
        self.details = details
        self.first_groups = first_groups
        self._noisy = list(zip(blocks, degradations, strict=True))
        self._filters = filters
        self._labelled = labelled
        by_stream = [n.variances(block.rows(slice(labelled)))[:, 0] for block, n in self._noisy]
        self.variances = np.transpose(by_stream) if blocks else np.zeros((0, 0))
        self._values: dict[int | None, list[Floats]] = {None: [block.values for block in blocks]}
        self._sets: dict[int | None, StreamSet] = {}
        self._columns: dict[tuple[int | None, int], StreamColumns] = {}

    def values(self, level: int | None) -> list[Floats]:
        self.draw([level])
        return self._values[self.noise_at(level)]

    def draw(self, levels: Sequence[int | None]) -> None:
        """Levels share many of their random draws, so their values are quicker to make together."""
        noisy = (self.noise_at(level) for level in levels)
        if new := [level for level in noisy if level is not None and level not in self._values]:
            by_stream = [shared(n.degrade, block, new) for block, n in self._noisy]
            for number, level in enumerate(new):
                self._values[level] = [values[number] for values in by_stream]

    def columns(self, number: int, baseline: Baseline, level: int | None) -> StreamColumns:
        """For the step group of this number and baseline."""
        level = self.noise_at(level)
        if (level, number) not in self._columns:
            columns = self._set(level).columns(baseline.group, baseline.reference.level_rate)
            for stream in np.flatnonzero(self.first_groups > number).tolist():
                columns.values[columns.blocks[stream]] = 0
            self._columns[level, number] = columns
        return self._columns[level, number]

    def noise_at(self, level: int | None) -> int | None:
        """The level, or `None` if it adds no noise."""
        return level if level is not None and self.variances[level].any() else None

    def _set(self, level: int | None) -> StreamSet:
        if level not in self._sets:
            self._sets[level] = StreamSet(
                self.blocks,
                self.details,
                self._filters,
                self._labelled,
                self.values(level),
            )
        return self._sets[level]
