"""What a sale keeps of its streams' exact values, by which the division recognises copies.

The latest part is always left out. Otherwise a seller could list a guess at a rival's present, and
tell from its share whether the guess was right.

In a long history the part that is kept moves on in strides, and its units are rounded. Successive
sales then keep the very same values, and share the verdicts on them.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...forecasting.arrays import Floats
from ...forecasting.base import Forecaster
from ...forecasting.blocks import Block, mean_and_deviation
from ...forecasting.blurred_duplicates import CLEARLY_LESS
from ...forecasting.duplicates import group_duplicates
from ...forecasting.series.task import Calendar
from ...forecasting.task import MIN_LABELS, TRACE_LENGTH

# One value in so many is left out at the end. More would let a copy hide there.
_VALUES_A_HIDDEN = 8
# In rows. A longer stride would spare more searches, and leave less of the end out.
_STRIDE = 24
# With less left out than this, a stride would take too much of it.
_LEAST_HIDDEN_TO_STRIDE = TRACE_LENGTH // _VALUES_A_HIDDEN
# A mean is rounded to this part of a deviation. A finer one would change more often.
_MEAN_STEP = 1 / 8
# More rows would tell closer neighbours from copies, and slow each division.
_MOST_ROWS = 2048
_MOST_TRACED = TRACE_LENGTH - TRACE_LENGTH // _VALUES_A_HIDDEN
# In standard deviations: keeps every value within single precision.
_LARGEST = 1e9


@dataclass(frozen=True)
class Histories:
    """The players' exact values, roughly standardised, beside the labels.

    Attributes:
        values: (players + 1, rows), with the labels last. NaN where a row has no new value.
        blurs: The mean variance of each player's blur.
        season: The rows in a week, or in the shortest season if the history is short, or 1.
    """

    values: Floats
    blurs: Floats
    season: int

    @classmethod
    def of(cls, forecaster: Forecaster, blocks: Sequence[Block]) -> "Histories":
        labelled = len(forecaster.design.labels)
        end = labelled - _hidden(labelled, labelled // _VALUES_A_HIDDEN)
        end += _rest_of_stride(forecaster.calendar, end, labelled - end)
        rows = slice(max(0, end - _MOST_ROWS), end)
        labels = forecaster.design.labels[: rows.stop]
        labels = (labels[rows] - np.nanmean(labels)) / (np.nanstd(labels) or 1)
        values = np.array([*(_new_values(forecaster, block, rows) for block in blocks), labels])
        blurs = np.array([_blur(forecaster, block, rows) for block in blocks])
        return cls(values, blurs, _season(forecaster.calendar, len(labels)))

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


def traces_of(forecaster: Forecaster, blocks: Sequence[Block]) -> list[Floats]:
    """Each stream at its own pace. All lose as many values if they can, to stay side by side."""
    traces = [block.stream.trace[-TRACE_LENGTH:] for block in blocks]
    longest = max(map(len, traces), default=0)
    hidden = longest // _VALUES_A_HIDDEN
    hidden -= _rest_of_stride(forecaster.calendar, -1, hidden)
    kept = (trace[: len(trace) - _hidden(len(trace), hidden)][-_MOST_TRACED:] for trace in traces)
    return [_in_round_units(trace, block) for trace, block in zip(kept, blocks, strict=True)]


def _hidden(length: int, most: int) -> int:
    return max(1, min(most, length // 3, length - MIN_LABELS))


def _rest_of_stride(calendar: Calendar | None, row: int, hidden: int) -> int:
    """The rows from this one until a stride starts, by the clock, or 0 if there are no strides."""
    if hidden < _LEAST_HIDDEN_TO_STRIDE or calendar is None or not calendar.seasons:
        return 0
    return int(-calendar.seasons[0][0, row] % min(_STRIDE, calendar.cycle))


def _in_round_units(values: Floats, block: Block) -> Floats:
    deviation = 2.0 ** round(math.log2(block.deviation))
    step = _MEAN_STEP * deviation
    mean = step * round(block.mean / step)
    scaled: Floats = ((values - mean) / deviation).clip(-_LARGEST, _LARGEST)
    return scaled


def _new_values(forecaster: Forecaster, block: Block, rows: slice) -> Floats:
    stream = block.stream
    places = stream.lags[0, rows]
    read = stream.values[places]
    exact, _ = forecaster.unblurred(stream)
    times = stream.times[places]
    is_new = ~np.isnan(read) & np.append(True, times[1:] != times[:-1])
    return np.where(is_new, _in_round_units(exact[rows], block), np.nan)


def _blur(forecaster: Forecaster, block: Block, rows: slice) -> float:
    _, deviations = forecaster.unblurred(block.stream)
    blurs = np.broadcast_to(deviations, block.stream.lags.shape[1])[rows]
    return float(np.mean((blurs / block.deviation) ** 2))


def _season(calendar: Calendar | None, rows: int) -> int:
    if calendar is None:
        return 1
    week = 7 * calendar.rows_per_day
    # Each slot's mean needs a few rows.
    return week if 0 < 4 * week <= rows else calendar.cycle
