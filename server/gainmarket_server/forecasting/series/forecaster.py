"""From a series task to a fit for each group of steps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..arrays import Floats
from ..base import Forecaster, Update
from ..blocks import Block, Degradation
from ..design import Lineup, Player
from ..memo import shared, shared_in_job
from ..metrics import Metric
from ..models import Model
from ..parallel import Runner
from ..refit import Window
from ..task import Stream
from .archive import Archive
from .baseline import Baseline, LabelModel
from .blocks import identical_groups, standardised
from .delivery import Delivery, natural_bounds
from .kept_streams import KeptStreams
from .own_forecast import OwnForecast
from .rolling_ridge import RollingRidge
from .selection import choose_details, screen_streams, would_help_if_fresher
from .sold_streams import SoldStreams
from .step_fits import RefitStepFit, RidgeStepFit, StepInputs
from .steps import COARSE_STEPS, FINE_STEPS, StepGroup, step_groups
from .stream_features import Detail
from .stream_set import StreamSet
from .task import SeriesStream, SeriesTask
from .update import SeriesUpdate, signature_of
from .worth import part_left

# Streams are screened again for every third step group: one that tells little about the next step
# may tell much about a later one, and a screen for each group would cost more than the fits.
_SCREEN_EVERY = 3
# They find curves by themselves, and more columns would only slow them.
_TREES = ("gradient_boosting", "random_forest")


class SeriesForecaster(Forecaster):
    """Smooths the labels, and cleans, merges and screens the buyer's streams, then the sellers'."""

    scores_runs = True
    _fits: Sequence[RidgeStepFit | RefitStepFit]

    def __init__(self, task: SeriesTask, model: Model, metric: Metric) -> None:
        self._task = task
        self._model = model
        self._metric = metric
        self.calendar = task.calendar
        self.can_update = not model.refits and task.own_forecast is None
        last_steps = () if model.family.nonlinear else COARSE_STEPS if task.classes else FINE_STEPS
        # Ladders that differ only in their streams share what the labels give alone.
        alone = replace(task, streams=(), own=())
        self._labels, self._baselines = shared_in_job(
            _fit_labels, alone, step_groups(task, last_steps)
        )
        self._of_labels_alone = self._baselines
        self.level_shift = self._labels.smoother.shift
        bounds = natural_bounds(task)
        is_quantile = metric.quantile is not None
        self._delivery = Delivery(self._labels.unit, bounds, self.level_shift, is_quantile)
        streams = (*task.own, *task.streams)
        blocks = standardised(streams, task.labelled, cache(self._unexplained))
        groups = shared(identical_groups, blocks, task.labelled, task.calendar.cycle)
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
    ) -> Sequence[RidgeStepFit | RefitStepFit]:
        task = self._task
        blocks = [player.block for player in self.design.players]
        self._sold = sold = SoldStreams(
            blocks,
            self._details(blocks),
            degradations,
            self._first_groups,
            self._labels.filters,
            task.labelled,
        )
        self._inputs = inputs = [
            StepInputs(
                task,
                self._labels,
                baseline,
                partial(sold.columns, number, baseline),
                sold.draw,
                sold.variances,
                self._metric,
                self._delivery,
            )
            for number, baseline in enumerate(self._baselines)
        ]
        ridges: Sequence[Callable[[Sequence[Window]], RollingRidge] | None] = [None] * len(inputs)
        if archive := Archive.of(task):
            blends = [OwnForecast(each, archive.start) for each in inputs]
            inputs = [blend.inputs for blend in blends]
            ridges = [blend.ridge for blend in blends]
            self.uses_own_forecast = any(blend.counts for blend in blends)
        if self._model.refits:
            self._fits = [RefitStepFit(each, self._model, runner) for each in inputs]
        else:
            self._fits = self._ridges = list(map(RidgeStepFit, inputs, ridges))
        return self._fits

    def plain_losses(self, group: int, levels: Sequence[int | None]) -> Floats:
        fit = self._fits[group]
        losses = fit.plain_losses(levels)
        if not self._task.has_own_data:
            return losses
        alone = replace(self._inputs[group], baseline=self._of_labels_alone[group])
        return min(losses, fit.losses_alone(levels, alone), key=part_left)

    def quantiles(self, levels: Sequence[int | None], probabilities: Sequence[float]) -> Floats:
        pairs = zip(self._fits, levels, strict=True)
        return np.concatenate([fit.quantiles(level, probabilities) for fit, level in pairs])

    def keep(
        self, levels: Sequence[int | None], coverages: Sequence[float], quantiles: Sequence[float]
    ) -> Update:
        if not self.can_update:
            return super().keep(levels, coverages, quantiles)
        task = self._task
        sold = self._sold
        level = next((level for level in levels if level is not None), None)
        positions = {stream.key: position for position, stream in enumerate(task.streams)}
        players = {positions[block.stream.key]: block for block in sold.blocks}
        keep = partial(KeptStreams, task, self._labels.filters, self._baselines)
        own = [block.values for block in self._own.values()]
        noisy = [] if level is None else sold.values(level)
        return SeriesUpdate(
            signature=signature_of(task, task.labelled),
            smoothing=self._labels.smoother.chosen,
            delivery=self._delivery,
            own=keep(task.own, self._own, self._own_details, own),
            sold=keep(task.streams, players, sold.details, noisy, sold.first_groups),
            level=level,
            steps=[
                fit.keep(n, coverages, quantiles)
                for fit, n in zip(self._ridges, levels, strict=True)
            ],
            labelled=task.labelled,
        )

    def unblurred(self, stream: Stream) -> tuple[Floats, Floats | float]:
        assert isinstance(stream, SeriesStream)
        return stream.exact if len(stream.exact) else stream.freshest, stream.blurs

    def would_gain_from_fresher_streams(self) -> bool:
        trial = self._baselines[0].trial
        return would_help_if_fresher(self._candidates, trial, self._labels.filters)

    def _unexplained(self) -> Floats:
        """(targets, grid rows) up to the end of training, with 0 where there is no label."""
        trial = self._baselines[0].trial
        residuals = np.zeros((len(trial.targets), self._task.training))
        residuals[:, trial.group.rows] = trial.residuals
        return residuals

    def _add_own(self, candidates: Mapping[int, Block]) -> None:
        positions = list(candidates)
        admitted = [positions[number] for number in self._screen(list(candidates.values()))]
        self._own = {position: candidates[position] for position in admitted}
        blocks = list(self._own.values())
        self._own_details = self._details(blocks)
        if blocks:
            own = StreamSet(blocks, self._own_details, self._labels.filters, self._task.labelled)
            self._baselines = [
                each.with_streams(own.columns(each.group, each.reference.level_rate).values)
                for each in self._baselines
            ]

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


def _fit_labels(
    task: SeriesTask, groups: Sequence[StepGroup]
) -> tuple[LabelModel, Sequence[Baseline]]:
    labels = LabelModel(task)
    return labels, [labels.baseline(group) for group in groups]
