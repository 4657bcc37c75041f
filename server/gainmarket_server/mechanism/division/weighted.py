"""The default rule: a weighted Shapley value that pays out in full and that copying cannot move.

1. Streams with the same innovations form a family (see `copy_detection`), which plays once, as
   its oldest member.
2. Families arrive at exponential times, each at the size of its coefficients in one lasso fit. A
   copy too noisy to be recognised gets no coefficient there, or shares its original's.
3. A family's share goes to its members by tpayee coefficients in a lasso fit that has them all.

The game is played on clean data: under the ladder's noise a copy is a second look at the same
stream, and would be paid for the noise that it averages away.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from ...forecasting.arrays import Floats
from ...forecasting.lasso import lasso_weights
from ...forecasting.task import TRACE_LENGTH
from ..allocation import CLEAN
from ..ladder import Ladder
from .copy_detection import find_families
from .games import Game, Teams, weighted_parts, worth
from .rules import Sale, Shares
from .shapley import Effort, shapley

# Strong enough that a noisy copy gets no coefficient beside its original.
_LASSO = 0.03
# A family's news can lie in a slight difference between members, which all of them are needed for.
_LASSO_FOR_NEWS = 0.001
# A family without a coefficient arrives last, and not never.
_RATE_FLOOR = 1e-6
# Larger groups of permutations spread arrivals more evenly, but delay the first chance to stop.
_STRATA = 32
# The part of the gain that a family's later members, or the streams without a coefficient, must
# add to count as news and take part. It is less where the lasso cannot see what the model can.
_NEWS = 1 / 3
_NEWS_TO_A_REFITTED_MODEL = 0.1


@dataclass(frozen=True)
class WeightedRule:
    """Divides by the three steps above."""

    effort: Effort = field(default_factory=Effort)

    def record(self, ladder: Ladder, rung: int, owners: Sequence[int] | None = None) -> Sale:
        blocks = (player.block for player in ladder.design.players)
        traces = [(b.stream.trace[-TRACE_LENGTH:] - b.mean) / b.deviation for b in blocks]
        return Sale.of(ladder, CLEAN, [trace.clip(-1e9, 1e9) for trace in traces], owners)

    def divide(self, sale: Sale) -> Shares:
        game = sale.game
        views = [(*part.linear_view(), weight) for part, weight in weighted_parts(game)]

        def weigh(teams: Teams, penalty: float = _LASSO) -> Floats:
            total = np.zeros(len(teams))
            for moments, blocks, weight in views:
                columns = [np.concatenate([blocks[player] for player in team]) for team in teams]
                total += weight * lasso_weights(moments, columns, penalty)
            return total

        families = find_families(sale.samples)
        teams = _pick_teams(game, families)
        rates = weigh(teams)
        playing = np.flatnonzero(rates)
        weighed = worth(game, chain(*(teams[index] for index in playing)))
        news = _NEWS_TO_A_REFITTED_MODEL if game.refits else _NEWS
        if not len(playing) or weighed < (1 - news) * worth(game, chain(*teams)):
            playing = np.arange(len(teams))
        values = shapley(
            game,
            self.effort,
            np.random.default_rng(sale.seed),
            teams=[teams[index] for index in playing],
            rates=rates[playing] + _RATE_FLOOR,
            strata=_STRATA,
        )
        by_family = Shares.of(values, fallback=rates[playing] + _RATE_FLOOR)
        paid = np.zeros(game.size)
        errors = np.zeros(game.size)
        for place, index in enumerate(playing):
            family = families[index]
            payees = family if len(teams[index]) > 1 else _first_of_each_owner(family, sale.owners)
            parts = np.ones(1)
            if len(payees) > 1:
                rivals = [teams[other] for other in playing if other != index]
                penalty = _LASSO_FOR_NEWS if len(teams[index]) > 1 else _LASSO
                weights = weigh([*([payee] for payee in payees), *rivals], penalty)
                parts = weights[: len(payees)] + _RATE_FLOOR
            paid[payees] = by_family.paid[place] * parts / parts.sum()
            errors[payees] = by_family.errors[place] * parts / parts.sum()
        copies = frozenset(member for family in families for member in family[1:])
        return Shares(paid, errors, np.zeros(game.size), values.permutations, copies)


def _pick_teams(game: Game, families: list[list[int]]) -> list[list[int]]:
    """Each family's oldest member, or all of it where the others bring real news."""
    if len(families) == game.size:
        return families
    oldest = [family[0] for family in families]
    whole = worth(game, range(game.size))
    without_copies = worth(game, oldest)

    def brings_news(family: list[int]) -> bool:
        added = worth(game, [*oldest, *family[1:]]) - without_copies
        return added > _NEWS * whole

    teams = [f if len(f) > 1 and brings_news(f) else f[:1] for f in families]
    # News can also lie between families, where no single one shows it.
    return teams if worth(game, chain(*teams)) > whole / 2 else families


def _first_of_each_owner(family: list[int], owners: Sequence[frozenset[int]]) -> list[int]:
    """An account's second listing in a family takes nothing from its rivals there."""
    if not owners:
        return family
    payees: list[int] = []
    for member in family:
        if not owners[member] <= frozenset().union(*(owners[payee] for payee in payees)):
            payees.append(member)
    return payees
