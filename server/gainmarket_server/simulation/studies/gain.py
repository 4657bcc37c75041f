"""How much the market helps, and whether the gain charged for is the gain that follows."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...mechanism import BASELINE
from ..findings import Check, Finding
from ..replay import Replay, hide_latest, rmse

# Fractions of the labels: where orders are placed, and how far each predicts. The spans that are
# predicted do not overlap, so each order is a separate test.
_CUTOFFS = (0.6, 0.7, 0.8, 0.9)
_AHEAD = 0.1


def study(replay: Replay) -> Finding:
    rows = replay.each(partial(_one_buyer, replay, buyer) for buyer in replay.buyers)
    names = pd.Index(map(replay.name, replay.buyers), name="buyer")
    table = pd.DataFrame(rows, names, ["gain", "charged for", "realised", "90% covers"])
    summary = table.agg(["median", "mean"]).rename_axis("buyer")

    def draw(axes: Any) -> None:
        axes.axline((0, 0), slope=1, color="grey", linewidth=1)
        axes.scatter(table["charged for"], table["realised"])
        axes.set(xlabel="gain charged for", ylabel="gain realised afterwards")

    return Finding(
        "Honest gain",
        "`gain` is the cut in RMSE at the full price, on the whole table. For the others, "
        "orders are placed at 60, 70, 80 and 90% of the table and averaged: the gain that each was "
        "charged for, and the cut that its predictions made on the next tenth. The last "
        "column is how much of that tenth fell within their 90% intervals.",
        [pd.concat([summary, table]).round(3)],
        draw,
        [Check("median gain", float(table["gain"].median()), 0.15, at_least=True)],
    )


def _one_buyer(replay: Replay, buyer: int) -> list[float]:
    task = replay.real_task(buyer)
    labels = len(task.observed)
    orders = []
    for cutoff in _CUTOFFS[-1:] if replay.quick else _CUTOFFS:
        earlier, truth = hide_latest(task, int(cutoff * labels), int(_AHEAD * labels))
        ladder = replay.ladder(earlier)
        rung = int(ladder.gains.argmax()) if ladder.gains.any() else BASELINE
        predictions = ladder.predict(rung)
        cut = 1 - rmse(predictions, truth) / rmse(ladder.predict(BASELINE), truth)
        lower, upper = (predictions[:, None] + ladder.margins(rung, 0.9)).T
        orders.append([ladder.gains.max(), cut, np.mean((lower <= truth) & (truth <= upper))])
    return [float(replay.ladder(task).gains.max()), *np.mean(orders, axis=0).tolist()]
