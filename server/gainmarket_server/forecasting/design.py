"""From a task to the matrices that models are fitted on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from .arrays import Floats, less_fit
from .blocks import Block, clip_wanted_rows, mean_and_deviation
from .duplicates import group_duplicates
from .gaps import fill_gaps
from .outliers import without_outliers
from .screening import screen
from .task import Stream, Task, training_rows

# A linear screen cannot see interactions, so a model that can is spared it in a small market.
_UNSCREENED_FOR_NONLINEAR = 24


@dataclass(frozen=True)
class Player:
    """One stream in the fit, standing for all that are identical to it.

    Attributes:
        members: Their positions in `Task.streams`, oldest first.
        block: The least blurred one's, or else the oldest's.
    """

    members: Sequence[int]
    block: Block


@dataclass(frozen=True)
class Lineup:
    """The sellers' streams in an order's fits.

    Attributes:
        labels: Those that the fits may read.
        players: The streams that passed the screen.
        candidates: How many distinct sellers' streams that vary were screened.
    """

    labels: Floats
    players: Sequence[Player]
    candidates: int

    @property
    def labelled(self) -> slice:
        return slice(len(self.labels))

    @property
    def label_count(self) -> int:
        """How many labels there are, gaps aside."""
        return int(np.count_nonzero(~np.isnan(self.labels)))


@dataclass(frozen=True)
class Design(Lineup):
    """Standardised columns without gaps, each an array over all the task's rows.

    Attributes:
        baseline: (columns, rows) that the buyer has alone. The first is constant.
    """

    classes: int
    baseline: Floats

    @property
    def training(self) -> slice:
        return slice(training_rows(len(self.labels)))

    @property
    def held_out(self) -> slice:
        return slice(self.training.stop, len(self.labels))

    @property
    def wanted(self) -> slice:
        return slice(len(self.labels), None)

    def split(self, held_out: bool) -> tuple[slice, slice]:
        """The rows to fit on, and the rows to predict."""
        return (self.training, self.held_out) if held_out else (self.labelled, self.wanted)


def prepare(task: Task, *, nonlinear: bool = False) -> Design:
    """Clean, standardise, merge duplicates and screen: the buyer's data, then the sellers'."""
    labelled = len(task.labels)
    training = training_rows(labelled)
    targets = linear_targets(task.labels[:training], task.classes)
    baseline = _calendar_and_history(task)
    unexplained = cache(partial(less_fit, targets, baseline[:, :training]))
    streams = [without_outliers(s, labelled, unexplained) for s in (*task.own, *task.streams)]
    blocks = _expand(streams, baseline, labelled)
    positions = list(blocks)
    groups = [
        [positions[member] for member in group]
        for group in group_duplicates([block.values[:, :labelled] for block in blocks.values()])
    ]

    def admit(candidates: list[list[int]], known: Floats) -> list[list[int]]:
        if nonlinear and len(candidates) <= _UNSCREENED_FOR_NONLINEAR:
            return candidates
        columns = [blocks[group[0]].values[:, :training] for group in candidates]
        columns = [with_magnitudes(block) for block in columns] if nonlinear else columns
        return [candidates[index] for index in screen(known[:, :training], columns, targets)]

    def clipped(group: list[int]) -> Block:
        return clip_wanted_rows(blocks[group[0]], labelled)

    # A seller's stream that the buyer also has is grouped with the buyer's, and so is free.
    if own := admit([group for group in groups if group[0] < len(task.own)], baseline):
        baseline = np.vstack([baseline, *(clipped(group).values for group in own)])
    on_sale = [group for group in groups if group[0] >= len(task.own)]
    players = [
        Player([member - len(task.own) for member in group], clipped(group))
        for group in admit(on_sale, baseline)
    ]
    return Design(task.labels, players, len(on_sale), task.classes, baseline)


def linear_targets(labels: Floats, classes: int) -> Floats:
    """(targets, rows) for a linear fit: the labels, or an indicator for each class, centred."""
    if classes:
        present = np.unique(labels)
        targets = (labels == present[int(len(present) == 2) :, None]).astype(np.float64)
    else:
        targets = labels[None]
    centred: Floats = targets - targets.mean(axis=1, keepdims=True)
    return centred / float(centred.std())


def with_magnitudes(columns: Floats) -> Floats:
    """Standardised columns with their sizes, so that a linear fit notices a U-shaped effect."""
    return np.vstack([columns, np.abs(columns)])


def _calendar_and_history(task: Task) -> Floats:
    labelled = len(task.labels)
    calendar = np.empty((0, task.rows)) if task.calendar is None else task.calendar
    history = (
        []
        if task.history is None
        else [(c, mean_and_deviation(c[:labelled])) for c in task.history]
    )
    lags = [(column - moments[0]) / moments[1] for column, moments in history if moments]
    columns = np.vstack([np.ones(task.rows), calendar, *lags])
    known = 1 + len(calendar)
    fill_gaps(columns[known:], columns[:known], training_rows(labelled))
    return columns


def _expand(streams: Sequence[Stream], known: Floats, labelled: int) -> dict[int, Block]:
    """A block for each stream that varies, by its position."""
    moments = (mean_and_deviation(stream.freshest[:labelled]) for stream in streams)
    varying = {index: found for index, found in enumerate(moments) if found}
    columns = np.empty((sum(len(streams[index].lags) for index in varying), known.shape[1]))
    blocks = {}
    start = 0
    for index, (mean, deviation) in varying.items():
        stream = streams[index]
        values = columns[start : start + len(stream.lags)]
        start += len(stream.lags)
        # An older lag reaches before the labels, where a stream may hold anything at all.
        scaled = ((stream.values - mean) / deviation).clip(-labelled, labelled)
        scaled.take(stream.lags, out=values, mode="wrap")
        blocks[index] = Block(stream, values, mean, deviation)
    fill_gaps(columns, known, training_rows(labelled))
    return blocks
