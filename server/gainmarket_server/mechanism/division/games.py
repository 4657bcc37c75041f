"""Cooperative games whose worth is the held-out gain of a coalition's streams."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.linalg import blas

from .._arrays import Floats, Ints, cholesky, solve_ridge
from ..design import linear_targets, with_bends
from ..lasso import Moments
from ..metrics import Metric
from ..models import Model
from ..task import training_rows

Teams = Sequence[Sequence[int]]
"""Disjoint groups of players, each of which joins a coalition as one."""


class Game(Protocol):
    """A game in which the empty coalition is worth 0."""

    @property
    def size(self) -> int:
        """The number of players."""

    @property
    def refits(self) -> bool:
        """Whether each coalition costs a fit on the rows."""

    def worth(self, players: Iterable[int]) -> float: ...

    def prefix_worths(self, teams: Teams, orders: Ints) -> Floats:
        """For each row of `orders`, the worth of its first team, its first two, and so on."""

    def linear_view(self) -> tuple[Moments, Sequence[Ints]]:
        """Moments by which to weigh the players, and each player's columns in them."""


def _each_prefix(game: Game, teams: Teams, orders: Ints) -> Floats:
    return np.array(
        [
            [game.worth(p for team in order[:end] for p in teams[team]) for end in ends]
            for ends in [range(1, len(teams) + 1)]
            for order in orders
        ]
    )


@dataclass(frozen=True)
class FunctionGame:
    """Any game, given as a function of a set of players. For the rules that read no data."""

    size: int
    function: Callable[[frozenset[int]], float]
    refits: bool = False

    def worth(self, players: Iterable[int]) -> float:
        return self.function(frozenset(players)) - self.function(frozenset())

    def prefix_worths(self, teams: Teams, orders: Ints) -> Floats:
        return _each_prefix(self, teams, orders)

    def linear_view(self) -> tuple[Moments, Sequence[Ints]]:
        raise TypeError("a FunctionGame has no data to weigh; pass rates to `exact_shapley`")


@dataclass(frozen=True)
class LeastSquaresGame:
    """Ridge regression on mean products of [columns, target], the baseline taken out of both.

    One Cholesky factor of the permuted Gram matrix solves every prefix of a permutation (Bell,
    Devanathan and Boyd, "Efficient Shapley Performance Attribution for Least-Squares Regression").
    """

    training: Floats
    held_out: Floats
    penalties: Floats
    blocks: Sequence[Ints]
    metric: Metric
    refits = False

    @property
    def size(self) -> int:
        return len(self.blocks)

    def worth(self, players: Iterable[int]) -> float:
        coalition = list(players)
        return (
            float(self.prefix_worths([coalition], np.zeros((1, 1), int))[0, 0]) if coalition else 0
        )

    def prefix_worths(self, teams: Teams, orders: Ints) -> Floats:
        members = [np.concatenate([self.blocks[player] for player in team]) for team in teams]
        used = np.concatenate(members)
        team_of = np.repeat(np.arange(len(teams)), [len(columns) for columns in members])
        gram = self.training[np.ix_(used, used)] + np.diag(self.penalties[used])
        cross = self.training[used, -1]
        scored, scored_cross = self.held_out[np.ix_(used, used)], self.held_out[used, -1]
        losses = np.empty(orders.shape)
        weights = np.empty((len(used), len(teams)))
        for row, places in enumerate(np.argsort(orders, axis=1)[:, team_of]):
            columns = np.argsort(places, kind="stable")
            factor = cholesky(gram.take(columns, axis=0).take(columns, axis=1))
            half_solved = blas.dtrsv(factor, cross[columns], lower=1)
            by_prefix = half_solved * (np.arange(len(teams))[:, None] >= places[columns])
            weights[columns] = blas.dtrsm(1.0, factor, by_prefix.T, lower=1, trans_a=1)
            losses[row] = np.sum(weights * (scored @ weights - 2 * scored_cross[:, None]), axis=0)
        baseline = float(self.held_out[-1, -1])
        return self.metric.gain(baseline + losses, baseline)

    def linear_view(self) -> tuple[Moments, Sequence[Ints]]:
        return Moments.of(self.training), self.blocks


@dataclass(frozen=True)
class RefitGame:
    """Any model and metric. A coalition is fitted once, however many permutations reach it."""

    labels: Floats
    baseline: Floats
    columns: Floats
    blocks: Sequence[Ints]
    model: Model
    metric: Metric
    _losses: dict[frozenset[int], float] = field(default_factory=dict, init=False, repr=False)
    refits = True

    @property
    def size(self) -> int:
        return len(self.blocks)

    def worth(self, players: Iterable[int]) -> float:
        loss = np.array(self._loss(frozenset(players)))
        return float(self.metric.gain(loss, self._loss(frozenset())))

    def prefix_worths(self, teams: Teams, orders: Ints) -> Floats:
        return _each_prefix(self, teams, orders)

    def linear_view(self) -> tuple[Moments, Sequence[Ints]]:
        rows = training_rows(len(self.labels))
        columns, blocks = self.columns[:, :rows], self.blocks
        if self.model.family.nonlinear:
            blocks = [np.append(block, block + len(columns)) for block in blocks]
            columns = with_bends(columns)
        known = self.baseline[:, :rows]
        both = np.vstack([columns, linear_targets(self.labels[:rows], self.model.classes)])
        both -= solve_ridge(known @ known.T, known @ both.T, 1e-4 * rows).T @ known
        return Moments.of(both @ both.T / rows, targets=len(both) - len(columns)), blocks

    def _loss(self, players: frozenset[int]) -> float:
        if players not in self._losses:
            sold = (self.columns[self.blocks[player]] for player in sorted(players))
            features, rows = np.vstack([self.baseline, *sold]).T, training_rows(len(self.labels))
            predictions = self.model.fit_predict(
                features[:rows], self.labels[:rows], features[rows:], self.metric.quantile
            )
            self._losses[players] = float(
                self.metric.losses(self.labels[rows:], predictions).mean()
            )
        return self._losses[players]
