"""The literal path, for any model and metric: add the noise, fit again."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

import numpy as np

from .arrays import Floats
from .blocks import Degradation
from .design import Design
from .metrics import Metric
from .models import Model
from .parallel import Runner

# Levels share most of their random draws, so they are made together as far as memory allows.
_CELLS_AT_ONCE = 20_000_000


class Refit:
    """One fit of the model for the baseline, and one for each noise level."""

    def __init__(
        self,
        design: Design,
        degradations: Sequence[Degradation],
        model: Model,
        metric: Metric,
        runner: Runner,
    ) -> None:
        self._design = design
        self._sold = list(zip((p.block for p in design.players), degradations, strict=True))
        self._model = model
        self._metric = metric
        self._run = runner

    def held_out_losses(self) -> tuple[Floats, Floats]:
        """The baseline's loss on each held-out row, and each noise level's."""
        design = self._design
        block, noise = self._sold[0]
        levels = len(noise.variances(block))
        batch = max(1, _CELLS_AT_ONCE // sum(p.block.values.size for p in design.players))
        by_level = (
            [columns]
            for first in range(0, levels, batch)
            for columns in self.degraded(range(first, min(levels, first + batch)))
        )
        fits = self._run(self._fit(sold, held_out=True) for sold in chain([[]], by_level))
        losses = np.array([self._metric.losses(design.labels[design.held_out], f) for f in fits])
        return losses[0], losses[1:]

    def predict(self, level: int | None, *, held_out: bool = False) -> Floats:
        """At a noise level, or with `None` from the baseline alone."""
        sold = [] if level is None else list(self.degraded([level]))
        (predictions,) = self._run([self._fit(sold, held_out=held_out)])
        return predictions

    def degraded(self, levels: Sequence[int]) -> Floats:
        """(levels, columns, rows) of all the players."""
        return np.concatenate([noise.degrade(block, levels) for block, noise in self._sold], axis=1)

    def _fit(self, sold: Sequence[Floats], *, held_out: bool) -> Callable[[], Floats]:
        fitted, wanted = self._design.split(held_out)
        features = np.vstack([self._design.baseline, *sold]).T
        labels = self._design.labels[fitted]
        quantile = self._metric.quantile
        return partial(
            self._model.fit_predict, features[fitted], labels, features[wanted], quantile
        )
