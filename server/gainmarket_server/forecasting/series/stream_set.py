"""The columns of many streams side by side, and what noise in the streams does to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Ints, consecutive, fixed_normals
from ..blocks import Block
from ..memo import shared
from .steps import StepGroup
from .stream_features import KNOTS, Column, Detail, StreamFeatures
from .stream_filters import Filters
from .task import SeriesStream

# A curve's response to noise is measured at this many standard deviations of it.
_PROBE_SIZE = 0.25


@dataclass(frozen=True)
class StreamColumns:
    """Every stream's features for the rows of a step group.

    Attributes:
        values: (columns, rows), stream by stream.
        blocks: Each stream's columns.
        penalties: Each column's relative ridge penalty.
        noise_products: For each stream, the mean products that noise of variance 1 adds among its
            columns. For curves this holds for slight noise only.
    """

    values: Floats
    blocks: Sequence[Ints]
    penalties: Floats
    is_curve: Flags
    noise_products: Sequence[Floats]

    def none(self) -> "StreamColumns":
        """The same rows, with no stream."""
        return StreamColumns(self.values[:0], [], self.penalties[:0], self.is_curve[:0], [])


class StreamSet:
    """Streams in batches that share their times, so that each batch is worked on as one array.

    Args:
        values: Stands in for the blocks' own, such as the same with noise. The knots stay.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        details: Sequence[Detail],
        filters: Filters,
        labelled: int,
        values: Sequence[Floats] | None = None,
    ) -> None:
        self._count = len(blocks)
        values = [block.values for block in blocks] if values is None else values
        batches: dict[object, list[int]] = {}
        for index, (block, detail) in enumerate(zip(blocks, details, strict=True)):
            stream = series_of(block)
            # A curve's knots are its stream's own.
            alone = index if detail in KNOTS else -1
            key = (
                id(stream.lags),
                id(stream.staleness),
                stream.view_ends,
                stream.lead,
                detail,
                alone,
            )
            batches.setdefault(key, []).append(index)
        self._batches = []
        for members in batches.values():
            first = blocks[members[0]]
            theirs = [values[member] for member in members]
            features = shared(_probed, theirs, first, details[members[0]], filters, labelled)
            self._batches.append((members, features))

    def columns(self, group: StepGroup, level_rate: float) -> StreamColumns:
        made = [(members, each.columns(group, level_rate)) for members, each in self._batches]
        values, widths = side_by_side(made, len(group.rows))
        starts = np.cumsum(widths) - widths
        penalties = np.empty(len(values))
        is_curve = np.empty(len(values), np.bool_)
        noise_products: dict[int, Floats] = {}
        for members, columns in made:
            for number, column in enumerate(columns):
                places = starts[members] + number
                penalties[places] = column.penalty
                is_curve[places] = column.is_curve
            # The last series of a batch is its first with noise.
            noise = np.array([c.values[-1] - c.values[0] for c in columns])[:, : group.labelled]
            products = noise @ noise.T / (group.labelled * _PROBE_SIZE**2)
            noise_products |= dict.fromkeys(members, products.astype(np.float64))
        by_stream = [noise_products[index] for index in range(self._count)]
        return StreamColumns(values, consecutive(widths), penalties, is_curve, by_stream)

    def departures_at_lead(self, rows: Ints) -> Floats:
        """(streams, rows), whether or not they would be known in time."""
        departures = np.empty((self._count, len(rows)))
        for members, features in self._batches:
            departures[members] = features.departures_at_lead(rows)[:-1]
        return departures


def side_by_side(
    batches: Sequence[tuple[Sequence[int], Sequence[Column]]], rows: int
) -> tuple[Floats, Ints]:
    """The columns of each batch's members, stream by stream, and how many each stream has."""
    widths = np.zeros(sum(len(members) for members, _ in batches), np.int64)
    for members, columns in batches:
        widths[members] = len(columns)
    starts = np.cumsum(widths) - widths
    values: Any = np.empty((widths.sum(), rows), np.float32)
    for members, columns in batches:
        firsts = starts[members]
        for number, column in enumerate(columns):
            values[firsts + number] = column.values[: len(members)]
    return values, widths


def series_of(block: Block) -> SeriesStream:
    assert isinstance(block.stream, SeriesStream)
    return block.stream


def knots_of(values: Floats, detail: Detail) -> list[float]:
    if detail not in KNOTS:
        return []
    # Where many values are alike, so are some quantiles. Their curves would be the same.
    knots: list[float] = np.unique(np.quantile(values[~np.isnan(values)], KNOTS[detail])).tolist()
    return knots


def _probed(
    values: Sequence[Floats], first: Block, detail: Detail, filters: Filters, labelled: int
) -> StreamFeatures:
    """Of a batch of streams, and after them of its first with noise."""
    stacked = np.array([*values, values[0] + _probe(first)])
    knots = knots_of(first.values[0, :labelled], detail)
    return StreamFeatures(stacked, series_of(first), filters, detail, knots)


def _probe(block: Block) -> Floats:
    """Noise like the market's: rows that read the same observation share a draw."""
    times = block.times
    draws = fixed_normals(*times.shape[::-1]).T
    firsts = np.where(np.diff(times, prepend=times[:, :1] - 1) != 0, np.arange(times.shape[1]), 0)
    return _PROBE_SIZE * np.take_along_axis(draws, np.maximum.accumulate(firsts, axis=1), axis=1)
