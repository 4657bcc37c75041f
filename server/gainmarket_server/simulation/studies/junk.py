"""No charge for nothing: streams of pure noise, alone and among real ones."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..findings import Check, Finding
from ..replay import Replay, paid_shares

# Ten times Auckland's real streams: enough that some junk fits the labels by chance.
_STREAMS = 200


def study(replay: Replay) -> Finding:
    draws = 1 if replay.quick else 5
    jobs = (partial(_one_buyer, replay, buyer, draws) for buyer in replay.buyers)
    columns = ["junk", "free", "gain", "gain with junk", "taken"]
    cases = pd.DataFrame([row for rows in replay.each(jobs) for row in rows], columns=columns)
    selling = cases[cases["gain"] > 0].assign(lost=lambda c: 1 - c["gain with junk"] / c["gain"])
    by_kind = selling.groupby("junk")
    table = 100 * pd.DataFrame(
        {
            "% of orders free, junk alone": cases.groupby("junk")["free"].mean(),
            "% of revenue taken": by_kind["taken"].mean(),
            "in the worst order": by_kind["taken"].max(),
            "% of gain lost": 1 - by_kind["gain with junk"].sum() / by_kind["gain"].sum(),
            "for the worst buyer and draw": by_kind["lost"].max(),
        }
    )

    def draw(axes: Any) -> None:
        axes.axline((0, 0), slope=1, color="grey", linewidth=1)
        for kind, rows in cases.groupby("junk"):
            axes.scatter(rows["gain"], rows["gain with junk"], label=kind, alpha=0.6)
        axes.set(xlabel="gain", ylabel=f"gain with {_STREAMS} junk streams added")
        axes.legend()

    return Finding(
        "No charge for nothing",
        f"{_STREAMS} junk streams, drawn {draws} time(s) for each buyer: first as the whole "
        "market, then added to the real one.",
        [table.round(1)],
        draw,
        [
            Check("% of orders free", table.iloc[:, 0].min(), 95, at_least=True),
            Check("% of revenue taken", table["% of revenue taken"].max(), 2),
            Check("% of gain lost", table["% of gain lost"].max(), 10),
        ],
    )


def _one_buyer(
    replay: Replay, buyer: int, draws: int
) -> list[tuple[str, bool, float, float, float]]:
    honest = replay.ladder(replay.real_task(buyer))
    rng = replay.rng(4, buyer)
    rows = []
    for kind in ("noise", "random walks") * draws:
        junk = rng.standard_normal((_STREAMS, len(replay.table)))
        junk = junk if kind == "noise" else junk.cumsum(axis=1)
        is_free = not replay.ladder(replay.task(replay.values[buyer], junk)).gains.any()
        mixed = replay.ladder(replay.real_task(buyer, junk))
        taken = 0.0
        if mixed.gains.any():
            taken = float(
                paid_shares(mixed, replay.rules.division)[len(honest.task.streams) :].sum()
            )
        rows.append((kind, is_free, float(np.max(honest.gains)), float(np.max(mixed.gains)), taken))
    return rows
