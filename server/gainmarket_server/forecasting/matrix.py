"""The forecaster for a plain matrix of features."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from .arrays import Floats
from .base import Fit, Forecaster
from .blocks import Degradation
from .design import Design, prepare
from .intervals import margins
from .linear import LinearFit
from .metrics import Metric
from .models import Model
from .parallel import Runner
from .refit import Refit, RefitProblem, Sample, Window
from .residual_problem import ResidualProblem
from .task import Task

# Levels share most of their random draws, so they are made together as far as memory allows.
_CELLS_AT_ONCE = 20_000_000


class MatrixForecaster(Forecaster):
    """The paper's setting: one model for all rows, scored on the latest fifth of the labels."""

    design: Design

    def __init__(self, task: Task, model: Model, metric: Metric) -> None:
        self._task = task
        self._model = model
        self._metric = metric
        self.design = prepare(task, nonlinear=model.family.nonlinear)

    def fits(self, degradations: Sequence[Degradation], runner: Runner) -> list[Fit]:
        design = self.design
        engine: LinearFit | _MatrixRefit
        if not self._model.refits and self._metric.is_squared_error:
            engine = LinearFit(design, degradations)
        else:
            engine = _MatrixRefit(design, degradations, self._model, self._metric, runner)
        return [_MatrixFit(self._task, design, engine)]


class _MatrixRefit(Refit):
    """Scored on the design's held-out rows, as `LinearFit` is."""

    def __init__(
        self,
        design: Design,
        degradations: Sequence[Degradation],
        model: Model,
        metric: Metric,
        runner: Runner,
    ) -> None:
        super().__init__(_sample(design, degradations), model, metric.quantile, runner)
        self._losses = partial(metric.losses, design.labels[design.held_out])

    def held_out_losses(self, levels: Sequence[int | None]) -> Floats:
        return np.array([self._losses(each) for each in self.backtest(levels)])


class _MatrixFit:
    """Either way of fitting a matrix, as a `Fit`."""

    def __init__(self, task: Task, design: Design, engine: LinearFit | _MatrixRefit) -> None:
        self._task = task
        self._design = design
        self.engine = engine
        self.wanted = np.arange(task.rows - len(task.labels))

    def held_out_losses(self, levels: Sequence[int | None]) -> Floats:
        return self.engine.held_out_losses(levels)

    def predict(self, level: int | None) -> Floats:
        return self.engine.predict(level)

    def margins(self, level: int | None, coverage: float) -> Floats:
        design = self._design
        (predictions,) = self.engine.backtest([level])
        errors = design.labels[design.held_out] - predictions
        calendar = design.baseline[:1]
        if self._task.calendar is not None:
            calendar = np.vstack([calendar, self._task.calendar])
        return margins(errors, calendar[:, design.held_out], calendar[:, design.wanted], coverage)

    def problem(self, level: int) -> ResidualProblem | RefitProblem:
        return self.engine.problem(level)


def _sample(design: Design, degradations: Sequence[Degradation]) -> Sample:
    blocks = [player.block for player in design.players]

    def sold(levels: Sequence[int]) -> Iterator[Floats]:
        batch = max(1, _CELLS_AT_ONCE // max(1, sum(block.values.size for block in blocks)))
        for first in range(0, len(levels), batch):
            some = levels[first : first + batch]
            noisy = [n.degrade(block, some) for block, n in zip(blocks, degradations, strict=True)]
            yield from np.concatenate(noisy, axis=1)

    widths = [len(block.values) for block in blocks]
    windows = [Window.latest_fifth(len(design.labels))]
    return Sample(design.labels, design.baseline, widths, sold, windows)
