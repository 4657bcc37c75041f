"""The literal path, for any model and metric: add the noise, fit again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .arrays import Floats, Ints, consecutive
from .models import Model
from .parallel import Runner
from .task import training_rows
from .trees import Features


@dataclass(frozen=True)
class Window:
    """A model fitted on the first `fitted` rows predicts the `scored` ones."""

    fitted: int
    scored: slice

    @classmethod
    def latest_fifth(cls, labelled: int) -> "Window":
        return cls(training_rows(labelled), slice(training_rows(labelled), labelled))


@dataclass(frozen=True)
class Sample:
    """Columns over the labelled rows, and then the rows to predict.

    Attributes:
        baseline: (columns, rows) that the buyer has alone.
        widths: How many columns each player has.
        sold: Gives the players' (columns, rows) at each of some noise levels.
    """

    labels: Floats
    baseline: Floats
    widths: Sequence[int]
    sold: Callable[[Sequence[int]], Iterable[Floats]]
    windows: Sequence[Window]


@dataclass(frozen=True)
class RefitProblem:
    """The labelled rows, for fitting any subset of the players. `blocks` has each one's columns."""

    labels: Floats
    baseline: Floats
    columns: Floats
    blocks: Sequence[Ints]


class Refit:
    """One fit of the model for each noise level and window. A level of `None` is the baseline."""

    def __init__(
        self, sample: Sample, model: Model, quantile: float | None, runner: Runner
    ) -> None:
        self._sample = sample
        self._model = model
        self._quantile = quantile
        self._run = runner
        self._backtests: dict[int | None, Floats] = {}

    def backtest(self, levels: Sequence[int | None]) -> list[Floats]:
        """For each level, the predictions for the rows of all the windows."""
        windows = self._sample.windows
        new = [level for level in levels if level not in self._backtests]
        outputs = list(self._run(self._jobs(new, windows))) if new else []
        for number, level in enumerate(new):
            self._backtests[level] = np.concatenate(
                outputs[number * len(windows) :][: len(windows)]
            )
        return [self._backtests[level] for level in levels]

    def predict(self, level: int | None) -> Floats:
        labelled = len(self._sample.labels)
        ahead = Window(labelled, slice(labelled, None))
        (predictions,) = self._run(self._jobs([level], [ahead]))
        return predictions

    def problem(self, level: int) -> RefitProblem:
        sample = self._sample
        rows = slice(len(sample.labels))
        (sold,) = sample.sold([level])
        blocks = consecutive(sample.widths)
        return RefitProblem(sample.labels, sample.baseline[:, rows], sold[:, rows], blocks)

    def _jobs(
        self, levels: Sequence[int | None], windows: Sequence[Window]
    ) -> Iterator[Callable[[], Floats]]:
        """For each level, one for each window."""
        compact = self._model.compact
        baselines = [compact(self._sample.baseline, window.fitted) for window in windows]
        sold = iter(self._sample.sold([level for level in levels if level is not None]))
        for level in levels:
            added = [] if level is None else [next(sold)]
            for baseline, window in zip(baselines, windows, strict=True):
                columns = [baseline, *(compact(each, window.fitted) for each in added)]
                yield self._job(np.vstack(columns).T, window)

    def _job(self, features: Features, window: Window) -> Callable[[], Floats]:
        fitted = slice(window.fitted)
        data = features[fitted], self._sample.labels[fitted], features[window.scored]
        return partial(self._model.fit_predict, *data, self._quantile)
