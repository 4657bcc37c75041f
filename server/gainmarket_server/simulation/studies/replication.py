"""Property 4: what a seller wins by selling copies from other accounts, under each rule."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...forecasting.arrays import Floats
from ...market.rules import division_rule
from ..findings import Check, Finding
from ..replay import Replay, paid_shares

_RULES = ("weighted", "shapley", "robust")
# The paper's rules differ from the default by tens of points, and need no finer measure.
_COARSE_ERROR = 0.015
# One for each copy, in an order that gives even the first few a wide range.
_POWERS = np.geomspace(0.25, 3, 20)[np.argsort(np.arange(20) % 7)]

_Copier = Callable[[Floats, int, np.random.Generator], Floats]


def _noisy(values: Floats, number: int, rng: np.random.Generator, *, size: float) -> Floats:
    return values + size * float(np.nanstd(values)) * rng.standard_normal(len(values))


def _shifted(values: Floats, number: int, rng: np.random.Generator, *, step: int = 1) -> Floats:
    return pd.Series(values).shift(step * (number + 1)).to_numpy()


def _transformed(values: Floats, number: int, rng: np.random.Generator) -> Floats:
    raised: Floats = values - np.nanmin(values)
    if number == 1:
        return np.asarray(pd.Series(values).rank(), np.float64)
    return np.log1p(raised) if number == 0 else raised ** float(_POWERS[number])


def _averaged(values: Floats, number: int, rng: np.random.Generator) -> Floats:
    return pd.Series(values).rolling(number + 2).mean().to_numpy()


def _with_noise(copier: _Copier, size: float) -> _Copier:
    return lambda values, number, rng: _noisy(copier(values, number, rng), number, rng, size=size)


# With the most points that each may win under the default rule.
_COPIES: dict[str, tuple[_Copier, float | None]] = {
    "exact": (lambda values, number, rng: values, 0.5),
    "rescaled": (lambda values, number, rng: values * (number - 2.5) + number, 0.5),
    **{f"noise {s}": (partial(_noisy, size=s), 3) for s in (0.05, 0.1, 0.2, 0.3, 0.5, 1)},
    "shifted by steps": (_shifted, 5),
    "shifted by 24 steps": (partial(_shifted, step=24), 5),
    "monotone": (_transformed, 5),
    "shifted with noise 0.3": (_with_noise(_shifted, 0.3), 5),
    "monotone with noise 0.15": (_with_noise(_transformed, 0.15), 5),
    "moving averages": (_averaged, None),
    "moving averages with noise 0.15": (_with_noise(_averaged, 0.15), None),
}


def study(replay: Replay) -> Finding:
    per_buyer = replay.each(partial(_one_buyer, replay, buyer) for buyer in replay.buyers)
    columns = ["copies", "rule", "won", "paid out"]
    cases = pd.DataFrame([row for rows in per_buyer for row in rows], columns=columns)
    kinds = list(dict.fromkeys(cases["copies"]))
    won = cases.groupby(["copies", "rule"])["won"]
    table = won.max().unstack().reindex(index=kinds, columns=_RULES).astype(float).round(1)
    table["weighted, median"] = won.median().unstack().get("weighted", np.nan)
    paid_out = 100 * cases.groupby("rule")["paid out"].min().reindex(_RULES).astype(float)
    worst = {
        target: table["weighted"][[kind for kind in kinds if _COPIES[kind][1] == target]].max()
        for target in (0.5, 3, 5)
    }
    names = {0.5: "exact or rescaled", 3: "noisy", 5: "shifted or monotone"}

    def draw(axes: Any) -> None:
        if kinds:
            table[list(_RULES)][::-1].plot.barh(ax=axes, width=0.8, ylabel="")
        axes.set(xlabel="most points of the revenue won by copying")

    return Finding(
        "Robust to replication",
        "For each buyer with a gain, its top seller and its fifth each add 1, 5 or 20 copies from "
        "other accounts. The table has the most points of the revenue that they win, in all. Noise "
        "is in the stream's standard deviations. The paper's two rules are sampled to a "
        f"standard error of {100 * _COARSE_ERROR:g} points a stream.",
        [table.round(1), paid_out.rename("least % paid out").to_frame()],
        draw,
        [
            Check("weighted pays out, %", round(paid_out["weighted"], 9), 100, at_least=True),
            *(Check(f"points won by {names[t]} copies", w, t) for t, w in worst.items()),
        ],
    )


def _one_buyer(replay: Replay, buyer: int) -> list[tuple[str, str, float, float]]:
    coarse = {
        "share_error": max(_COARSE_ERROR * (1 + 2 * replay.quick), replay.settings.share_error)
    }
    rules = {
        name: division_rule(
            replay.settings.model_copy(
                update={"division": name, **({} if name == "weighted" else coarse)}
            )
        )
        for name in _RULES
    }
    honest = replay.ladder(replay.real_task(buyer))
    if not honest.gains.any():
        return []
    before = {name: paid_shares(honest, rule) for name, rule in rules.items()}
    keys = [stream.key for stream in honest.task.streams]
    ranking = np.argsort(-before["weighted"])
    rng = replay.rng(3, buyer)
    rows = []
    kinds = ["rescaled", "noise 0.3", "shifted by steps", "monotone"] if replay.quick else _COPIES
    for seller in ranking[:1] if replay.quick else ranking[:5:4]:
        original = replay.others(buyer)[keys[seller]]
        for kind in kinds:
            copies = [_COPIES[kind][0](original, number, rng) for number in range(20)]
            for count in (5,) if replay.quick else (1, 5, 20):
                ladder = replay.ladder(replay.real_task(buyer, copies[:count]))
                for name, rule in rules.items() if ladder.gains.any() else ():
                    after = paid_shares(ladder, rule)
                    won = after[seller] + after[len(keys) :].sum() - before[name][seller]
                    rows.append((kind, name, 100 * float(won), float(after.sum())))
    return rows
