"""Groups of steps that share a model, and the rows on which each is fitted.

A row to predict reads every series as freshly as it can. Each labelled row imitates one of the
group's rows to predict: it reads the labels and each stream just as late as that one does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Ints
from ..memo import shared
from .archive import Archive
from .task import SeriesStream, SeriesTask

# The last step of each group. Near steps differ the most, and each group costs a fit. The ends are
# the same whatever the horizon, so that a longer one does not change the models of earlier groups.
FINE_STEPS = (1, 2, 3, 4, 6, 12, 24, 48, 168, 720)
# For a model that is fitted again at every noise level.
COARSE_STEPS = (1, 3, 12)
# Reading further back than this part of the history would leave too few rows to fit on.
_FURTHEST_BACK = 1 / 6
# Forecasts n steps ahead from neighbouring rows make nearly the same errors, so one row in n tells
# almost as much as all. Up to a point: a fit keeps this many rows, and one in so many.
_ENOUGH_ROWS = 3000
_THINNEST = 5
# A row looks among so many steps for one whose lead it has. That is a day of quarter hours.
_MOST_TRIED = 96
# 1/φ, whose multiples fall evenly in [0, 1) and keep in step with no season.
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
class StepGroup:
    """The labelled rows of a fit, then the rows that it predicts.

    Attributes:
        wanted: Which of the task's rows to predict these are.
        rows: Each one's row in the grid.
        labelled: How many have labels.
        imitated: For each, the position in `SeriesTask.wanted` of the row that it imitates.
        ages: For each, how many rows back its latest label is.
        steps: For each, the age of the row that it imitates.
        furthest_back: The greatest age or staleness that labelled rows can imitate.
        oldest: The greatest age among the labelled rows.
        usual_freshness: Their mean of 1 / √age, or `None` if they all have one age.
    """

    wanted: Ints
    rows: Ints
    labelled: int
    imitated: Ints
    ages: Ints
    steps: Ints
    furthest_back: int
    oldest: int
    usual_freshness: float | None

    @cached_property
    def cutoffs(self) -> Ints:
        """The latest row whose label each may read."""
        cutoffs: Ints = np.maximum(self.rows - self.ages, 0)
        return cutoffs

    def only(self, places: Ints) -> "StepGroup":
        """Some of the labelled rows, and none to predict."""
        return replace(
            self,
            wanted=self.wanted[:0],
            rows=self.rows[places],
            labelled=len(places),
            imitated=self.imitated[places],
            ages=self.ages[places],
            steps=self.steps[places],
        )

    def ahead(self, task: SeriesTask) -> "StepGroup":
        """The rows to predict alone, in this task or a later one with the same steps."""
        wanted = self.wanted
        ages = task.ages[wanted]
        return replace(
            self, rows=task.wanted[wanted], labelled=0, imitated=wanted, ages=ages, steps=ages
        )


@dataclass(frozen=True)
class _Rows:
    """All that groups read of a task, which many series have in common."""

    observed: Ints
    warm_up: int
    wanted: Ints
    ages: Ints
    archive: Archive | None


def step_groups(task: SeriesTask, last_steps: Sequence[int]) -> list[StepGroup]:
    # Where every stream is current, scattered times get the models of the whole horizon.
    is_scattered = bool((np.diff(task.ages) > 1).any())
    streams = (*task.own, *task.streams)
    is_whole = is_scattered and not any(s.staleness.any() or s.view_ends for s in streams)
    before = 0 if is_whole else int(task.ages.min()) - 1
    numbers = np.searchsorted(last_steps, task.ages - before)
    ends = [0, *last_steps, int(task.ages.max())]
    rows = _Rows(task.observed, task.warm_up, task.wanted, task.ages, Archive.of(task))
    groups = []
    for number in np.unique(numbers):
        wanted = np.flatnonzero(numbers == number)
        first = ends[number] + 1
        ages = (
            np.arange(first, min(ends[number + 1], ends[-1]) + 1) if is_whole else task.ages[wanted]
        )
        group = shared(_group, rows, wanted, ages, first)
        groups.append(_in_step_with_issues(group, [s for s in streams if s.view_ends]))
    return groups


def _in_step_with_issues(group: StepGroup, reissued: Sequence[SeriesStream]) -> StepGroup:
    """A row that has an issue with the very lead of one of the group's steps imitates that step.

    Otherwise it reads an older issue than the live order has, and the gain is measured too low.
    """
    labelled = group.labelled
    steps = group.steps[labelled:]
    if not reissued or len(steps) < 2:
        return group
    rows = group.rows[:labelled]
    # Each row tries the steps in turn, from the one that it has.
    turns = group.wanted.searchsorted(group.imitated[:labelled])
    tried = (turns + np.arange(min(len(steps), _MOST_TRIED))[:, None]) % len(steps)
    matches = np.zeros(tried.shape, np.int64)
    for stream in reissued:
        assert stream.has_lead is not None
        matches += stream.has_lead[stream.view_for(steps)[tried], rows]
    chosen = np.append(tried[matches.argmax(axis=0), np.arange(labelled)], np.arange(len(steps)))
    taken = np.minimum(steps[chosen[:labelled]], group.furthest_back)
    return replace(
        group,
        imitated=group.wanted[chosen],
        ages=np.append(taken, steps),
        steps=steps[chosen],
        oldest=int(taken.max()),
        usual_freshness=_usual_freshness(taken),
    )


def _usual_freshness(ages: Ints) -> float | None:
    return float(np.mean(1 / np.sqrt(ages))) if np.ptp(ages) else None


def _group(task: _Rows, wanted: Ints, ages: Ints, first_step: int) -> StepGroup:
    """`ages` are those that the labelled rows take in turn."""
    observed = task.observed
    furthest_back = int(observed[int(len(observed) * _FURTHEST_BACK)])
    ages = np.minimum(ages, furthest_back)
    fitted = observed[observed >= max(task.warm_up, ages.max())]
    share = max(1 / min(first_step, _THINNEST), _ENOUGH_ROWS / len(fitted))
    fitted = fitted[fitted * np.sqrt(2) % 1 < share]
    if task.archive:
        fitted = task.archive.rows_to_fit(fitted)
    turns = fitted * _GOLDEN % 1
    taken = ages[(turns * len(ages)).astype(np.int64)]
    imitated = np.append(wanted[(turns * len(wanted)).astype(np.int64)], wanted)
    return StepGroup(
        wanted,
        np.append(fitted, task.wanted[wanted]),
        len(fitted),
        imitated,
        np.append(taken, task.ages[wanted]),
        task.ages[imitated],
        furthest_back,
        int(taken.max()),
        _usual_freshness(taken),
    )
