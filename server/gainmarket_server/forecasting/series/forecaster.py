"""From a series task to a fit for each group of steps."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ..arrays import Floats
from ..blocks import Block, Degradation
from ..design import Design, Player
from ..metrics import Metric
from ..models import Model
from ..parallel import Runner
from .baseline import LabelModel
from .blocks import identical_groups, standardised
from .selection import choose_details, screen_streams, would_help_if_fresher
from .step_fits import RefitStepFit, RidgeStepFit, StepInputs
from .steps import COARSE_STEPS, FINE_STEPS, step_groups
from .stream_features import Detail
from .stream_set import StreamColumns, StreamSet
from .task import SeriesTask

# Streams are screened again for every third step group: one that tells little about the next step
# may tell much about a later one, and a screen for each group would cost more than the fits.
_SCREEN_EVERY = 3
# They find curves by themselves, and more columns would only slow them.
_TREES = ("gradient_boosting", "random_forest")


class SeriesForecaster:
    """Smooths the labels, and cleans, merges and screens the buyer's streams, then the sellers'.

    Attributes:
        design: The sellers' streams that are in the fits.
        level_shift: A recent jump in the labels' level, if there is one.
    """

    def __init__(self, task: SeriesTask, model: Model, metric: Metric) -> None:
        self._task = task
        self._model = model
        self._metric = metric
        self._labels = LabelModel(task)
        self.level_shift = self._labels.smoother.shift
        last_steps = () if model.family.nonlinear else COARSE_STEPS if task.classes else FINE_STEPS
        self._baselines = [self._labels.baseline(group) for group in step_groups(task, last_steps)]
        streams = (*task.own, *task.streams)
        blocks = standardised(streams, task.labelled, cache(self._unexplained))
        groups = identical_groups(blocks, task.labelled)
        # A seller's stream that the buyer also has is grouped with the buyer's, and so is free.
        self._add_own([blocks[group[0]] for group in groups if group[0] < len(task.own)])
        on_sale = [group for group in groups if group[0] >= len(task.own)]
        self._candidates = [blocks[group[0]] for group in on_sale]
        admitted = self._screen(self._candidates)
        players = [
            Player([member - len(task.own) for member in on_sale[n]], self._candidates[n])
            for n in admitted
        ]
        self._first_groups = np.array(list(admitted.values()), np.int64)
        labels = task.labels[: task.labelled]
        self.design = Design(
            labels, task.classes, np.ones((1, len(task.labels))), players, len(on_sale)
        )

    def fits(
        self, degradations: Sequence[Degradation], runner: Runner
    ) -> list[RidgeStepFit | RefitStepFit]:
        """`degradations` has one for each of the design's players."""
        task = self._task
        filters = self._labels.filters
        blocks = [player.block for player in self.design.players]
        noisy = list(zip(blocks, degradations, strict=True))
        details = self._details(blocks)
        by_stream = [
            noise.variances(block.rows(slice(task.labelled)))[:, 0] for block, noise in noisy
        ]
        variances = np.transpose(by_stream) if blocks else np.zeros((0, 0))

        @cache
        def streams_at(level: int | None) -> StreamSet:
            values = None if level is None else [n.degrade(b, [level])[0] for b, n in noisy]
            return StreamSet(blocks, details, filters, task.labelled, values)

        @cache
        def columns_at(number: int, level: int | None) -> StreamColumns:
            baseline = self._baselines[number]
            columns = streams_at(level).columns(baseline.group, baseline.reference.level_rate)
            for player in np.flatnonzero(self._first_groups > number).tolist():
                columns.values[columns.blocks[player]] = 0
            return columns

        def sold(number: int, level: int | None) -> StreamColumns:
            is_clean = level is None or not variances[level].any()
            return columns_at(number, None if is_clean else level)

        inputs = (
            StepInputs(task, self._labels, each, partial(sold, n), variances, self._metric)
            for n, each in enumerate(self._baselines)
        )
        if self._model.name == "linear":
            return [RidgeStepFit(each) for each in inputs]
        return [RefitStepFit(each, self._model, runner) for each in inputs]

    def would_gain_from_fresher_streams(self) -> bool:
        trial = self._baselines[0].trial
        return would_help_if_fresher(self._candidates, trial, self._labels.filters)

    def _unexplained(self) -> Floats:
        """(targets, grid rows) up to the end of training, with 0 where there is no label."""
        trial = self._baselines[0].trial
        residuals = np.zeros((len(trial.targets), self._task.training))
        residuals[:, trial.group.rows] = trial.residuals
        return residuals

    def _add_own(self, blocks: Sequence[Block]) -> None:
        if not (blocks := [blocks[position] for position in self._screen(blocks)]):
            return
        filters = self._labels.filters
        own = StreamSet(blocks, self._details(blocks), filters, self._task.labelled)
        self._baselines = [baseline.with_streams(own) for baseline in self._baselines]

    def _details(self, blocks: Sequence[Block]) -> list[Detail]:
        details = choose_details(blocks, self._baselines[0].trial, self._labels.filters)
        if self._model.name in _TREES:
            return [min(detail, Detail.LINEAR) for detail in details]
        return details

    def _screen(self, blocks: Sequence[Block]) -> dict[int, int]:
        """Each admitted block's position, with the first step group that may use it."""
        admitted: dict[int, int] = {}
        for number in range(0, len(self._baselines), _SCREEN_EVERY):
            if len(admitted) < len(blocks):
                trial = self._baselines[number].trial
                for position in screen_streams(blocks, trial, self._labels.filters):
                    admitted.setdefault(position, number)
        return dict(sorted(admitted.items()))
