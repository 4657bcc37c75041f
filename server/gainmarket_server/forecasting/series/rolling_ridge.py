"""Ridge regression on rolling windows and at every noise level, from Gram matrices alone.

Noise of variance v in a stream adds n·v·N to its block of the Gram matrix, where N holds the mean
products that unit noise leaves in its columns, and v·βᵀNβ to each squared error:

    β = (XᵀX + diag(λ) + n·v·N)⁻¹ Xᵀy

The rows are cut into runs, each with its Gram matrix. A window's fit is the sum of the runs before
it, and the final fit the sum of them all. Each fit's penalties are tuned on its own runs, by
leaving out one at a time, until there are so many rows that they are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..arrays import Floats, spans
from ..refit import Window
from ..residual_problem import ResidualProblem
from .baseline import Baseline
from .penalties import LEFT_OUT, SHORT_HISTORY, Penalties, Ridges
from .reduced_gram import ReducedGram, without_sold
from .stream_set import StreamColumns

# The training rows are left out in this many runs. Each costs a solve for every penalty tried.
_FOLDS = 4
# A row counts for less if the reference misses it by this many mean errors (Huber's weights). That
# mean leaves out the excess of the largest errors. Common misses, as of sparse demand, count fully.
_WILD_ERROR = 4.3
_ORDINARY_ERRORS = 0.98
# In a shorter history the rows at high levels are often the latest, which it cannot spare.
_ROWS_TO_WEIGH = 2000
# With more variance than this, noise no longer passes through a curve as through a line.
_MOST_NOISE_FOR_CURVES = 0.13
# Coefficients are solved at every third noise level, and interpolated between. Their error is
# measured as they are, so this costs a little gain and no honesty.
_SOLVED_EVERY = 3
# Penalties are kept once tuned on this many rows for each column, with this part of the variance.
_AMPLE_ROWS = 5
_VARIED = 0.05


@dataclass(frozen=True)
class _Model:
    """A fit on the first `rows`, and its coefficients at each noise level solved so far."""

    rows: int
    reduced: ReducedGram
    penalties: Floats
    solutions: dict[int | None, Floats]


class RollingRidge:
    """Predicts what the reference leaves of the labels.

    Args:
        variances: (levels, streams): the variance of each stream's noise.
    """

    def __init__(
        self, baseline: Baseline, sold: StreamColumns, variances: Floats, windows: Sequence[Window]
    ) -> None:
        self._baseline = baseline
        self._sold = sold
        self._windows = windows
        self._own = len(baseline.columns)
        self._widths = [len(block) for block in sold.blocks]
        self._variances = np.repeat(variances, self._widths, axis=1)
        rows = baseline.group.labelled
        self._slope = baseline.reference.slope[:rows]
        errors = np.abs(baseline.targets[0])
        ordinary = np.quantile(errors, _ORDINARY_ERRORS)
        limit = max(_WILD_ERROR * np.minimum(errors, ordinary).mean(), ordinary) + 1e-12
        self._roots = np.sqrt(limit / np.maximum(errors, limit)) if limit > 1e-9 else np.ones(rows)
        # Errors grow with the slope, so rows on a steep part of the scale count for less.
        if rows >= _ROWS_TO_WEIGH and (is_open := self._slope > 0).any():
            usual = np.median(self._slope[is_open])
            self._roots *= np.sqrt(usual / np.maximum(self._slope, usual))
        scales = (self._slope * self._roots).astype(np.float32)
        self._noise_scale = float(np.mean(scales**2))
        # With the target as the last column, one Gram matrix holds XᵀX, Xᵀy and yᵀy.
        self._columns = np.empty((self._own + len(sold.values) + 1, rows), np.float32)
        np.multiply(baseline.columns[:, :rows], scales, out=self._columns[: self._own])
        np.multiply(sold.values[:, :rows], scales, out=self._columns[self._own : -1])
        self._columns[-1] = baseline.targets[0] * self._roots
        folds = spans(windows[0].fitted, _FOLDS)
        self._ends = [*(fold.stop for fold in folds), *(w.fitted for w in windows[1:]), rows]
        runs = (self._columns[:, start:stop] for start, stop in pairwise([0, *self._ends]))
        self._grams = np.array([run @ run.T for run in runs], np.float64)
        self._training_runs = len(folds)
        self._penalties = Penalties(baseline, sold, self._grams.sum(axis=0) / rows)
        self._tuned: tuple[int, Ridges, Ridges] | None = None

    def backtest(self, levels: Sequence[int | None], start: int = 0) -> tuple[Floats, Floats]:
        """(levels, labelled rows): predictions without noise, and the variance that noise adds.

        The rows before the first window are predicted by its model, which was fitted on them. Those
        before `start` are left out.
        """
        predictions = np.empty((len(levels), self._columns.shape[1] - start))
        variances = np.empty_like(predictions)
        deviations = np.sqrt([self._variance(level) for level in levels])
        ends = [start, *(window.scored.stop for window in self._windows)]
        for (first, stop), model in zip(pairwise(ends), self._window_models, strict=True):
            rows = slice(first - start, stop - start)
            weights = self._solve(model, levels)
            predictions[:, rows] = weights.astype(np.float32) @ self._columns[:-1, first:stop]
            sold = weights[:, self._own :] * deviations
            variances[:, rows] = np.sum(sold @ self._noise_products * sold, axis=1, keepdims=True)
        return predictions / self._roots[start:], variances * self._slope[start:] ** 2

    def coefficients(self, level: int | None) -> Floats:
        """Those of the fit on all the labels: for the buyer's columns, and then the sold ones."""
        coefficients: Floats = self._solve(self._final_model, [level])[0]
        return coefficients

    def sold_part(self, levels: Sequence[int | None]) -> tuple[Floats, Floats]:
        """As `backtest`, for the sold columns' part of the fit on all the labels."""
        weights = self._solve(self._final_model, levels)[:, self._own :]
        noisy = weights * np.sqrt([self._variance(level) for level in levels])
        variances = np.sum(noisy @ self._noise_products * noisy, axis=1, keepdims=True)
        added = weights.astype(np.float32) @ self._columns[self._own : -1] / self._roots
        return added, variances * self._slope**2

    def replay(self, level: int | None, sold: Floats) -> Floats:
        """The windows' rows, each from its own model. `sold` has the level's noise."""
        pairs = zip(self._window_models, self._windows, strict=True)
        return np.concatenate([self._apply(model, level, sold, w.scored) for model, w in pairs])

    def residual_problem(self, level: int) -> ResidualProblem:
        """The fit of the middle window, scored on all the rows after it."""
        middle = len(self._windows) // 2
        model = self._window_models[middle]
        remainder = np.vstack([-model.reduced.loadings, np.eye(len(model.reduced.products))])
        later = self._grams[self._training_runs + middle :].sum(axis=0)
        held_out = remainder.T @ later @ remainder / (self._ends[-1] - model.rows)
        training = model.reduced.products / model.rows
        noise = self._noise(level) * self._noise_scale
        held_out[:-1, :-1] += noise
        training[:-1, :-1] += noise
        # A stream's first column stands for it.
        firsts = model.penalties[[block[0] for block in self._sold.blocks]] / model.rows
        return ResidualProblem(
            training=training,
            held_out=held_out,
            blocks=self._sold.blocks,
            rows=model.rows,
            penalty_factors=self._sold.penalties,
            least_penalty=1 / np.sum(1 / firsts),
            noise_penalties=self._left_out(level) + self._penalties.least_sold,
        )

    @cached_property
    def _window_models(self) -> list[_Model]:
        return [self._fit(self._training_runs + number) for number in range(len(self._windows))]

    @cached_property
    def _final_model(self) -> _Model:
        # Its tuning follows the windows', whichever is asked for first.
        return self._fit(self._training_runs + len(self._window_models))

    @cached_property
    def _noise_products(self) -> Floats:
        products = np.zeros((sum(self._widths), sum(self._widths)))
        for block, own in zip(self._sold.blocks, self._sold.noise_products, strict=True):
            places = slice(block[0], block[-1] + 1)
            products[places, places] = own
        return products

    def _fit(self, runs: int) -> _Model:
        rows = self._ends[runs - 1]
        gram = self._grams[:runs].sum(axis=0)
        if self._tuned is None or not self._is_ample(self._tuned[0]):
            self._tuned = runs, *self._penalties.tune(self._grams[:runs], rows)
        _, alone, ridges = self._tuned
        reduced = ReducedGram.of(gram, self._penalties.own(ridges, rows))
        penalties = self._penalties.sold(ridges.sold, reduced, rows)
        baseline = ReducedGram.of(without_sold(gram, self._own), self._penalties.own(alone, rows))
        weights = np.append(baseline.coefficients(None), np.zeros(len(penalties)))
        return _Model(rows, reduced, penalties, {None: weights})

    def _is_ample(self, runs: int) -> bool:
        """Whether penalties tuned on so many runs serve later fits too."""
        squares = self._grams[:, -1, -1]
        has_varied = bool(squares[:runs].sum() > _VARIED * squares.sum())
        enough = _AMPLE_ROWS * len(self._columns) + SHORT_HISTORY
        return has_varied and self._ends[runs - 1] >= enough

    def _solve(self, model: _Model, levels: Sequence[int | None]) -> Floats:
        """(levels, columns)."""

        def exact(level: int | None) -> Floats:
            if level is not None and level not in model.solutions:
                penalties = model.rows * self._noise_scale * self._noise(level)
                penalties += np.diag(model.penalties + model.rows * self._left_out(level))
                model.solutions[level] = model.reduced.coefficients(penalties)
            return model.solutions[level]

        def interpolated(level: int | None) -> Floats:
            if level is None or not level % _SOLVED_EVERY:
                return exact(level)
            below = level - level % _SOLVED_EVERY
            above = min(below + _SOLVED_EVERY, len(self._variances) - 1)
            part = (level - below) / (above - below)
            return (1 - part) * exact(below) + part * exact(above)

        return np.array([interpolated(level) for level in levels])

    def _apply(self, model: _Model, level: int | None, sold: Floats, rows: slice) -> Floats:
        (weights,) = self._solve(model, [level])
        return corrections(weights, self._baseline, None if level is None else sold, rows)

    def _variance(self, level: int | None) -> Floats:
        return np.zeros(sum(self._widths)) if level is None else self._variances[level]

    def _noise(self, level: int) -> Floats:
        return self._noise_products * self._variance(level)

    def _left_out(self, level: int) -> Floats:
        is_lost = self._sold.is_curve & (self._variance(level) > _MOST_NOISE_FOR_CURVES)
        return np.where(is_lost, LEFT_OUT, 0.0)


def corrections(
    coefficients: Floats, baseline: Baseline, sold: Floats | None, rows: slice
) -> Floats:
    """What a fit adds to the reference. Without `sold`, it reads the buyer's columns alone."""
    own = len(baseline.columns)
    total = coefficients[:own] @ baseline.columns[:, rows]
    if sold is not None:
        total += coefficients[own:] @ sold[:, rows]
    added: Floats = total * baseline.reference.slope[rows]
    return added
