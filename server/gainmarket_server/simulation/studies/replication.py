"""Property 4: what a seller wins by selling copies from other accounts, under each rule."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...forecasting.arrays import Floats
from ...market.rules import division_rule
from ...mechanism import DivisionRule, Ladder
from ..disguises import DISGUISES
from ..findings import Check, Finding
from ..replay import Replay, paid_shares

_RULES = ("weighted", "shapley", "robust")
# The paper's rules differ from the default by tens of points, and need no finer measure.
_COARSE_ERROR = 0.015
_QUICK_KINDS = ("rescaled", "noise 0.3", "monotone", "moving averages with noise 0.15")
_IDENTICAL_KINDS = ("exact", "rescaled")
_RANKS = (0, 4)
_COUNTS = (1, 5, 20)
# With more buyers than this, each kind is tried in one case of so many, and in different cases.
_FEW_BUYERS = 4
_CASES_A_TRIAL = 5
# The paper's rules are then tried in one of so many trials.
_TRIALS_A_COMPARISON = 4


def study(replay: Replay) -> Finding:
    per_buyer = replay.each(partial(_one_buyer, replay, buyer) for buyer in replay.buyers)
    columns = ["copies", "rule", "won", "paid out"]
    cases = pd.DataFrame([row for rows in per_buyer for row in rows], columns=columns)
    kinds = [kind for kind in DISGUISES if kind in set(cases["copies"])]
    won = cases.groupby(["copies", "rule"])["won"]
    table = won.max().unstack().reindex(index=kinds, columns=_RULES).astype(float).round(1)
    table["weighted, median"] = won.median().unstack().get("weighted", np.nan)
    paid_out = 100 * cases.groupby("rule")["paid out"].min().reindex(_RULES).astype(float)

    def draw(axes: Any) -> None:
        if kinds:
            axes.figure.set_figheight(max(axes.figure.get_figheight(), len(kinds) / 4))
            table[list(_RULES)][::-1].plot.barh(ax=axes, width=0.8, ylabel="")
        axes.set(xlabel="most points of the revenue won by copying")

    return Finding(
        "Robust to replication",
        "For each buyer with a gain, its top seller and its fifth each add 1, 5 or 20 copies from "
        f"other accounts. With more than {_FEW_BUYERS} buyers, each kind is tried in one of "
        f"{_CASES_A_TRIAL} such cases, and the paper's rules in one of {_TRIALS_A_COMPARISON} "
        "trials. The table has the most points of the revenue that the seller wins, in all. Noise "
        "is in the stream's standard deviations. Mixtures are of its stream and the next best, "
        "which it then owns too. An exact copy with its own blur is compared with the better of "
        "the default and that blur on the original. The paper's two rules are sampled to a "
        f"standard error of {100 * _COARSE_ERROR:g} points a stream.",
        [table.round(1), paid_out.rename("least % paid out").to_frame()],
        draw,
        [
            Check("weighted pays out, %", round(paid_out["weighted"], 9), 100, at_least=True),
            *(
                Check(f"points won: {kind}", worst, 0.5 if kind in _IDENTICAL_KINDS else 3)
                for kind, worst in table["weighted"].items()
            ),
        ],
    )


def _one_buyer(replay: Replay, buyer: int) -> list[tuple[str, str, float, float]]:
    rules = _rules(replay)
    honest = replay.ladder(replay.real_task(buyer))
    if not honest.gains.any():
        return []
    streams = replay.others(buyer)
    before = {name: _by_key(honest, rule, len(streams)) for name, rule in rules.items()}
    ranking = np.argsort(-before["weighted"]).tolist()
    rng = replay.rng(3, buyer)

    def ladder_with(copies: Sequence[Floats], blurs: dict[int, float | None]) -> Ladder:
        known = (replay.series(values, replay.stream_age) for values in (*streams, *copies))
        on_sale = [replay.listing(key, each, blurs.get(key)) for key, each in enumerate(known)]
        return replay.ladder(replay.task_on(replay.values[buyer], on_sale))

    rows = []
    for kind, rank, count, names in _trials(replay, buyer):
        disguise = DISGUISES[kind]
        seller = ranking[rank]
        second = ranking[(rank + 1) % len(ranking)]
        owned = [seller, second] if disguise.needs_second else [seller]
        keys = range(len(streams), len(streams) + count)
        copies = disguise.copies(streams[seller], streams[second], count, rng)
        ladder = ladder_with(copies, dict.fromkeys(keys, disguise.blur))
        # A seller may choose any blur, so what that alone would earn is not won by copying.
        is_choice = disguise.blur is not None and not disguise.steps
        chosen = ladder_with([], {seller: disguise.blur}) if is_choice else honest
        for name in names if ladder.gains.any() else ():
            earned = before[name][owned].sum()
            if is_choice and chosen.gains.any():
                earned = max(earned, _by_key(chosen, rules[name], len(streams))[seller])
            after = _by_key(ladder, rules[name], keys.stop)
            won = after[[*owned, *keys]].sum() - earned
            rows.append((kind, name, 100 * float(won), float(after.sum())))
    return rows


def _trials(replay: Replay, buyer: int) -> Iterator[tuple[str, int, int, Sequence[str]]]:
    """A kind of copy, the rank of the seller who lists it, how many, and under which rules."""
    if replay.quick:
        yield from ((kind, 0, 5, _RULES) for kind in _QUICK_KINDS)
        return
    ranks = [rank for rank in _RANKS if rank < len(replay.values) - 1]
    cases = list(product(ranks, _COUNTS))
    first = len(cases) * list(replay.buyers).index(buyer)
    for offset, kind in enumerate(DISGUISES, first):
        for number, (rank, count) in enumerate(cases, offset):
            trial, turn = divmod(number, _CASES_A_TRIAL)
            if len(replay.buyers) <= _FEW_BUYERS:
                yield kind, rank, count, _RULES
            elif not turn:
                yield kind, rank, count, _RULES[:1] if trial % _TRIALS_A_COMPARISON else _RULES


def _rules(replay: Replay) -> dict[str, DivisionRule]:
    settings = replay.settings
    coarse = {"share_error": max(_COARSE_ERROR * (1 + 2 * replay.quick), settings.share_error)}
    return {
        name: division_rule(
            settings.model_copy(update={"division": name, **({} if name == "weighted" else coarse)})
        )
        for name in _RULES
    }


def _by_key(ladder: Ladder, rule: DivisionRule, listed: int) -> Floats:
    """Each listed stream's share, with 0 for any that sat the order out."""
    shares = np.zeros(listed)
    shares[[stream.key for stream in ladder.task.streams]] = paid_shares(ladder, rule)
    return shares
