"""The literal path, for any model and metric: add the noise, fit again."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

import numpy as np

from ..mechanism.allocation import RUNGS
from ..mechanism.division.games import RefitGame
from ..mechanism.noise import KeyedNoise
from ..mechanism.payment import BASELINE
from .arrays import Floats, consecutive
from .design import Design
from .metrics import Metric
from .models import Model
from .parallel import Runner

# Rungs share most of their random draws, so they are made together as far as memory allows.
_CELLS_AT_ONCE = 20_000_000


class Refit:
    def __init__(
        self, design: Design, model: Model, metric: Metric, noise: KeyedNoise, runner: Runner
    ) -> None:
        self._design, self._model, self._metric = design, model, metric
        self._noise, self._run = noise, runner

    def held_out_losses(self) -> tuple[Floats, Floats]:
        design = self._design
        batch = max(1, _CELLS_AT_ONCE // sum(p.block.values.size for p in design.players))
        by_rung = (
            [columns]
            for first in range(0, RUNGS, batch)
            for columns in self._degraded(range(first, min(RUNGS, first + batch)))
        )
        fits = self._run(self._fit(sold, held_out=True) for sold in chain([[]], by_rung))
        losses = np.array([self._metric.losses(design.labels[design.held_out], f) for f in fits])
        return losses[0], losses[1:]

    def predict(self, rung: int, *, held_out: bool = False) -> Floats:
        sold = [] if rung == BASELINE else list(self._degraded([rung]))
        (predictions,) = self._run([self._fit(sold, held_out=held_out)])
        return predictions

    def game(self, rung: int) -> RefitGame:
        design = self._design
        return RefitGame(
            design.labels,
            design.baseline[:, design.labelled],
            self._degraded([rung])[0][:, design.labelled],
            consecutive(len(player.block.values) for player in design.players),
            self._model,
            self._metric,
            self._run,
        )

    def _degraded(self, rungs: Sequence[int]) -> Floats:
        """(rungs, columns, rows)."""
        players = self._design.players
        return np.concatenate(
            [player.allocation.degrade(player.block, rungs, self._noise) for player in players],
            axis=1,
        )

    def _fit(self, sold: Sequence[Floats], *, held_out: bool) -> Callable[[], Floats]:
        fitted, wanted = self._design.split(held_out)
        features, labels = np.vstack([self._design.baseline, *sold]).T, self._design.labels
        quantile = self._metric.quantile
        return partial(
            self._model.fit_predict, features[fitted], labels[fitted], features[wanted], quantile
        )
