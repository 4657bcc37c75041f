"""Cooperative games whose worth is the held-out gain of a coalition's streams."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import accumulate, chain, compress
from operator import or_
from typing import Protocol

import numpy as np

from ...forecasting.arrays import Flags, Floats, Ints, solve_ridge
from ...forecasting.design import linear_targets, with_magnitudes
from ...forecasting.lasso import Moments
from ...forecasting.metrics import Metric
from ...forecasting.models import Model
from ...forecasting.parallel import Runner, run_here
from ...forecasting.task import training_rows
from ...forecasting.trees import Features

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

    def worths(self, coalitions: Sequence[frozenset[int]]) -> Floats: ...

    def prefix_worths(self, teams: Teams, orders: Ints) -> Floats:
        """For each row of `orders`, the worth of its first team, its first two, and so on."""

    def linear_view(self) -> tuple[Moments, Sequence[Ints]]:
        """Moments by which to weigh the players, and each player's columns in them."""


def worth(game: Game, players: Iterable[int]) -> float:
    return float(game.worths([frozenset(players)])[0])


def coalitions_of(teams: Teams, present: Flags) -> list[frozenset[int]]:
    """The players in each row of (coalitions, teams)."""
    return [frozenset(chain(*compress(teams, row))) for row in present]


def _each_prefix(game: Game, teams: Teams, orders: Ints) -> Floats:
    members = [frozenset(team) for team in teams]
    prefixes = [p for order in orders for p in accumulate((members[t] for t in order), or_)]
    return game.worths(prefixes).reshape(orders.shape)


@dataclass(frozen=True)
class FunctionGame:
    """Any game, given as a function of a set of players. For the rules that read no data."""

    size: int
    function: Callable[[frozenset[int]], float]
    refits: bool = False

    def worths(self, coalitions: Sequence[frozenset[int]]) -> Floats:
        empty = self.function(frozenset())
        return np.array([self.function(coalition) - empty for coalition in coalitions], float)

    def prefix_worths(self, teams: Teams, orders: Ints) -> Floats:
        return _each_prefix(self, teams, orders)

    def linear_view(self) -> tuple[Moments, Sequence[Ints]]:
        raise TypeError("A FunctionGame has no data to weigh. Pass rates to `exact_shapley`.")


@dataclass(frozen=True)
class RefitGame:
    """Any model and metric. A coalition is fitted once, however many permutations reach it."""

    labels: Floats
    baseline: Floats
    columns: Floats
    blocks: Sequence[Ints]
    model: Model
    metric: Metric
    run: Runner = run_here
    _losses: dict[frozenset[int], float] = field(default_factory=dict, init=False, repr=False)
    refits = True

    @property
    def size(self) -> int:
        return len(self.blocks)

    def worths(self, coalitions: Sequence[frozenset[int]]) -> Floats:
        new = [c for c in dict.fromkeys([frozenset(), *coalitions]) if c not in self._losses]
        held_out = self.labels[training_rows(len(self.labels)) :]
        for coalition, predictions in zip(new, self.run(map(self._fit, new)), strict=True):
            self._losses[coalition] = float(self.metric.losses(held_out, predictions).mean())
        losses = np.array([self._losses[coalition] for coalition in coalitions])
        return self.metric.gain(losses, self._losses[frozenset()])

    def prefix_worths(self, teams: Teams, orders: Ints) -> Floats:
        return _each_prefix(self, teams, orders)

    def linear_view(self) -> tuple[Moments, Sequence[Ints]]:
        rows = training_rows(len(self.labels))
        columns = self.columns[:, :rows]
        blocks = self.blocks
        if self.model.family.nonlinear:
            blocks = [np.append(block, block + len(columns)) for block in blocks]
            columns = with_magnitudes(columns)
        known = self.baseline[:, :rows]
        both = np.vstack([columns, linear_targets(self.labels[:rows], self.model.classes)])
        both -= solve_ridge(known @ known.T, known @ both.T, 1e-4 * rows).T @ known
        return Moments.of(both @ both.T / rows, targets=len(both) - len(columns)), blocks

    @cached_property
    def _compacted(self) -> list[Features]:
        """The baseline's columns, and the players'."""
        rows = training_rows(len(self.labels))
        return [self.model.compact(columns, rows) for columns in (self.baseline, self.columns)]

    def _fit(self, coalition: frozenset[int]) -> Callable[[], Floats]:
        baseline, columns = self._compacted
        sold = (columns[self.blocks[player]] for player in sorted(coalition))
        features = np.vstack([baseline, *sold]).T
        rows = training_rows(len(self.labels))
        data = features[:rows], self.labels[:rows], features[rows:]
        return partial(self.model.fit_predict, *data, self.metric.quantile)


@dataclass(frozen=True)
class SummedGame:
    """A weighted sum of games among the same players, such as one for each group of steps."""

    parts: Sequence[Game]
    weights: Floats

    @property
    def size(self) -> int:
        return self.parts[0].size

    @property
    def refits(self) -> bool:
        return self.parts[0].refits

    def worths(self, coalitions: Sequence[frozenset[int]]) -> Floats:
        worths: Floats = self.weights @ np.array([part.worths(coalitions) for part in self.parts])
        return worths

    def prefix_worths(self, teams: Teams, orders: Ints) -> Floats:
        by_part = np.array([part.prefix_worths(teams, orders) for part in self.parts])
        return np.tensordot(self.weights, by_part, axes=1)

    def linear_view(self) -> tuple[Moments, Sequence[Ints]]:
        """That of the part with the most weight. `weighted_parts` gives them all."""
        return self.parts[int(self.weights.argmax())].linear_view()


def weighted_parts(game: Game) -> list[tuple[Game, float]]:
    if isinstance(game, SummedGame):
        return list(zip(game.parts, game.weights.tolist(), strict=True))
    return [(game, 1.0)]
