"""Each stream cleaned and standardised, and identical ones merged."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..blocks import Block, clip_wanted_rows, mean_and_deviation
from ..blurred_duplicates import Readings, group_blurred
from ..duplicates import group_duplicates
from ..memo import shared
from ..outliers import without_outliers
from ..task import Stream
from .stream_set import series_of
from .task import SeriesStream


def standardised(
    streams: Sequence[SeriesStream],
    labelled: int,
    unexplained: Callable[[], Floats],
) -> dict[int, Block]:
    """A block for each stream that varies, by its position. Gaps stay NaN.

    `unexplained` gives (targets, training rows): what the buyer alone cannot predict.
    """
    blocks = {}
    for position, given in enumerate(streams):
        cleaned = without_outliers(_at_lead(given), labelled, unexplained)
        stream = given
        if cleaned.values is not given.values or cleaned.trace is not given.trace:
            stream = replace(given, values=cleaned.values, trace=cleaned.trace)
        if block := shared(_block, stream, labelled):
            blocks[position] = replace(block, stream=stream)
    return blocks


def _at_lead(stream: SeriesStream) -> Stream:
    """The labels follow a leading stream's spikes only at its lead."""
    if not stream.lead:
        return stream
    rows = np.maximum(np.arange(stream.lags.shape[1]) - stream.lead, 0)
    return Stream(stream.key, stream.values, stream.times, stream.lags[:, rows], stream.trace)


def _block(stream: SeriesStream, labelled: int) -> Block | None:
    values = stream.readings
    if not (moments := mean_and_deviation(values[0, :labelled])):
        return None
    mean, deviation = moments
    return clip_wanted_rows(Block(stream, (values - mean) / deviation, mean, deviation), labelled)


def identical_groups(blocks: dict[int, Block], labelled: int, cycle: int) -> list[list[int]]:
    """Positions of equally fresh streams with the same values but for their blur.

    The first of each group stands for it. The groups are in the order of their oldest members.
    """
    by_freshness = defaultdict(list)
    for position, block in blocks.items():
        stream = series_of(block)
        by_freshness[stream.staleness.tobytes(), stream.view_ends].append(position)
    groups: list[list[int]] = []
    for positions in by_freshness.values():
        known = (blocks[position].values[:, :labelled] for position in positions)
        filled = [np.where(np.isnan(values), 0, values) for values in known]
        exact = [[positions[member] for member in group] for group in group_duplicates(filled)]
        groups += _merged_through_blur(exact, blocks, labelled, cycle)
    return sorted(groups, key=min)


def _merged_through_blur(
    groups: list[list[int]], blocks: dict[int, Block], labelled: int, cycle: int
) -> Iterator[list[int]]:
    by_pace = defaultdict(list)
    for group in groups:
        stream = series_of(blocks[group[0]])
        by_pace[stream.pace, len(stream.lags)].append(group)
    for alike in by_pace.values():
        firsts = [blocks[group[0]] for group in alike]
        if len(alike) == 1 or not any(np.any(series_of(block).blurs) for block in firsts):
            yield from alike
            continue
        for twins in group_blurred([_readings(block, labelled, cycle) for block in firsts]):
            yield [position for twin in twins for position in alike[twin]]


def _readings(block: Block, labelled: int, cycle: int) -> Readings:
    stream = series_of(block)
    values = block.values[0, :labelled]
    times = stream.times[:labelled]
    is_new = ~np.isnan(values)
    is_new[1:] &= (times[1:] != times[:-1]) | np.isnan(values[:-1])
    blurs = np.broadcast_to(stream.blurs, block.values.shape[1])[:labelled]
    return Readings(values, (blurs / block.deviation) ** 2, is_new, max(1, cycle // stream.pace))
