"""The linear model under squared error, from Gram matrices alone.

Independent noise of variance v in a column adds n·v to its entry on the Gram matrix's diagonal,
in expectation, and v·β² to each held-out squared error. So each level costs one ridge solve:

    β = (XᵀX + n·diag(λ + v))⁻¹ Xᵀy

A stream's λ is inverse to its weight in a lasso fit. Near copies share that weight, so together
they are shrunk as their original was alone (Assumption 2), and a useless stream is held at zero.
"""

from collections.abc import Sequence

import numpy as np

from .arrays import Floats, consecutive, solve, solve_ridge, spans
from .blocks import Degradation
from .design import Design
from .lasso import Moments, lasso_weights
from .residual_problem import ResidualProblem
from .tuning import descend

# Each fold costs one more solve for every penalty that is tried.
_FOLDS = 8
# From no shrinkage to so much that the columns are as good as left out.
_BASELINE_RIDGES = (1e-7, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 100.0)
_STREAM_RIDGES = (1e-7, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 1.0)
# Light, since this lasso only ranks the streams, and the ridge does the shrinking.
_LASSO = 0.005
# Keeps the penalty finite for a stream that the lasso leaves out.
_LEAST_WEIGHT = 1e-6
# Labels that the baseline explains to within this fraction of their variance are exact already.
_ROUNDING = 1e-10


