"""Property 3: Algorithm 2 against exact Shapley values, and the paper's two examples."""

import math
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...mechanism import (
    PENALTIES,
    FunctionGame,
    RobustRule,
    Sale,
    ShapleyRule,
    exact_shapley,
    permutations_needed,
    sampled_shapley,
)
from ..findings import Check, Finding
from ..replay import Replay

# Few enough that exact values, which need every coalition, are quick.
_PLAYERS = 6
# The chance that the paper's bound allows for an error beyond ε.
_DELTA = 0.05


def study(replay: Replay) -> Finding:
    tasks = (replay.task(replay.values[b], replay.others(b)[:_PLAYERS]) for b in replay.buyers)
    ladders = [ladder for ladder in map(replay.ladder, tasks) if ladder.design.players]
    real = max(ladders, key=lambda ladder: ladder.gains.max()).game()
    players = range(real.size)
    coalitions = [
        frozenset(c) for size in range(real.size + 1) for c in combinations(players, size)
    ]
    worths = dict(zip(coalitions, real.worths(coalitions), strict=True))
    games = {
        "real streams": FunctionGame(real.size, worths.__getitem__),
        # Marginals of −1 and 1, the widest that the bound allows for.
        "parity": FunctionGame(_PLAYERS, lambda coalition: len(coalition) % 2),
    }
    trials = 20 if replay.quick else 100
    rng = replay.rng(2)
    rows = {}
    errors = {}
    for name, game in games.items():
        exact = exact_shapley(game).values
        for epsilon in (0.2,) if replay.quick else (0.2, 0.1, 0.05):
            count = permutations_needed(game.size, epsilon, _DELTA)
            estimates = np.array([sampled_shapley(game, count, rng).values for _ in range(trials)])
            worst = np.abs(estimates - exact).max(axis=1)
            errors[name, epsilon] = worst
            rows[name, epsilon] = [count, worst.max(), np.mean(worst > epsilon)]
    table = pd.DataFrame(rows, ["K", "largest error", "runs beyond ε"]).T.rename_axis(["game", "ε"])
    examples = _examples()

    def draw(axes: Any) -> None:
        for (name, epsilon), worst in errors.items():
            axes.ecdf(worst / epsilon, label=f"{name}, ε = {epsilon}")
        axes.axvline(1, color="grey", linewidth=1)
        axes.set(xlabel="largest error ÷ ε", ylabel="fraction of runs")
        axes.legend(fontsize="small")

    return Finding(
        "Fair",
        f"{trials} runs of Algorithm 2 with K from (ε, δ = {_DELTA}), against the exact values. "
        "The examples give seller A's share beside an identical B, before and after A's copy.",
        [table, examples],
        draw,
        [
            Check("fraction of runs beyond ε", table["runs beyond ε"].max(), _DELTA),
            Check(
                "examples' largest error", (examples.measured - examples.paper).abs().max(), 1e-12
            ),
        ],
    )


def _examples() -> pd.DataFrame:
    plain = ShapleyRule()
    robust = RobustRule(penalty=PENALTIES["exponential"](1))

    def share(rule: ShapleyRule | RobustRule, copies: int) -> float:
        game = FunctionGame(2 + copies, lambda coalition: float(bool(coalition)))
        return float(rule.divide(Sale(game, [np.arange(9.0)] * game.size)).paid[1:].sum())

    rows = {
        "Shapley: ½": (share(plain, 0), 1 / 2),
        "Shapley, copied: ⅔": (share(plain, 1), 2 / 3),
        "Algorithm 3: 1/(2e)": (share(robust, 0), 1 / (2 * math.e)),
        "Algorithm 3, copied: 2/(3e²)": (share(robust, 1), 2 / (3 * math.e**2)),
    }
    return pd.DataFrame(rows, ["measured", "paper"]).T.rename_axis("example")
