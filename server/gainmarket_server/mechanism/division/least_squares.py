"""The game for ridge regression under squared error, played on Gram matrices.

With the permuted Gram matrix factored as LLᵀ and u = L⁻¹Xᵀy, the fit on the first k columns is the
sum of the first k rows of diag(u)·L⁻¹. So one factorisation solves every prefix of a permutation
(Bell, Devanathan and Boyd, "Efficient Shapley Performance Attribution for Least-Squares
Regression", 2024).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from .._arrays import Floats, Ints, solve, spans
from ..errors import FitFailedError
from ..lasso import Moments
from ..metrics import Metric
from ..parallel import Runner, run_here
from .games import Teams

# In matrix entries: a stack that stays in the processor's cache, and a job worth sending away.
_STACK, _JOB = 50_000, 4_000_000


@dataclass(frozen=True)
class LeastSquaresGame:
    """`training` and `held_out` hold mean products of [columns, target], baseline removed."""

    training: Floats
    held_out: Floats
    penalties: Floats
    blocks: Sequence[Ints]
    metric: Metric
    run: Runner = run_here
    refits = False

    @classmethod
    def from_arrays(
        cls,
        features: ArrayLike,
        labels: ArrayLike,
        test_features: ArrayLike,
        test_labels: ArrayLike,
        *,
        ridge: float = 0.0,
    ) -> "LeastSquaresGame":
        """One column a player, no intercept, and a coalition's worth its R² on the test rows."""
        pairs = ((features, labels), (test_features, test_labels))
        training, held_out = (_mean_products(np.asarray(x), np.asarray(y)) for x, y in pairs)
        players = np.arange(len(training) - 1)
        return cls(training, held_out, np.full(len(players), ridge), list(players[:, None]), _R2)

    @property
    def size(self) -> int:
        return len(self.blocks)

    def worths(self, coalitions: Sequence[frozenset[int]]) -> Floats:
        changes = np.zeros(len(coalitions))
        for index, coalition in enumerate(coalitions):
            if coalition:
                gram, cross, scored, scored_cross = self._restricted(sorted(coalition))
                weights = solve(gram, cross)
                changes[index] = weights @ (scored @ weights - 2 * scored_cross)
        return self._gain(changes)

    def prefix_worths(self, teams: Teams, orders: Ints) -> Floats:
        problem = self._restricted([player for team in teams for player in team])
        widths = [sum(len(self.blocks[player]) for player in team) for team in teams]
        parts = spans(len(orders), 1 + len(orders) * problem[0].size // _JOB)
        jobs = (partial(_prefix_changes, *problem, widths, orders[part]) for part in parts)
        return self._gain(np.vstack(list(self.run(jobs))))

    def linear_view(self) -> tuple[Moments, Sequence[Ints]]:
        return Moments.of(self.training), self.blocks

    def _restricted(self, players: Sequence[int]) -> tuple[Floats, Floats, Floats, Floats]:
        used = np.concatenate([self.blocks[player] for player in players])
        training, held_out = self.training[used], self.held_out[used]
        gram = training[:, used] + np.diag(self.penalties[used])
        return gram, training[:, -1].copy(), held_out[:, used], held_out[:, -1].copy()

    def _gain(self, changes: Floats) -> Floats:
        baseline = float(self.held_out[-1, -1])
        return self.metric.gain(baseline + changes, baseline)


_R2 = Metric("mse", 0)


def _mean_products(features: Floats, labels: Floats) -> Floats:
    cross = (labels @ features)[:, None]
    products: Floats = np.block([[features.T @ features, cross], [cross.T, labels @ labels]])
    return products / len(labels)


def _prefix_changes(
    gram: Floats,
    cross: Floats,
    scored: Floats,
    scored_cross: Floats,
    widths: Sequence[int],
    orders: Ints,
) -> Floats:
    """(orders, teams): how each prefix changes the held-out mean squared error."""
    size, teams = len(gram), len(widths)
    team_of = np.repeat(np.arange(teams), widths)
    changes = np.empty(orders.shape)
    for part in spans(len(orders), 1 + len(orders) * gram.size // _STACK):
        places = np.argsort(orders[part], axis=1)[:, team_of]
        columns = np.argsort(places, axis=1, kind="stable")
        pairs = columns[:, :, None] * size + columns[:, None, :]
        inverses = _inverse_factors(gram.take(pairs))
        steps = (inverses @ cross[columns][..., None])[..., 0]
        present = np.arange(teams)[:, None] >= np.sort(places, axis=1)[:, None, :]
        weights = (present * steps[:, None, :]) @ inverses
        fitted = weights @ scored.take(pairs) - 2 * scored_cross[columns][:, None, :]
        changes[part] = np.einsum("ktc,ktc->kt", weights, fitted)
    return changes


def _inverse_factors(grams: Floats) -> Floats:
    """L⁻¹ for each of a stack of matrices LLᵀ, in their place."""
    for gram in grams:
        # LAPACK reads by columns, so its upper factor is the lower one here.
        if lapack.dpotrf(gram.T, overwrite_a=1)[1] or lapack.dtrtri(gram.T, overwrite_c=1)[1]:
            raise FitFailedError("the features are numerically singular")
    return grams
