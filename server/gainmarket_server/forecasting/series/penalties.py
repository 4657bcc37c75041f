"""Each column's ridge penalty, tuned by cross-validation on the Gram matrices of runs of rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from ..tuning import descend
from .baseline import REFERENCE_PARTS, Baseline
from .reduced_gram import ReducedGram, without_sold
from .stream_set import StreamColumns

# Relative to a column's mean square: from no shrinkage to as good as left out.
_OWN_RIDGES = np.array([1e-4, 1e-3, 1e-2, 0.1, 0.5, 3, 30])
_SOLD_RIDGES = np.array([1e-5, 3e-4, 3e-3, 0.02, 0.1, 0.5, 3, 20, 200])
# Single precision leaves errors about a tenth of this in a Gram matrix.
_LEAST_RIDGE = 2e-6
# Holds a column's coefficient at 0.
LEFT_OUT = 1e9
# How many rows' worth of evidence cross-validation is trusted with, at most, in blending penalties.
_TRUSTED_ROWS = 150
# A stream's penalty is inverse to the size of its coefficients in a first fit with this ridge,
# raised to this power. A higher power would leave out faint streams that help together.
_FIRST_RIDGE = 0.05
_ADAPTIVITY = 1.5
# The reference is undone only if that saves this part of the validation error. In a short history
# the baseline must save so many rows' worth more, since lines fit by chance.
_CLEAR_SAVING = 0.03
_CLEAR_ROWS = 25
# Streams that need more ridge than this explain too little for that to be worth a try.
_HEAVY_RIDGE = 1.0
# Cross-validation is too hopeful of a short history, which has seen few turns of its trend. So the
# labels' features are shrunk as if by this many more rows for each, less so beyond so many rows.
_FLOOR_ROWS = 8
SHORT_HISTORY = 300
# Sparse labels have far fewer events than rows, and their features fit those by chance.
_SPARSE_RIDGE = 3.0


@dataclass(frozen=True)
class Ridges:
    """Those on the labels' features, on the buyer's own streams, and on the sellers'.

    Where streams explain nearly all, the reference only adds the noise of its smoothing. With
    `undoes_reference`, its parts have no penalty, so that the fit can take them out again, and put
    a straight line in time in their place.
    """

    labels: float = 0.01
    own_streams: float = 0.0
    sold: float = 0.0
    undoes_reference: bool = False


class Penalties:
    """Turns a few ridges into a penalty for every column, and tunes those ridges.

    Args:
        products: The mean products of the buyer's columns, the sold ones and the target.

    Attributes:
        least_sold: For one row, the penalties that keep the sold columns solvable.
    """

    def __init__(self, baseline: Baseline, sold: StreamColumns, products: Floats) -> None:
        self._baseline = baseline
        self._sold = sold
        self._own = len(baseline.columns)
        squares = np.diag(products)[:-1]
        sizes = np.where(squares > 1e-14, squares, 1)
        self._own_sizes = sizes[: self._own]
        self._sold_sizes = sizes[self._own :]
        self.least_sold = _LEAST_RIDGE * self._sold_sizes

    def own(self, ridges: Ridges, rows: int) -> Floats:
        baseline = self._baseline
        of_labels = self._own - baseline.from_streams
        floor = _FLOOR_ROWS * of_labels * np.sqrt(baseline.group.oldest) / rows
        by_column = np.full(self._own, ridges.own_streams)
        by_column[:of_labels] = ridges.labels + floor * min(1, SHORT_HISTORY / rows)
        # The seasonal part is spared, so that a pattern which is only chance can be undone.
        by_column[baseline.unpenalised + 1 : of_labels] += _SPARSE_RIDGE * baseline.is_sparse
        by_column[: baseline.unpenalised] = _LEAST_RIDGE
        # The constant would only learn by how much the first few events misled the level.
        by_column[0] += _SPARSE_RIDGE * baseline.is_sparse
        parts = by_column[baseline.unpenalised :][:REFERENCE_PARTS]
        if ridges.undoes_reference:
            parts[:] = _LEAST_RIDGE
        else:
            parts[-1] = LEFT_OUT
        penalties: Floats = by_column * self._own_sizes * rows
        return penalties

    def sold(self, ridge: float, reduced: ReducedGram, rows: int) -> Floats:
        return (ridge * self._adaptive_sizes(reduced, rows) + self.least_sold) * rows

    def tune(self, folds: Floats, rows: int) -> tuple[Ridges, Ridges]:
        """For the baseline, and for the fit with the sellers' streams."""
        folds_alone = without_sold(folds, self._own)
        alone = self._tune_baseline(folds_alone, rows)
        saving_alone = self._saving_from_undoing(alone, folds_alone, rows)
        alone = replace(alone, undoes_reference=saving_alone > _CLEAR_SAVING + _CLEAR_ROWS / rows)
        if not self._sold.blocks:
            return alone, alone
        kept = self._tune_sold(alone, folds, rows)
        if alone.undoes_reference or kept.sold > _HEAVY_RIDGE:
            return alone, kept
        # What the baseline would save by it too is not the sellers' doing.
        if self._saving_from_undoing(kept, folds, rows) > _CLEAR_SAVING + max(saving_alone, 0):
            return alone, self._tune_sold(replace(kept, undoes_reference=True), folds, rows)
        return alone, kept

    def _tune_baseline(self, folds: Floats, rows: int) -> Ridges:
        others = folds.sum(axis=0) - folds

        def error(ridges: Ridges) -> float:
            reduced = ReducedGram.of(others, self.own(ridges, rows))
            return _validation_error(reduced.coefficients(None), folds)

        ridges = Ridges()
        if self._baseline.from_streams:
            errors = [error(Ridges(own_streams=ridge)) for ridge in _OWN_RIDGES]
            ridges = Ridges(own_streams=_blended(errors, rows))
        errors = [error(replace(ridges, labels=ridge)) for ridge in _OWN_RIDGES]
        return replace(ridges, labels=_blended(errors, rows))

    def _tune_sold(self, ridges: Ridges, folds: Floats, rows: int) -> Ridges:
        whole = folds.sum(axis=0)
        own = self.own(ridges, rows)
        reduced = ReducedGram.of(whole - folds, own)
        sizes = self._adaptive_sizes(ReducedGram.of(whole, own), rows)

        def error(ridge: Floats) -> float:
            penalties = np.diag((ridge * sizes + self.least_sold) * rows)
            return _validation_error(reduced.coefficients(penalties), folds)

        return replace(ridges, sold=float(descend(list(_SOLD_RIDGES), error)))

    def _saving_from_undoing(self, ridges: Ridges, folds: Floats, rows: int) -> float:
        """Judged on later runs from earlier ones: a line fits any wandering series in hindsight."""
        half = len(folds) // 2
        earlier = folds.cumsum(axis=0)[half - 1 : -1]

        def error(undoes: bool) -> float:
            own = self.own(replace(ridges, undoes_reference=undoes), rows)
            penalties = None
            if ridges.sold:
                penalties = np.diag(self.sold(ridges.sold, ReducedGram.of(earlier[-1], own), rows))
            weights = ReducedGram.of(earlier, own).coefficients(penalties)
            return _validation_error(weights, folds[half:])

        return error(False) - error(True)

    def _adaptive_sizes(self, reduced: ReducedGram, rows: int) -> Floats:
        """The unit of each sold column's penalty, which is less where a first fit has use for it.

        Near copies share their coefficients, so together they are shrunk about as one is.
        """
        factors = self._sold.penalties
        if not len(factors):
            return factors
        squares = np.diag(reduced.products)[:-1] + self.least_sold * rows
        ridge = max(_FIRST_RIDGE, 3 * len(factors) / rows)
        first_fit = reduced.coefficients(np.diag(ridge * factors * squares))[self._own :]
        explained = first_fit**2 * squares + 1e-100
        starts = [block[0] for block in self._sold.blocks]
        widths = [len(block) for block in self._sold.blocks]
        # Up to a thousandfold between streams, and tenfold within one.
        of_streams = np.add.reduceat(explained, starts) ** (_ADAPTIVITY / 2)
        between = np.repeat(of_streams.mean() / (of_streams + 1e-3 * of_streams.mean()), widths)
        largest = np.repeat(np.maximum.reduceat(explained, starts), widths)
        within = np.sqrt(largest / (explained + 1e-2 * largest))
        sizes: Floats = factors * between * within * self._sold_sizes
        return sizes


def _validation_error(weights: Floats, folds: Floats) -> float:
    """Of each fold's weights on that fold. Logarithms, so that one faulty season cannot choose."""
    weights = np.column_stack([weights, np.full(len(weights), -1)])
    errors = weights[:, None] @ folds @ weights[..., None]
    return float(np.log(np.maximum(errors, 1e-12)).mean())


def _blended(errors: Sequence[float], rows: int) -> float:
    """The geometric mean of `_OWN_RIDGES`, each weighted by the likelihood of its error."""
    weights = np.exp((min(errors) - np.array(errors)) * min(rows, _TRUSTED_ROWS) / 2)
    return float(np.exp(weights @ np.log(_OWN_RIDGES) / weights.sum()))