class LinearFit:
    """Ridge regression, with penalties chosen by blocked cross-validation on the training rows.

    Args:
        degradations: One for each of the design's players.

    Attributes:
        penalties: λ for each column: the baseline's, then each player's.
    """

    def __init__(self, design: Design, degradations: Sequence[Degradation]) -> None:
        self._design = design
        self._sold = list(zip((p.block for p in design.players), degradations, strict=True))
        self._free = len(design.baseline)
        self._blocks = consecutive(len(player.block.values) for player in design.players)
        self._mean = float(design.labels.mean())
        self._scale = float(design.labels.std())
        target = np.zeros((1, design.baseline.shape[1]))
        target[0, design.labelled] = (design.labels - self._mean) / self._scale
        # With the target as the last column, one Gram matrix holds XᵀX, Xᵀy and yᵀy.
        self._parts = [design.baseline, *(player.block.values for player in design.players), target]
        self._width = sum(map(len, self._parts))
        folds = np.array([self._gram(fold) for fold in spans(design.training.stop, _FOLDS)])
        self._training: Floats = folds.sum(axis=0)
        self._held_out = self._gram(design.held_out)
        self.penalties = self._tune(folds)

    def held_out_losses(self, levels: Sequence[int | None]) -> Floats:
        """(levels, rows) of squared errors. A level of `None` is the baseline."""
        rows = self._design.held_out
        added = self._variances(self._design.training)
        weights = np.zeros((1 + len(added), self._width))
        weights[:, -1] = -1
        weights[0, : self._free] = _solve(self._training, self.penalties[: self._free])
        weights[1:, :-1] = _solve(self._training, self.penalties + added)
        losses = (weights @ self._columns(rows)) ** 2 + _ROUNDING
        losses[1:] += np.sum(self._variances(rows) * weights[1:, :-1] ** 2, axis=1, keepdims=True)
        losses *= self._scale**2
        return np.array([losses[0 if level is None else 1 + level] for level in levels])

    def backtest(self, levels: Sequence[int | None]) -> list[Floats]:
        return [self.predict(level, held_out=True) for level in levels]

    def predict(self, level: int | None, *, held_out: bool = False) -> Floats:
        """At a noise level, or with `None` from the baseline alone."""
        design = self._design
        fitted, rows = design.split(held_out)
        columns = design.baseline[:, rows]
        penalties = self.penalties[: self._free]
        if level is not None and self._sold:
            degraded = (noise.degrade(block.rows(rows), [level])[0] for block, noise in self._sold)
            columns = np.vstack([columns, *degraded])
            penalties = self.penalties + self._variances(fitted)[level]
        weights = _solve(self._training if held_out else self._training + self._held_out, penalties)
        return self._mean + self._scale * (weights @ columns)

    def problem(self, level: int) -> ResidualProblem:
        design = self._design
        free = self._free
        training, remainder = self._after_baseline(self.penalties[:free])
        held_out = remainder.T @ self._held_out @ remainder / self._held_out[0, 0]
        units = np.append(np.ones(len(training) - 1), self._scale)
        to_label_units = np.outer(units, units)
        held_out *= to_label_units
        held_out[:-1, :-1] += np.diag(self._variances(design.held_out)[level, free:])
        freshest = [block[0] for block in self._blocks]
        return ResidualProblem(
            training=training * to_label_units,
            held_out=held_out,
            blocks=self._blocks,
            rows=design.training.stop,
            penalty_factors=self._penalty_factors(),
            least_penalty=1 / np.sum(1 / self.penalties[free:][freshest]),
            noise_penalties=self._variances(design.training)[level, free:],
        )

    def _after_baseline(self, penalties: Floats) -> tuple[Floats, Floats]:
        """Mean training products of [sold columns, target] once the baseline is fitted to them,
        and the map from all columns to what it leaves of those.
        """
        gram = self._training / self._training[0, 0]
        free = self._free
        loadings = solve_ridge(gram[:free, :free], gram[:free, free:], penalties)
        remainder = np.vstack([-loadings, np.eye(loadings.shape[1])])
        return gram[free:, free:] - gram[free:, :free] @ loadings, remainder

    def _penalty_factors(self) -> Floats:
        streams = (player.block.stream for player in self._design.players)
        return np.concatenate([np.ones(len(stream.lags)) * stream.restraint for stream in streams])

    def _gram(self, rows: slice) -> Floats:
        columns = self._columns(rows)
        return columns @ columns.T

    def _columns(self, rows: slice) -> Floats:
        """Gathered a few rows at a time, which stay in the processor's cache."""
        return np.concatenate([part[:, rows] for part in self._parts])

    def _variances(self, rows: slice) -> Floats:
        """(levels, columns): the variance that each noise level adds on these rows."""
        added = [noise.variances(block.rows(rows)) for block, noise in self._sold]
        return np.hstack([np.zeros((len(added[0]), self._free)), *added])

    def _tune(self, folds: Floats) -> Floats:
        others = self._training - folds

        def error(penalties: Floats) -> float:
            weights = np.zeros((len(folds), self._width))
            weights[:, -1] = -1
            weights[:, : len(penalties)] = _solve(others, penalties)
            errors = weights[:, None] @ folds @ weights[..., None]
            # Logarithms, so that a season of faulty sensors does not choose for all.
            return float(np.log(np.maximum(errors, _ROUNDING)).sum())

        # The constant column goes unpenalised.
        alone = descend([np.append(0, [r] * (self._free - 1)) for r in _BASELINE_RIDGES], error)
        if not self._design.players:
            return alone
        moments = Moments.of(self._after_baseline(alone)[0])
        weights = lasso_weights(moments, self._blocks, _LASSO) + _LEAST_WEIGHT
        by_column = np.repeat(weights / weights.sum(), list(map(len, self._blocks)))
        factors = self._penalty_factors() / by_column
        return descend([np.append(alone, r * factors) for r in _STREAM_RIDGES], error)


def _solve(grams: Floats, penalties: Floats) -> Floats:
    """Fit the target on the leading columns, for a stack of Gram matrices or of penalties.

    A Gram matrix's first entry counts its rows.
    """
    size = penalties.shape[-1]
    ridge = grams[..., :1, 0] * penalties
    systems = np.broadcast_to(grams[..., :size, :size], (*ridge.shape, size)).copy()
    systems[..., np.arange(size), np.arange(size)] += ridge
    return solve(systems, grams[..., :size, -1:])[..., 0]
