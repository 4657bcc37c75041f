"""The game for ridge regression under squared error, played on Gram matrices.

One Cholesky factorisation of the permuted Gram matrix solves every prefix of a permutation (Bell,
Devanathan and Boyd, "Efficient Shapley Performance Attribution for Least-Squares Regression").
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...forecasting.arrays import Floats, Ints, solve, spans
from ...forecasting.errors import FitFailedError
from ...forecasting.lasso import Moments
from ...forecasting.metrics import Metric
from ...forecasting.parallel import Runner, run_here
from ...forecasting.residual_problem import ResidualProblem
from .coalitions import coalition_losses
from .games import Teams, worth
from .kernel import prefix_losses

# In permutations × columns³: about a tenth of a second.
_JOB = 10**9
# Enough ridge that a coalition of many streams does not overfit, and more for a short history.
_RIDGE = 0.05
_RIDGE_ROWS = 5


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

    @classmethod
    def of(cls, problem: ResidualProblem, metric: Metric) -> "LeastSquaresGame":
        """A coalition's penalties must not depend on who is left out, so here they are fixed."""

        def game_with(ridges: Floats | float) -> LeastSquaresGame:
            penalties = problem.penalty_factors * ridges + problem.noise_penalties
            return cls(problem.training, problem.held_out, penalties, problem.blocks, metric)

        ridges = max(_RIDGE, _RIDGE_ROWS / problem.rows) * np.diag(problem.training)[:-1]
        fixed = game_with(np.maximum(ridges, problem.least_penalty))
        light = game_with(problem.least_penalty)
        # A signal in a slight difference between streams does not survive the fixed ridge.
        everyone = range(fixed.size)
        return fixed if 2 * worth(fixed, everyone) >= worth(light, everyone) else light

    @property
    def size(self) -> int:
        return len(self.blocks)

    def worths(self, coalitions: Sequence[frozenset[int]]) -> Floats:
        losses = np.full(len(coalitions), self.held_out[-1, -1])
        for index, coalition in enumerate(coalitions):
            if coalition:
                gram, cross, scored = self._restricted(sorted(coalition))
                weights = np.append(solve(gram, cross), -1)
                losses[index] = weights @ scored @ weights
        return self._gain(losses)

    def prefix_worths(self, teams: Teams, orders: Ints) -> Floats:
        gram, cross, scored = self._restricted([player for team in teams for player in team])
        root = _square_root(scored)
        starts = np.cumsum([0, *(sum(len(self.blocks[p]) for p in team) for team in teams)])
        solver = partial(
            _prefix_losses, gram, np.column_stack([cross, root[:-1]]), root[-1], starts
        )
        parts = spans(len(orders), 1 + len(orders) * len(gram) ** 3 // _JOB)
        return self._gain(np.vstack(list(self.run(partial(solver, orders[p]) for p in parts))))

    def all_worths(self, teams: Teams) -> Floats:
        """Of every coalition of the teams. Bit t of a coalition's number says if team t is in."""
        widths = np.array([sum(len(self.blocks[player]) for player in team) for team in teams])
        # The first teams are eliminated the most often, so they should be the narrowest.
        order = np.argsort(widths, kind="stable")
        gram, cross, scored = self._restricted([player for n in order for player in teams[n]])
        training = np.block([[0, cross], [cross[:, None], gram]])
        losses = coalition_losses(training, np.roll(scored, 1, axis=(0, 1)), widths[order].tolist())
        by_team = losses.reshape((2,) * len(teams)).transpose(np.argsort(order))
        return self._gain(by_team.ravel(order="F"))

    def linear_view(self) -> tuple[Moments, Sequence[Ints]]:
        return Moments.of(self.training), self.blocks

    def _restricted(self, players: Sequence[int]) -> tuple[Floats, Floats, Floats]:
        """The penalised XᵀX, Xᵀy, and the held-out products with the target last."""
        used = np.concatenate([*(self.blocks[player] for player in players), [-1]])
        training = self.training[used][:, used]
        gram = training[:-1, :-1] + np.diag(self.penalties[used[:-1]])
        return gram, training[:-1, -1], self.held_out[used][:, used]

    def _gain(self, losses: Floats) -> Floats:
        return self.metric.gain(losses, float(self.held_out[-1, -1]))


_R2 = Metric("mse", 0)


def _mean_products(features: Floats, labels: Floats) -> Floats:
    cross = (labels @ features)[:, None]
    products: Floats = np.block([[features.T @ features, cross], [cross.T, labels @ labels]])
    return products / len(labels)


def _square_root(products: Floats) -> Floats:
    """Rows with these products: held-out data squeezed to as many rows as it has columns."""
    spreads = np.sqrt(np.maximum(np.diag(products), np.finfo(float).tiny))
    values, vectors = np.linalg.eigh(products / spreads / spreads[:, None])
    root: Floats = spreads[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root


def _prefix_losses(
    gram: Floats, sides: Floats, target: Floats, starts: Ints, orders: Ints
) -> Floats:
    losses = np.empty(orders.shape)
    # One layout in memory, so that the loop is compiled once.
    arrays: list[Any] = [np.array(a, order="C") for a in (gram, sides, target, starts, orders)]
    arrays.append(losses)
    prefix_losses(*arrays)
    if np.isnan(losses).any():
        raise FitFailedError("the features are numerically singular")
    return losses
