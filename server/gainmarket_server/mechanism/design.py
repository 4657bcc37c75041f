"""From a task to the matrices that models are fitted on. Nothing here depends on the bid."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ._arrays import Floats, solve_ridge
from .allocation import ALLOCATIONS, Allocation, AllocationRule, Block
from .duplicates import group_duplicates
from .screening import screen
from .task import Stream, Task, training_rows

# A linear screen cannot see interactions, so a model that can is spared it in a small market.
_UNSCREENED_FOR_NONLINEAR = 24
_FILL_RIDGE = 1e-3


@dataclass(frozen=True)
class Player:
    """One stream in the fit, standing for all that are identical to it.

    Attributes:
        members: Their positions in `Task.streams`. The first is the one in the fit.
    """

    members: Sequence[int]
    block: Block
    allocation: Allocation


@dataclass(frozen=True)
class Design:
    """Standardised columns without gaps, each an array over all the task's rows.

    Attributes:
        baseline: (columns, rows) that the buyer has alone. The first is constant.
        players: The sellers' streams that passed the screen.
        candidates: How many distinct sellers' streams that vary were screened.
    """

    labels: Floats
    classes: int
    baseline: Floats
    players: Sequence[Player]
    candidates: int

    @property
    def training(self) -> slice:
        return slice(training_rows(len(self.labels)))

    @property
    def held_out(self) -> slice:
        return slice(self.training.stop, len(self.labels))

    @property
    def labelled(self) -> slice:
        return slice(len(self.labels))

    @property
    def wanted(self) -> slice:
        return slice(len(self.labels), None)

    def split(self, held_out: bool) -> tuple[slice, slice]:
        """The rows to fit on, and the rows to predict."""
        return (self.training, self.held_out) if held_out else (self.labelled, self.wanted)


def prepare(
    task: Task, allocate: AllocationRule = ALLOCATIONS["gaussian"], *, nonlinear: bool = False
) -> Design:
    """Standardise, merge duplicates, fill gaps and screen: first the buyer's data, then sellers'."""
    labelled = len(task.labels)
    training = training_rows(labelled)
    baseline = _calendar_and_history(task)
    streams = [*task.own, *task.streams]
    blocks = {i: b for i, s in enumerate(streams) if (b := _standardise(s, labelled)) is not None}
    positions = list(blocks)
    groups = [
        [positions[member] for member in group]
        for group in group_duplicates([_zero_gaps(b.values[:, :labelled]) for b in blocks.values()])
    ]
    targets = linear_targets(task.labels[:training], task.classes)

    def admit(candidates: list[list[int]], known: Floats) -> list[tuple[list[int], Block]]:
        filler = _GapFiller(known, training)
        filled = [filler.fill(blocks[group[0]].values) for group in candidates]
        if nonlinear and len(candidates) <= _UNSCREENED_FOR_NONLINEAR:
            admitted = list(range(len(candidates)))
        else:
            columns = [values[:, :training] for values in filled]
            columns = [with_bends(block) for block in columns] if nonlinear else columns
            admitted = screen(known[:, :training], columns, targets)
        return [
            (candidates[i], replace(blocks[candidates[i][0]], values=_tame(filled[i], labelled)))
            for i in admitted
        ]

    # A seller's stream that the buyer also has is grouped with the buyer's, and so is free.
    own = admit([group for group in groups if group[0] < len(task.own)], baseline)
    baseline = np.vstack([baseline, *(block.values for _, block in own)])
    on_sale = [group for group in groups if group[0] >= len(task.own)]
    players = [
        Player(
            [member - len(task.own) for member in group],
            block,
            allocate(streams[group[0]].values[:, :labelled]),
        )
        for group, block in admit(on_sale, baseline)
    ]
    return Design(task.labels, task.classes, baseline, players, len(on_sale))


def linear_targets(labels: Floats, classes: int) -> Floats:
    """(targets, rows) for a linear fit: the labels, or an indicator for each class, centred."""
    if classes:
        present = np.unique(labels)
        targets = (labels == present[int(len(present) == 2) :, None]).astype(np.float64)
    else:
        targets = labels[None]
    centred: Floats = targets - targets.mean(axis=1, keepdims=True)
    return centred / float(centred.std())


def with_bends(columns: Floats) -> Floats:
    """Standardised columns with their sizes, so that a linear fit notices a U-shaped effect."""
    return np.vstack([columns, np.abs(columns)])


def _calendar_and_history(task: Task) -> Floats:
    labelled = len(task.labels)
    known = np.ones((1, task.rows))
    if task.calendar is not None:
        known = np.vstack([known, task.calendar])
    if task.history is None:
        return known
    filler = _GapFiller(known, training_rows(labelled))
    lags = [(column, _moments(column[:labelled])) for column in task.history]
    filled = [filler.fill((column[None] - m[0]) / m[1]) for column, m in lags if m is not None]
    return np.vstack([known, *filled])


def _moments(values: Floats) -> tuple[float, float] | None:
    """The mean and standard deviation, or `None` if the values do not vary."""
    seen = values[~np.isnan(values)]
    if len(seen) < 2:
        return None
    mean, deviation = float(seen.mean()), float(seen.std())
    return (mean, deviation) if deviation > 1e-13 * abs(mean) else None


def _standardise(stream: Stream, labelled: int) -> Block | None:
    moments = _moments(stream.values[0, :labelled])
    if moments is None:
        return None
    mean, deviation = moments
    # An older lag reaches before the labels, where a stream may hold anything at all.
    values = np.clip((stream.values - mean) / deviation, -labelled, labelled)
    restraint = np.ones(len(values)) * stream.restraint
    return Block(stream.key, values, stream.times, mean, deviation, restraint)


def _zero_gaps(values: Floats) -> Floats:
    gaps = np.isnan(values)
    return np.where(gaps, 0.0, values) if gaps.any() else values


def _tame(values: Floats, labelled: int) -> Floats:
    """Keep the rows to predict near the scored ones, so one wild value cannot wreck a purchase."""
    low, high = values[:, :labelled].min(), values[:, :labelled].max()
    values[:, labelled:] = np.clip(values[:, labelled:], 2 * low - high, 2 * high - low)
    return values


class _GapFiller:
    """Fills a gap with what the buyer already expects there, so that a gap carries no news."""

    def __init__(self, known: Floats, training: int) -> None:
        self._known = known
        self._training = known[:, :training]
        self._gram = self._training @ self._training.T

    def fill(self, block: Floats) -> Floats:
        """Fill `block` in place."""
        rows = self._training.shape[1]
        for column in block:
            gaps = np.flatnonzero(np.isnan(column))
            if len(gaps):
                column[gaps] = 0
                unseen = self._training[:, gaps[gaps < rows]]
                gram, cross = self._gram - unseen @ unseen.T, self._training @ column[:rows]
                column[gaps] = solve_ridge(gram, cross, _FILL_RIDGE * rows) @ self._known[:, gaps]
        return block
