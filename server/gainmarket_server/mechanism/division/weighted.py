"""The default rule: a weighted Shapley value that pays out in full and that copying cannot move.

1. A stream and those derived from it form a lineage (see `derivation`), for which one member plays.
2. Lineages with the same innovations form a family (see `copy_detection`), which plays once, as
   its oldest member.
3. Families arrive at exponential times, each at the size of its coefficients in one lasso fit. A
   copy too noisy to be recognised gets no coefficient there, or shares its original's.
4. A family's share goes to its lineages, and a lineage's to its members, by their coefficients in a
   lasso fit that has them all.

The game is played without the ladder's noise: under it a copy is a second look at the same stream,
and would be paid for the noise that it averages away. Blur cannot be taken off, which is why only
one member of a lineage ever plays.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain

import numpy as np

from ...forecasting.arrays import Floats
from ...forecasting.lasso import lasso_weights
from ..allocation import CLEAN
from ..ladder import Ladder
from .copy_detection import find_families
from .derivation import find_lineages
from .games import Game, Teams, weighted_parts, worth
from .histories import Histories, traces_of
from .rules import Sale, Shares
from .shapley import Effort, shapley
from .surrogate import surrogate_shapley

# Strong enough that a noisy copy gets no coefficient beside its original.
_LASSO = 0.03
# A family's news can lie in a slight difference between members, which all of them are needed for.
_LASSO_FOR_NEWS = 0.001
# A family without a coefficient arrives last, and not never.
_RATE_FLOOR = 1e-6
# Larger groups of permutations spread arrivals more evenly, but delay the first chance to stop.
_STRATA = 16
# The part of the gain that a family's later members, or the streams without a coefficient, must
# add to count as news and take part. It is less where the lasso cannot see what the model can.
_NEWS = 1 / 3
_NEWS_TO_A_REFITTED_MODEL = 0.1


@dataclass(frozen=True)
class WeightedRule:
    """Divides by the four steps above."""

    effort: Effort = field(default_factory=Effort)

    def record(self, ladder: Ladder, rung: int, owners: Sequence[int] | None = None) -> Sale:
        blocks = [player.block for player in ladder.design.players]
        sale = Sale.of(ladder, CLEAN, traces_of(ladder.forecaster, blocks), owners)
        return replace(sale, histories=Histories.of(ladder.forecaster, blocks))

    def divide(self, sale: Sale) -> Shares:
        game = sale.game
        weigh = _Lasso(game)
        lineages, families = _find_kin(sale)
        teams = _pick_teams(game, families)
        rates = weigh(teams)
        playing = np.flatnonzero(rates)
        weighed = worth(game, chain(*(teams[index] for index in playing)))
        news = _NEWS_TO_A_REFITTED_MODEL if game.refits else _NEWS
        if not len(playing) or weighed < (1 - news) * worth(game, chain(*teams)):
            playing = np.arange(len(teams))
        estimate = surrogate_shapley if game.refits else partial(shapley, strata=_STRATA)
        values = estimate(
            game,
            self.effort,
            np.random.default_rng(sale.seed),
            teams=[teams[index] for index in playing],
            rates=rates[playing] + _RATE_FLOOR,
        )
        by_family = Shares.of(values, fallback=rates[playing] + _RATE_FLOOR)
        # (families that play, players): how each family's share is split.
        parts = np.zeros((len(playing), game.size))
        for split, index in zip(parts, playing, strict=True):
            family = families[index]
            rivals = [teams[other] for other in playing if other != index]
            is_news = len(teams[index]) > 1
            heads = family if is_news else _first_of_each_owner(family, sale.owners)
            by_head = weigh.split(heads, rivals, _LASSO_FOR_NEWS if is_news else _LASSO)
            for head, part in zip(heads, by_head, strict=True):
                payees = _first_of_each_owner(lineages[head], sale.owners)
                by_payee = weigh.split(payees, [*rivals, *([h] for h in heads if h != head)])
                split[payees] = part * _evened(by_payee, payees, sale.histories)
        copies = frozenset(range(game.size)) - {family[0] for family in families}
        paid = by_family.paid @ parts
        errors = by_family.errors @ parts
        return Shares(paid, errors, np.zeros(game.size), values.permutations, copies)


class _Lasso:
    """Weighs teams by their coefficients, over all the parts of a game."""

    def __init__(self, game: Game) -> None:
        self._views = [(*part.linear_view(), weight) for part, weight in weighted_parts(game)]

    def __call__(self, teams: Teams, penalty: float = _LASSO) -> Floats:
        total = np.zeros(len(teams))
        for moments, blocks, weight in self._views:
            columns = [np.concatenate([blocks[player] for player in team]) for team in teams]
            total += weight * lasso_weights(moments, columns, penalty)
        return total

    def split(self, payees: list[int], rivals: Teams, penalty: float = _LASSO) -> Floats:
        """Each payee's part of what they earn together."""
        if len(payees) == 1:
            return np.ones(1)
        weights = self([*([payee] for payee in payees), *rivals], penalty)
        parts: Floats = weights[: len(payees)] + _RATE_FLOOR
        return parts / float(parts.sum())


