"""What a division rule is given, what it returns, and the plainest such rule."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...forecasting.arrays import Floats
from ..ladder import Ladder
from .games import Game
from .histories import Histories
from .shapley import Effort, Values, shapley


@dataclass(frozen=True)
class Sale:
    """All that a division needs, so that it can run later on the data as it was when sold.

    Attributes:
        game: The players' game, oldest listing first.
        samples: For each player, the values by which the rule compares it with others.
        owners: For each player, the accounts that hold it. By default, each has its own.
        seed: For the permutations.
        histories: The players' values row by row, for a rule that looks for derived streams.
    """

    game: Game
    samples: Sequence[Floats] = ()
    owners: Sequence[frozenset[int]] = ()
    seed: int = 0
    histories: Histories | None = None

    @classmethod
    def of(
        cls, ladder: Ladder, rung: int, samples: Sequence[Floats], owners: Sequence[int] | None
    ) -> "Sale":
        """`owners` has the account of each of the task's streams."""
        accounts = range(len(ladder.task.streams)) if owners is None else owners
        holders = [frozenset(accounts[m] for m in p.members) for p in ladder.design.players]
        # Seeded by the labels, which no seller controls, so that a division can be reproduced.
        return cls(ladder.game(rung), samples, holders, zlib.crc32(ladder.task.labels.tobytes()))


@dataclass(frozen=True)
class Shares:
    """Fractions of a payment, one for each player. `paid` and `withheld` together sum to 1.

    Attributes:
        errors: The standard error of `paid`, from sampling.
        permutations: How many the sample came from, or 0 if the shares are exact.
        copies: The players that the rule took for later members of a family.
    """

    paid: Floats
    errors: Floats
    withheld: Floats
    permutations: int = 0
    copies: frozenset[int] = frozenset()

    @classmethod
    def of(cls, values: Values, fallback: Floats | None = None) -> "Shares":
        """Values can be negative on held-out rows, but nobody is charged for selling.

        Where no player has a positive value, the shares follow `fallback`, or are equal.
        """
        positive = np.maximum(values.values, 0)
        errors = values.errors
        nothing = np.zeros(len(positive))
        if not positive.any():
            positive = np.ones(len(positive)) if fallback is None else fallback
            errors = nothing
        total = float(positive.sum())
        return cls(positive / total, errors / total, nothing, values.permutations)


class DivisionRule(Protocol):
    """A way to share a payment among the players, in two steps that may run far apart."""

    def record(self, ladder: Ladder, rung: int, owners: Sequence[int] | None = None) -> Sale:
        """Keep what `divide` will need of a sale at this rung."""

    def divide(self, sale: Sale) -> Shares: ...


@dataclass(frozen=True)
class ShapleyRule:
    """The paper's Shapley value on the allocated features. Near copies can game it."""

    effort: Effort = field(default_factory=Effort)

    def record(self, ladder: Ladder, rung: int, owners: Sequence[int] | None = None) -> Sale:
        return Sale.of(ladder, rung, (), owners)

    def divide(self, sale: Sale) -> Shares:
        return Shares.of(shapley(sale.game, self.effort, np.random.default_rng(sale.seed)))
