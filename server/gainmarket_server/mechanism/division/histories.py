"""What a sale keeps of its streams' exact values, by which the division recognises copies.

The latest part is always left out. Otherwise a seller could list a guess at a rival's present, and
tell from its share whether the guess was right.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...forecasting.arrays import Floats
from ...forecasting.blocks import Block, mean_and_deviation
from ...forecasting.blurred_duplicates import CLEARLY_LESS
from ...forecasting.duplicates import group_duplicates
from ...forecasting.series.task import SeriesStream, SeriesTask
from ...forecasting.task import MIN_LABELS, TRACE_LENGTH, Task

# One value in so many is left out at the end. More would let a copy hide there.
_VALUES_A_HIDDEN = 8
# More rows would tell closer neighbours from copies, and slow each division.
_MOST_ROWS = 2048
# In standard deviations: keeps every value within single precision.
_LARGEST = 1e9


@dataclass(frozen=True)
class Histories:
    """The players' exact values, standardised, beside the labels.

    Attributes:
        values: (players + 1, rows), with the labels last. NaN where a row has no new value.
        blurs: The mean variance of each player's blur.
        season: The rows in a week, or in the shortest season if the history is short, or 1.
    """

    values: Floats
    blurs: Floats
    season: int

    @classmethod
    def of(cls, task: Task | SeriesTask, blocks: Sequence[Block]) -> "Histories":
        labelled = task.labelled if isinstance(task, SeriesTask) else len(task.labels)
        end = labelled - _hidden(labelled, labelled)
        rows = slice(max(0, end - _MOST_ROWS), end)
        labels = task.labels[: rows.stop]
        labels = (labels[rows] - np.nanmean(labels)) / (np.nanstd(labels) or 1)
        values = np.array([*(_new_values(block, rows) for block in blocks), labels])
        blurs = np.array([_blur(block, rows) for block in blocks])
        return cls(values.clip(-_LARGEST, _LARGEST), blurs, _season(task, len(labels)))

    def twins(self, players: Sequence[int]) -> Iterator[list[int]]:
        """Places in `players` of identical streams, without any that is clearly more blurred."""
        if len(players) == 1:
            yield [0]
            return
        scaled = []
        for values in self.values[list(players)]:
            mean, deviation = mean_and_deviation(values) or (0, 1)
            scaled.append(np.nan_to_num((values[None] - mean) / deviation))
        blurs = self.blurs[list(players)]
        for group in group_duplicates(scaled):
            yield [place for place in group if CLEARLY_LESS * blurs[place] <= blurs[group].min()]


def traces_of(blocks: Sequence[Block]) -> list[Floats]:
    """Each stream at its own pace. All lose as many values if they can, to stay side by side."""
    traces = [(b.stream.trace[-TRACE_LENGTH:] - b.mean) / b.deviation for b in blocks]
    longest = max(map(len, traces), default=0)
    kept = (trace[: len(trace) - _hidden(len(trace), longest)] for trace in traces)
    return [trace.clip(-_LARGEST, _LARGEST) for trace in kept]


def _hidden(length: int, longest: int) -> int:
    return max(1, min(longest // _VALUES_A_HIDDEN, length // 3, length - MIN_LABELS))


def _new_values(block: Block, rows: slice) -> Floats:
    stream = block.stream
    places = stream.lags[0, rows]
    read = stream.values[places]
    exact = stream.exact[rows] if isinstance(stream, SeriesStream) and len(stream.exact) else read
    times = stream.times[places]
    is_new = ~np.isnan(read) & np.append(True, times[1:] != times[:-1])
    return np.where(is_new, (exact - block.mean) / block.deviation, np.nan)


def _blur(block: Block, rows: slice) -> float:
    stream = block.stream
    if not isinstance(stream, SeriesStream):
        return 0.0
    blurs = np.broadcast_to(stream.blurs, stream.lags.shape[1])[rows]
    return float(np.mean((blurs / block.deviation) ** 2))


def _season(task: Task | SeriesTask, rows: int) -> int:
    if not isinstance(task, SeriesTask):
        return 1
    week = 7 * task.calendar.rows_per_day
    # Each slot's mean needs a few rows.
    return week if 0 < 4 * week <= rows else task.calendar.cycle
