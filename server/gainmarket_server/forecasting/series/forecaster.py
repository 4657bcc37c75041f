"""From a series task to a fit for each group of steps."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..arrays import Floats
from ..blocks import Block, Degradation
from ..design import Lineup, Player
from ..memo import Memo
from ..metrics import Metric
from ..models import Model
from ..parallel import Runner
from .baseline import Baseline, LabelModel
from .blocks import identical_groups, standardised
from .delivery import Delivery, natural_bounds
from .selection import choose_details, screen_streams, would_help_if_fresher
from .sold_streams import SoldStreams
from .step_fits import RefitStepFit, RidgeStepFit, StepInputs
from .steps import COARSE_STEPS, FINE_STEPS, StepGroup, step_groups
from .stream_features import Detail
from .stream_set import StreamSet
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
        baselines: One for each step group.
        own, own_details: The buyer's streams that are in the fits, by position in `SeriesTask.own`.
        sold: The sellers' streams with their noise, once `fits` has been called.
    """

    def __init__(self, task: SeriesTask, model: Model, metric: Metric, memo: Memo) -> None:
        self._task = task
        self._model = model
        self._metric = metric
        self._memo = memo
        last_steps = () if model.family.nonlinear else COARSE_STEPS if task.classes else FINE_STEPS
        # Ladders that differ only in their streams share what the labels give alone.
        alone = replace(task, streams=(), own=())
        self.labels, self.baselines = memo.latest(
            _fit_labels, alone, step_groups(task, last_steps, memo), memo
        )
        self.level_shift = self.labels.smoother.shift
        bounds = natural_bounds(task.labels[task.observed])
        is_quantile = metric.quantile is not None
        self.delivery = Delivery(self.labels.unit, bounds, self.level_shift, is_quantile)
        streams = (*task.own, *task.streams)
        blocks = standardised(streams, task.labelled, cache(self._unexplained), memo)
        groups = memo.call(identical_groups, blocks, task.labelled, task.calendar.cycle)
        # A seller's stream that the buyer also has is grouped with the buyer's, and so is free.
        self._add_own({group[0]: blocks[group[0]] for group in groups if group[0] < len(task.own)})
        on_sale = [group for group in groups if group[0] >= len(task.own)]
        self._candidates = [blocks[group[0]] for group in on_sale]
        admitted = self._screen(self._candidates)
        players = [
            Player(sorted(member - len(task.own) for member in on_sale[n]), self._candidates[n])
            for n in admitted
        ]
        self._first_groups = np.array(list(admitted.values()), np.int64)
        self.design = Lineup(task.labels[: task.labelled], players, len(on_sale))

    def fits(
        self, degradations: Sequence[Degradation], runner: Runner
    ) -> list[RidgeStepFit | RefitStepFit]:
        """`degradations` has one for each of the design's players."""
        task = self._task
        blocks = [player.block for player in self.design.players]
        self.sold = sold = SoldStreams(
            blocks,
            self._details(blocks),
            degradations,
            self._first_groups,
            self.labels.filters,
            task.labelled,
            self._memo,
        )
        inputs = (
            StepInputs(
                task,
                self.labels,
                baseline,
                partial(sold.columns, number, baseline),
                sold.draw,
                sold.variances,
                self._metric,
                self.delivery,
            )
            for number, baseline in enumerate(self.baselines)
        )
        if self._model.name == "linear":
            return [RidgeStepFit(each) for each in inputs]
        return [RefitStepFit(each, self._model, runner) for each in inputs]

    def would_gain_from_fresher_streams(self) -> bool:
        trial = self.baselines[0].trial
        return would_help_if_fresher(self._candidates, trial, self.labels.filters, self._memo)

    def _unexplained(self) -> Floats:
        """(targets, grid rows) up to the end of training, with 0 where there is no label."""
        trial = self.baselines[0].trial
        residuals = np.zeros((len(trial.targets), self._task.training))
        residuals[:, trial.group.rows] = trial.residuals
        return residuals

    def _add_own(self, candidates: Mapping[int, Block]) -> None:
        positions = list(candidates)
        admitted = [positions[number] for number in self._screen(list(candidates.values()))]
        self.own = {position: candidates[position] for position in admitted}
        blocks = list(self.own.values())
        self.own_details = self._details(blocks)
        if blocks:
            own = StreamSet(
                blocks, self.own_details, self.labels.filters, self._task.labelled, memo=self._memo
            )
            self.baselines = [
                each.with_streams(own.columns(each.group, each.reference.level_rate).values)
                for each in self.baselines
            ]

    def _details(self, blocks: Sequence[Block]) -> list[Detail]:
        details = choose_details(blocks, self.baselines[0].trial, self.labels.filters)
        if self._model.name in _TREES:
            return [min(detail, Detail.LINEAR) for detail in details]
        return details

    def _screen(self, blocks: Sequence[Block]) -> dict[int, int]:
        """Each admitted block's position, with the first step group that may use it."""
        admitted: dict[int, int] = {}
        for number in range(0, len(self.baselines), _SCREEN_EVERY):
            if len(admitted) < len(blocks):
                trial = self.baselines[number].trial
                for position in screen_streams(blocks, trial, self.labels.filters, self._memo):
                    admitted.setdefault(position, number)
        return dict(sorted(admitted.items()))


def _fit_labels(
    task: SeriesTask, groups: Sequence[StepGroup], memo: Memo
) -> tuple[LabelModel, Sequence[Baseline]]:
    labels = LabelModel(task, memo)
    return labels, [labels.baseline(group) for group in groups]
