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
from .task import SeriesTask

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
        furthest_back: The greatest age or staleness that labelled rows can imitate.
        oldest: The greatest age among the labelled rows.
        usual_freshness: Their mean of 1 / √age, or `None` if they all have one age.
    """

    wanted: Ints
    rows: Ints
    labelled: int
    imitated: Ints
    ages: Ints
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
        )

    def ahead(self, task: SeriesTask) -> "StepGroup":
        """The rows to predict alone, in this task or a later one with the same steps."""
        wanted = self.wanted
        return replace(
            self, rows=task.wanted[wanted], labelled=0, imitated=wanted, ages=task.ages[wanted]
        )


@dataclass(frozen=True)
class _Rows:
    """All that groups read of a task, which many series have in common."""

    observed: Ints
    warm_up: int
    wanted: Ints
    ages: Ints


def step_groups(task: SeriesTask, last_steps: Sequence[int]) -> list[StepGroup]:
    # Where every stream is current, scattered times get the models of the whole horizon.
    is_scattered = bool((np.diff(task.ages) > 1).any())
    is_whole = is_scattered and not any(s.staleness.any() for s in (*task.own, *task.streams))
    before = 0 if is_whole else int(task.ages.min()) - 1
    numbers = np.searchsorted(last_steps, task.ages - before)
    ends = [0, *last_steps, int(task.ages.max())]
    rows = _Rows(task.observed, task.warm_up, task.wanted, task.ages)
    groups = []
    for number in np.unique(numbers):
        wanted = np.flatnonzero(numbers == number)
        first = ends[number] + 1
        ages = (
            np.arange(first, min(ends[number + 1], ends[-1]) + 1) if is_whole else task.ages[wanted]
        )
        groups.append(shared(_group, rows, wanted, ages, first))
    return groups


def _group(task: _Rows, wanted: Ints, ages: Ints, first_step: int) -> StepGroup:
    """`ages` are those that the labelled rows take in turn."""
    observed = task.observed
    furthest_back = int(observed[int(len(observed) * _FURTHEST_BACK)])
    ages = np.minimum(ages, furthest_back)
    fitted = observed[observed >= max(task.warm_up, ages.max())]
    share = max(1 / min(first_step, _THINNEST), _ENOUGH_ROWS / len(fitted))
    fitted = fitted[fitted * np.sqrt(2) % 1 < share]
    turns = fitted * _GOLDEN % 1
    taken = ages[(turns * len(ages)).astype(np.int64)]
    return StepGroup(
        wanted,
        np.append(fitted, task.wanted[wanted]),
        len(fitted),
        np.append(wanted[(turns * len(wanted)).astype(np.int64)], wanted),
        np.append(taken, task.ages[wanted]),
        furthest_back,
        int(taken.max()),
        float(np.mean(1 / np.sqrt(taken))) if np.ptp(taken) else None,
    )
