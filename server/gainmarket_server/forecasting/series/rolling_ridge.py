"""Ridge regression on rolling windows and at every noise level, from Gram matrices alone.

Noise of variance v in a stream adds n·v·N to its block of the Gram matrix, where N holds the mean
products that unit noise leaves in its columns, and v·βᵀNβ to each squared error:

    β = (XᵀX + diag(λ) + n·v·N)⁻¹ Xᵀy

The rows are cut into runs, each with its Gram matrix. A window's fit is the sum of the runs before
it, and the final fit the sum of them all. Each fit's penalties are tuned on its own runs, by
leaving out one at a time, until there are so many rows that they are kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Floats, solve, spans
from ..cholesky import solve_with_penalties
from ..refit import Window
from ..residual_problem import ResidualProblem
from ..tuning import descend
from .baseline import REFERENCE_PARTS, Baseline
from .stream_set import StreamColumns

# The training rows are left out in this many runs. Each costs a solve for every penalty tried.
_FOLDS = 4
# Relative to a column's mean square: from no shrinkage to as good as left out.
_OWN_RIDGES = np.array([1e-4, 1e-3, 1e-2, 0.1, 0.5, 3, 30])
_SOLD_RIDGES = np.array([1e-5, 3e-4, 3e-3, 0.02, 0.1, 0.5, 3, 20, 200])
# Single precision leaves errors about a tenth of this in a Gram matrix.
_LEAST_RIDGE = 2e-6
# How many rows' worth of evidence cross-validation is trusted with, at most, in blending penalties.
_TRUSTED_ROWS = 150
# A row counts for less if the reference misses it by this many mean errors (Huber's weights).
_WILD_ERROR = 4.3
# A stream's penalty is inverse to the size of its coefficients in a first fit with this ridge,
# raised to this power. A higher power would leave out faint streams that help together.
_FIRST_RIDGE = 0.05
_ADAPTIVITY = 1.5
# With more variance than this, noise no longer passes through a curve as through a line.
_MOST_NOISE_FOR_CURVES = 0.13
# Coefficients are solved at every third noise level, and interpolated between. Their error is
# measured as they are, so this costs a little gain and no honesty.
_SOLVED_EVERY = 3
# With this many rows for each column, penalties tuned on the training rows serve later fits too.
_AMPLE_ROWS = 5
# The reference is undone only if that saves this part of the validation error.
_CLEAR_SAVING = 0.03
# In a short history the baseline must save so many rows' worth more, since lines fit by chance.
_CLEAR_ROWS = 25
# Streams that need more ridge than this explain too little for that to be worth a try.
_HEAVY_RIDGE = 1.0
# A penalty that holds a column's coefficient at 0.
_LEFT_OUT = 1e9
# Cross-validation is too hopeful of a short history, which has seen few turns of its trend. So the
# labels' features are shrunk as if by this many more rows for each, less so beyond so many rows.
_FLOOR_ROWS = 8
_SHORT_HISTORY = 300


@dataclass(frozen=True)
class _Ridges:
    """Those on the labels' features, on the buyer's own streams, and on the sellers'.

    Where streams explain nearly all, the reference only adds the noise of its smoothing. With
    `undoes_reference`, its parts have no penalty, so that the fit can take them out again, and put
    a straight line in time in their place.
    """

    labels: float = 0.01
    own_streams: float = 0.0
    sold: float = 0.0
    undoes_reference: bool = False


@dataclass(frozen=True)
class _Reduced:
    """Gram matrices once the buyer's columns are fitted. They may be a stack.

    Attributes:
        loadings: (own columns, sold columns and target): those fits.
        products: What is left of the products among the sold columns and the target.
    """

    loadings: Floats
    products: Floats

    @classmethod
    def of(cls, grams: Floats, penalties: Floats) -> "_Reduced":
        own = len(penalties)
        inverse = solve(grams[..., :own, :own] + np.diag(penalties), np.eye(own))
        loadings = inverse @ grams[..., :own, own:]
        return cls(loadings, grams[..., own:, own:] - grams[..., own:, :own] @ loadings)

    def coefficients(self, penalties: Floats | None) -> Floats:
        """Of all columns, for a matrix of penalties on the sold ones, or without them."""
        products = self.products
        if penalties is None or not penalties.size:
            sold = np.zeros_like(products[..., :-1, -1:])
        else:
            sold = solve_with_penalties(products[..., :-1, :-1], penalties, products[..., :-1, -1])
            sold = sold[..., None]
        own = self.loadings[..., -1:] - self.loadings[..., :-1] @ sold
        return np.concatenate([own, sold], axis=-2)[..., 0]


@dataclass(frozen=True)
class _Model:
    """A fit on the first `rows`, and its coefficients at each noise level solved so far."""

    rows: int
    reduced: _Reduced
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
        limit = _WILD_ERROR * np.minimum(errors, np.quantile(errors, 0.98)).mean() + 1e-12
        self._roots = np.sqrt(limit / np.maximum(errors, limit)) if limit > 1e-9 else np.ones(rows)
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
        self._tuned: tuple[int, _Ridges, _Ridges] | None = None

    def backtest(self, levels: Sequence[int | None]) -> tuple[Floats, Floats]:
        """(levels, labelled rows): predictions without noise, and the variance that noise adds.

        The rows before the first window are predicted by its model, which was fitted on them.
        """
        predictions = np.empty((len(levels), self._columns.shape[1]))
        variances = np.empty_like(predictions)
        for rows, model in zip(self._predicted_rows, self._window_models, strict=True):
            weights = self._solve(model, levels)
            predictions[:, rows] = weights.astype(np.float32) @ self._columns[:-1, rows]
            sold = weights[:, self._own :] * np.sqrt([self._variance(level) for level in levels])
            variances[:, rows] = np.sum(sold @ self._noise_products * sold, axis=1, keepdims=True)
        return predictions / self._roots, variances * self._slope**2

    def predict(self, level: int | None, sold: Floats) -> Floats:
        """The rows to predict. `sold` holds the streams' columns, with the level's noise."""
        rows = slice(self._baseline.group.labelled, None)
        return self._apply(self._final_model, level, sold, rows)

    def replay(self, level: int | None, sold: Floats) -> Floats:
        """The same for the windows' rows, each from its own model."""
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
            noise_penalties=self._left_out(level) + _LEAST_RIDGE * self._sizes[self._own :],
        )

    @cached_property
    def _window_models(self) -> list[_Model]:
        return [self._fit(self._training_runs + number) for number in range(len(self._windows))]

    @cached_property
    def _final_model(self) -> _Model:
        # Its tuning follows the windows', whichever is asked for first.
        return self._fit(self._training_runs + len(self._window_models))

    @cached_property
    def _predicted_rows(self) -> list[slice]:
        first, *later = (window.scored for window in self._windows)
        return [slice(first.stop), *later]

    @cached_property
    def _noise_products(self) -> Floats:
        products: Floats = block_diag(np.zeros((0, 0)), *self._sold.noise_products)
        return products

    @cached_property
    def _sizes(self) -> Floats:
        """Each column's mean square, which is the unit of its penalty."""
        squares = np.diagonal(self._grams, axis1=1, axis2=2).sum(axis=0)[:-1] / self._ends[-1]
        return np.where(squares > 1e-14, squares, 1)

    def _fit(self, runs: int) -> _Model:
        rows = self._ends[runs - 1]
        gram = self._grams[:runs].sum(axis=0)
        if self._tuned is None or not self._is_ample(self._tuned[0]):
            self._tuned = runs, *self._tune(self._grams[:runs])
        _, alone, ridges = self._tuned
        reduced = _Reduced.of(gram, self._own_penalties(ridges, rows))
        penalties = self._sold_penalties(ridges.sold * self._adaptive_factors(reduced, rows), rows)
        baseline = _Reduced.of(self._without_sold(gram), self._own_penalties(alone, rows))
        weights = np.append(baseline.coefficients(None), np.zeros(len(penalties)))
        return _Model(rows, reduced, penalties, {None: weights})

    def _is_ample(self, runs: int) -> bool:
        """Whether penalties tuned on so many runs serve later fits too."""
        squares = self._grams[:, -1, -1]
        has_varied = squares[:runs].sum() > 0.05 * squares.sum()
        return (
            has_varied and self._ends[runs - 1] >= _AMPLE_ROWS * len(self._columns) + _SHORT_HISTORY
        )

    def _tune(self, folds: Floats) -> tuple[_Ridges, _Ridges]:
        """For the baseline, and for the fit with the sellers' streams."""
        alone = self._tune_baseline(self._without_sold(folds))
        if not self._widths:
            return alone, alone
        kept = self._tune_sold(alone, folds)
        if alone.undoes_reference or kept.sold > _HEAVY_RIDGE:
            return alone, kept
        if self._is_better_undone(kept, folds):
            return alone, self._tune_sold(replace(kept, undoes_reference=True), folds)
        return alone, kept

    def _tune_baseline(self, folds: Floats) -> _Ridges:
        rows = self._ends[len(folds) - 1]
        others = folds.sum(axis=0) - folds

        def error(ridges: _Ridges) -> float:
            reduced = _Reduced.of(others, self._own_penalties(ridges, rows))
            return _validation_error(reduced.coefficients(None), folds)

        ridges = _Ridges()
        if self._baseline.from_streams:
            errors = [error(_Ridges(own_streams=ridge)) for ridge in _OWN_RIDGES]
            ridges = _Ridges(own_streams=_blended(errors, rows))
        errors = [error(replace(ridges, labels=ridge)) for ridge in _OWN_RIDGES]
        ridges = replace(ridges, labels=_blended(errors, rows))
        return replace(ridges, undoes_reference=self._is_better_undone(ridges, folds))

    def _tune_sold(self, ridges: _Ridges, folds: Floats) -> _Ridges:
        rows = self._ends[len(folds) - 1]
        whole = folds.sum(axis=0)
        own_penalties = self._own_penalties(ridges, rows)
        reduced = _Reduced.of(whole - folds, own_penalties)
        factors = self._adaptive_factors(_Reduced.of(whole, own_penalties), rows)

        def error(ridge: Floats) -> float:
            penalties = np.diag(self._sold_penalties(ridge * factors, rows))
            return _validation_error(reduced.coefficients(penalties), folds)

        return replace(ridges, sold=float(descend(list(_SOLD_RIDGES), error)))

    def _is_better_undone(self, ridges: _Ridges, folds: Floats) -> bool:
        """Judged on later runs from earlier ones: a line fits any wandering series in hindsight."""
        rows = self._ends[len(folds) - 1]
        half = len(folds) // 2
        earlier = folds.cumsum(axis=0)[half - 1 : -1]
        errors = []
        for undoes in (False, True):
            own_penalties = self._own_penalties(replace(ridges, undoes_reference=undoes), rows)
            penalties = None
            if ridges.sold:
                factors = self._adaptive_factors(_Reduced.of(earlier[-1], own_penalties), rows)
                penalties = np.diag(self._sold_penalties(ridges.sold * factors, rows))
            weights = _Reduced.of(earlier, own_penalties).coefficients(penalties)
            errors.append(_validation_error(weights, folds[half:]))
        return errors[1] < errors[0] - _CLEAR_SAVING - (0 if ridges.sold else _CLEAR_ROWS / rows)

    def _without_sold(self, grams: Floats) -> Floats:
        kept = np.append(np.arange(self._own), -1)
        return grams[..., kept, :][..., kept]

    def _own_penalties(self, ridges: _Ridges, rows: int) -> Floats:
        baseline = self._baseline
        of_labels = self._own - baseline.from_streams
        floor = _FLOOR_ROWS * of_labels * np.sqrt(baseline.group.oldest) / rows
        by_column = np.full(self._own, ridges.own_streams)
        by_column[:of_labels] = ridges.labels + floor * min(1, _SHORT_HISTORY / rows)
        by_column[: baseline.unpenalised] = _LEAST_RIDGE
        parts = by_column[baseline.unpenalised :][:REFERENCE_PARTS]
        if ridges.undoes_reference:
            parts[:] = _LEAST_RIDGE
        else:
            parts[-1] = _LEFT_OUT
        penalties: Floats = by_column * self._sizes[: self._own] * rows
        return penalties

    def _sold_penalties(self, ridges: Floats, rows: int) -> Floats:
        return (ridges + _LEAST_RIDGE) * self._sizes[self._own :] * rows

    def _adaptive_factors(self, reduced: _Reduced, rows: int) -> Floats:
        """Near copies share their coefficients, so together they are shrunk about as one is."""
        factors = self._sold.penalties
        if not len(factors):
            return factors
        squares = np.diag(reduced.products)[:-1] + self._sold_penalties(np.zeros(1), rows)
        ridge = max(_FIRST_RIDGE, 3 * len(factors) / rows)
        first_fit = reduced.coefficients(np.diag(ridge * factors * squares))[self._own :]
        starts = [block[0] for block in self._sold.blocks]
        sizes = np.add.reduceat(first_fit**2 * squares, starts) ** (_ADAPTIVITY / 2) + 1e-100
        relative: Floats = np.repeat(sizes.mean() / (sizes + 1e-3 * sizes.mean()), self._widths)
        # Likewise within a stream, up to tenfold.
        by_column = first_fit**2 * squares + 1e-100
        largest = np.repeat(np.maximum.reduceat(by_column, starts), self._widths)
        relative *= np.sqrt(largest / (by_column + 1e-2 * largest))
        return factors * relative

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
        total = weights[: self._own] @ self._baseline.columns[:, rows]
        if level is not None:
            total += weights[self._own :] @ sold[:, rows]
        predictions: Floats = total * self._baseline.reference.slope[rows]
        return predictions

    def _variance(self, level: int | None) -> Floats:
        return np.zeros(sum(self._widths)) if level is None else self._variances[level]

    def _noise(self, level: int) -> Floats:
        return self._noise_products * self._variance(level)

    def _left_out(self, level: int) -> Floats:
        is_lost = self._sold.is_curve & (self._variance(level) > _MOST_NOISE_FOR_CURVES)
        return np.where(is_lost, _LEFT_OUT, 0.0)


def _validation_error(weights: Floats, folds: Floats) -> float:
    """Of each fold's weights on that fold. Logarithms, so that one faulty season cannot choose."""
    weights = np.column_stack([weights, np.full(len(weights), -1)])
    errors = weights[:, None] @ folds @ weights[..., None]
    return float(np.log(np.maximum(errors, 1e-12)).mean())


def _blended(errors: Sequence[float], rows: int) -> float:
    """The geometric mean of `_OWN_RIDGES`, each weighted by the likelihood of its error."""
    weights = np.exp((min(errors) - np.array(errors)) * min(rows, _TRUSTED_ROWS) / 2)
    return float(np.exp(weights @ np.log(_OWN_RIDGES) / weights.sum()))