def _find_kin(sale: Sale) -> tuple[dict[int, list[int]], list[list[int]]]:
    """Each lineage by the member that plays for it, and the families of those members."""
    alone = [[player] for player in range(sale.game.size)]
    lineages = find_lineages(sale.histories) if sale.histories else alone
    sources = [lineage[0] for lineage in lineages]
    heads = [_pick_head(sale.game, lineage, sources) for lineage in lineages]
    families = find_families([sale.samples[source] for source in sources])
    by_head = {
        head: [head, *(member for member in lineage if member != head)]
        for head, lineage in zip(heads, lineages, strict=True)
    }
    return by_head, [[heads[place] for place in family] for family in families]


def _pick_head(game: Game, lineage: list[int], sources: list[int]) -> int:
    """The source, unless another member in its place would be real news, as a useful delay is."""
    source, *derived = lineage
    if not derived:
        return source
    with_source = worth(game, sources)
    whole = worth(game, [*sources, *derived])
    # One fit on them all spares a fit on each.
    if whole - with_source <= _NEWS * whole:
        return source
    others = frozenset(sources) - {source}
    worths = game.worths([others | {member} for member in derived])
    best = derived[int(worths.argmax())]
    # Where the whole is worth little because it overfits, any change would pass for news.
    is_better_alone = (1 - _NEWS) * worth(game, [best]) > worth(game, [source])
    return best if is_better_alone and worths.max() - with_source > _NEWS * whole else source


def _pick_teams(game: Game, families: list[list[int]]) -> list[list[int]]:
    """Each family's oldest member, or all of it where the others bring real news."""
    if all(len(family) == 1 for family in families):
        return families
    oldest = [family[0] for family in families]
    whole = worth(game, chain(*families))
    without_copies = worth(game, oldest)

    def brings_news(family: list[int]) -> bool:
        added = worth(game, [*oldest, *family[1:]]) - without_copies
        return added > _NEWS * whole

    teams = [f if len(f) > 1 and brings_news(f) else f[:1] for f in families]
    # News can also lie between families, where no single one shows it.
    return teams if worth(game, chain(*teams)) > whole / 2 else families


def _evened(parts: Floats, payees: list[int], histories: Histories | None) -> Floats:
    """Identical streams share equally, as they would had the order seen through their blur."""
    if histories is None:
        return parts
    evened = parts.copy()
    for twins in histories.twins(payees):
        evened[twins] = parts[twins].mean()
    return evened


def _first_of_each_owner(family: list[int], owners: Sequence[frozenset[int]]) -> list[int]:
    """An account's second listing in a family takes nothing from its rivals there."""
    if not owners:
        return family
    payees: list[int] = []
    for member in family:
        if not owners[member] <= frozenset().union(*(owners[payee] for payee in payees)):
            payees.append(member)
    return payees
