"""Each stream cleaned and standardised, and identical ones merged."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..blocks import Block, clip_wanted_rows, mean_and_deviation
from ..duplicates import group_duplicates
from ..outliers import without_outliers
from .stream_set import series_of
from .task import SeriesStream


def standardised(
    streams: Sequence[SeriesStream], labelled: int, unexplained: Callable[[], Floats]
) -> dict[int, Block]:
    """A block for each stream that varies, by its position. Gaps stay NaN.

    `unexplained` gives (targets, training rows): what the buyer alone cannot predict.
    """
    blocks = {}
    for position, given in enumerate(streams):
        # The labels follow a leading stream's spikes only at its lead.
        rows = np.maximum(np.arange(given.lags.shape[1]) - given.lead, 0) if given.lead else None
        judged = given if rows is None else replace(given, lags=given.lags[:, rows])
        stream = replace(without_outliers(judged, labelled, unexplained), lags=given.lags)
        values = stream.values[stream.lags]
        if moments := mean_and_deviation(values[0, :labelled]):
            mean, deviation = moments
            block = Block(stream, (values - mean) / deviation, mean, deviation)
            blocks[position] = clip_wanted_rows(block, labelled)
    return blocks


def identical_groups(blocks: dict[int, Block], labelled: int) -> list[list[int]]:
    """Positions of streams with the same values that are also equally fresh, oldest first."""
    by_freshness = defaultdict(list)
    for position, block in blocks.items():
        by_freshness[series_of(block).staleness.tobytes()].append(position)
    groups = []
    for positions in by_freshness.values():
        known = (blocks[position].values[:, :labelled] for position in positions)
        filled = [np.where(np.isnan(values), 0, values) for values in known]
        groups += [[positions[member] for member in group] for group in group_duplicates(filled)]
    return sorted(groups)
