"""A task as a pretrained model reads it: the latest labels, and series that reach beyond them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..series.task import SeriesStream, SeriesTask

# A call's time grows with each of these.
_MOST_LABELS = 2048
MOST_STEPS = 1024
MOST_COVARIATES = 3
# With fewer among the rows that it reads, a model is far too sure of itself.
_LEAST_LABELS = 12


@dataclass(frozen=True)
class Query:
    """NaN is a gap.

    Attributes:
        covariates: (series, labels + steps).
        steps: How many rows after the labels are wanted.
    """

    labels: Floats
    covariates: Floats
    steps: int

    @classmethod
    def of(cls, task: SeriesTask) -> "Query | None":
        """The buyer's own data. `None` if a pretrained model has nothing to offer."""
        near = task.ages[task.ages <= MOST_STEPS]
        if not len(near):
            return None
        steps = int(near.max())
        rows = rows_read(task, steps)
        # It is given no calendar, and would take a holiday for a new pattern.
        labels = np.where(task.calendar.is_holiday[rows], np.nan, task.labels[rows])[:-steps]
        if np.count_nonzero(~np.isnan(labels)) < _LEAST_LABELS:
            return None
        # Given a series that stops short of the steps, Chronos does worse than without it.
        ahead = [each for each in task.own if not each.staleness[: len(near)].any()]
        own = [as_covariate(each, each.readings[:, rows], steps) for each in ahead]
        own.sort(key=lambda each: -_likeness(each[:-steps], labels))
        return cls(labels, np.reshape(own[:MOST_COVARIATES], (-1, len(labels) + steps)), steps)

    def with_covariates(self, more: Sequence[Floats]) -> "Query":
        """The query up to the step at which these end."""
        rows = len(more[0])
        covariates = np.vstack([self.covariates[:, :rows], *more])
        return replace(self, covariates=covariates, steps=rows - len(self.labels))


def rows_read(task: SeriesTask, steps: int) -> slice:
    """The rows of the latest labels, and then so many more."""
    end = int(task.wanted[0] - task.ages[0]) + 1
    return slice(max(0, end - _MOST_LABELS), end + steps)


def as_covariate(stream: SeriesStream, readings: Floats, steps: int) -> Floats:
    """One value for each row, from (lags, rows) of which the last `steps` follow the labels.

    Of a forecast that is reissued, the labelled rows read the view of the middle step.
    """
    rows = np.arange(readings.shape[1])
    ages = rows + 1 + steps - len(rows)
    views = stream.view_for(np.where(ages > 0, ages, (steps + 1) // 2))
    values: Floats = readings[(views + 1) * (len(readings) // stream.views) - 1, rows]
    return values


def _likeness(values: Floats, labels: Floats) -> float:
    """The size of the correlation between their changes."""
    changes = np.nan_to_num(np.diff([values, labels]))
    return abs(float(changes[0] @ changes[1])) / (
        float(np.linalg.norm(changes, axis=1).prod()) or 1
    )
