"""The literal path, for any model and metric: add the noise, fit again."""

from collections.abc import Callable, Sequence

import numpy as np

from ._arrays import Floats, consecutive
from .allocation import RUNGS
from .design import Design
from .division.games import RefitGame
from .metrics import Metric
from .models import Model
from .noise import KeyedNoise
from .payment import BASELINE

# Rungs share most of their random draws, so they are made together as far as memory allows.
_CELLS_AT_ONCE = 20_000_000


class Refit:
    def __init__(self, design: Design, model: Model, metric: Metric, noise: KeyedNoise) -> None:
        self._design, self._model, self._metric, self._noise = design, model, metric, noise

    def held_out_losses(self, checkpoint: Callable[[], None]) -> tuple[Floats, Floats]:
        design = self._design

        def losses(sold: Sequence[Floats]) -> Floats:
            checkpoint()
            predictions = self._fit_predict(sold, design.training, design.held_out)
            return self._metric.losses(design.labels[design.held_out], predictions)

        cells = sum(player.block.values.size for player in design.players)
        batch = max(1, _CELLS_AT_ONCE // cells)
        by_rung = [
            losses([columns])
            for first in range(0, RUNGS, batch)
            for columns in self._degraded(range(first, min(RUNGS, first + batch)))
        ]
        return losses([]), np.array(by_rung)

    def predict(self, rung: int, *, held_out: bool = False) -> Floats:
        sold = [] if rung == BASELINE else list(self._degraded([rung]))
        return self._fit_predict(sold, *self._design.split(held_out))

    def game(self, rung: int) -> RefitGame:
        design = self._design
        return RefitGame(
            design.labels,
            design.baseline[:, design.labelled],
            self._degraded([rung])[0][:, design.labelled],
            consecutive(len(player.block.values) for player in design.players),
            self._model,
            self._metric,
        )

    def _degraded(self, rungs: Sequence[int]) -> Floats:
        """(rungs, columns, rows)."""
        players = self._design.players
        return np.concatenate(
            [player.allocation.degrade(player.block, rungs, self._noise) for player in players],
            axis=1,
        )

    def _fit_predict(self, sold: Sequence[Floats], fitted: slice, wanted: slice) -> Floats:
        features = np.vstack([self._design.baseline, *sold]).T
        return self._model.fit_predict(
            features[fitted], self._design.labels[fitted], features[wanted], self._metric.quantile
        )
