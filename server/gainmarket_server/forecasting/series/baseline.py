"""All that the buyer has alone for each step group: the reference, and its own columns."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..outliers import without_spikes
from .label_features import LabelFeatures
from .occasions import Occasions
from .selection import Trial, in_own_units
from .smoother import Blend, Reference, Smoother, Smoothing
from .steps import StepGroup
from .stream_filters import Filters
from .task import SeriesTask
from .totals import summed

# Classes share this many columns, so that many classes do not make a fit too wide.
_COLUMNS_FOR_CLASSES = 60
REFERENCE_PARTS = 3


@dataclass(frozen=True)
class Baseline:
    """For the rows of one step group, in units of the labels' standard deviation.

    Attributes:
        columns: (columns, rows). The first `unpenalised` are the constant and any level shift. The
            next `REFERENCE_PARTS` are the reference's seasonal part, the rest of it, and time. The
            last `from_streams` those of the buyer's own features and streams.
        targets: (targets, labelled rows): the labels, or for classes their indicators, less the
            reference.
    """

    group: StepGroup
    reference: Reference
    columns: Floats
    unpenalised: int
    targets: Floats
    seasonless: Floats
    training: int
    from_streams: int = 0
    is_sparse: bool = False

    @cached_property
    def trial(self) -> Trial:
        rows = slice(int(np.searchsorted(self.group.rows, self.training)))
        slope = self.reference.slope[rows]
        return Trial(
            self.group.only(np.arange(rows.stop)),
            in_own_units(self.columns[:, rows] * slope),
            self.targets[:, rows],
            self.seasonless[rows],
            slope,
            self.reference.level_rate,
        )

    def with_streams(self, added: Floats) -> "Baseline":
        """With the columns of the buyer's own streams."""
        return replace(self, columns=np.vstack([self.columns, added]), from_streams=len(added))


class LabelModel:
    """Smooths the labels: for a running total its rises, and for classes the indicator of each.

    Lone spikes are fitted to and scored, but not smoothed: they say nothing of the rows after them.

    Args:
        kept: An earlier model's `unit` and smoothing, for labels that have gone on since.

    Attributes:
        unit: The labels' standard deviation, which is 1 in every array here.
        smoother: That of the labels, or of the first class.
    """

    def __init__(self, task: SeriesTask, kept: tuple[float, Smoothing] | None = None) -> None:
        self._task = task
        ordinary = task.labels if task.classes else without_spikes(task.flows, task.labelled)
        self.unit, smoothing = kept or (_unit_of(ordinary, task), None)
        series = [ordinary / self.unit]
        if task.classes:
            codes = np.unique(task.labels[task.observed])
            is_gap = np.isnan(task.labels)
            series = [np.where(is_gap, np.nan, task.labels == c) for c in codes[len(codes) == 2 :]]
        self._targets = series if task.classes else [task.labels / self.unit]
        occasions = Occasions(self._targets[0], task)
        self._smoothers = [Smoother(values, task, occasions, smoothing) for values in series]
        self._features = [LabelFeatures(smoother, task) for smoother in self._smoothers]
        self.smoother = self._smoothers[0]
        short = self.smoother.indexes[0][0] if task.calendar.seasons else None
        self.filters = Filters(task.calendar, self.smoother.seasonality.best, short)

    def baseline(self, group: StepGroup, blend: Blend | None = None) -> Baseline:
        task = self._task
        labelled = group.rows[: group.labelled]
        references = [smoother.reference(group, blend) for smoother in self._smoothers]
        if task.periods is not None:
            totals = self._targets[0]
            references = [summed(references[0], self.smoother, group, totals, task.periods)]
        columns = [np.ones(len(group.rows))]
        # The smoother's size for a jump is rough, and a stream may explain the jump instead.
        if (shifted := self.smoother.shifted(group)).any():
            columns.append(shifted)
        unpenalised = len(columns)
        columns += [references[0].seasonal, references[0].level + references[0].trend]
        columns.append(np.minimum(group.rows / task.labelled, 2) - 0.5)
        for features, reference in zip(self._features, references, strict=True):
            named = list(features.columns(group, reference).values())
            if task.classes:
                named = [reference.forecast, *named][
                    : max(2, _COLUMNS_FOR_CLASSES // len(references))
                ]
            columns += named
        targets = [
            labels[labelled] - reference.forecast[: group.labelled]
            for labels, reference in zip(self._targets, references, strict=True)
        ]
        return Baseline(
            group,
            references[0],
            np.array(columns, np.float32),
            unpenalised,
            np.array(targets),
            self.smoother.levels[0][labelled],
            task.training,
            is_sparse=self.smoother.is_sparse,
        )


def _unit_of(ordinary: Floats, task: SeriesTask) -> float:
    return 1.0 if task.classes else float(np.nanstd(ordinary[: task.labelled])) or 1.0
