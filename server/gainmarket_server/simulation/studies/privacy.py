"""What cheap purchases add up to."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...forecasting.arrays import Floats
from ...forecasting.series.task import SeriesTask
from ...mechanism import BASELINE, CLEAN
from ..findings import Check, Finding
from ..replay import Replay, fitted_before, hide_latest, rmse

_TITLE = "Features stay private"
# One standard deviation of noise.
_CHEAP_RUNG = 4
# Long runs, since neighbouring rows are alike and would give each other's errors away.
_RUNS = 10


def study(replay: Replay) -> Finding:
    results = replay.each(partial(_one_buyer, replay, buyer) for buyer in replay.buyers)
    combined = pd.DataFrame([result for result in results if result])
    if combined.empty:
        return Finding(_TITLE, "No buyer had a gain to buy, so nothing was measured.", [], None)
    table = combined.agg(["median", "max"]).T

    def draw(axes: Any) -> None:
        for name in combined:
            axes.ecdf(combined[name], label=name)
        axes.set(xlabel="% by which the RMSE beats the best single purchase's", ylabel="buyers")
        axes.legend(fontsize="small")

    return Finding(
        _TITLE,
        "Errors are on the table's last tenth, which no order saw. The cheap purchases have one "
        "standard deviation of noise, and each sends a few labels fewer than the last. The buyer "
        "blends what it bought with its baseline by least squares, fitted on alternate runs of "
        "that tenth and scored on the others, and single purchases are treated alike.",
        [table.rename_axis("% by which it beats the best single purchase").round(2)],
        draw,
        [
            Check(f"{name}, % better, at most", table["max"][name], 0)
            for name in combined.columns
            if "fresh" not in str(name)
        ],
    )


def _one_buyer(replay: Replay, buyer: int) -> dict[str, float]:
    whole = replay.real_task(buyer)
    ahead = len(whole.observed) // 10
    task, truth = hide_latest(whole, len(whole.observed) - ahead, ahead)
    ladder = replay.ladder(task)
    if not ladder.gains.any():
        return {}
    count = 5 if replay.quick else 50
    keyed = _cheap(replay, task, count, is_keyed=True)
    fresh = _cheap(replay, task, count, is_keyed=False)
    error = _calibrated_error(ladder.predict(BASELINE), truth)

    def edge(combined: float, singles: Iterable[Floats]) -> float:
        return 100 * (1 - combined / min(map(error, singles)))

    rungs = [ladder.predict(rung) for rung in range(CLEAN + 1)]
    pairs = [edge(error(*pair), pair) for pair in combinations(rungs, 2)]
    return {
        f"average of {count}": edge(error(keyed.mean(axis=0)), keyed),
        f"average of {count}, were noise fresh": edge(error(fresh.mean(axis=0)), fresh),
        "two rungs, mean pair": float(np.mean(pairs)),
        "two rungs, best pair": max(pairs),
    }


def _cheap(replay: Replay, task: SeriesTask, count: int, *, is_keyed: bool) -> Floats:
    purchases = []
    for number in range(count):
        shorter = fitted_before(task, task.labelled - number)
        ladder = replay.ladder(shorter, secret=0 if is_keyed else number)
        purchases.append(ladder.predict(_CHEAP_RUNG))
    return np.array(purchases)


def _calibrated_error(baseline: Floats, truth: Floats) -> Callable[..., float]:
    """The RMSE of predictions blended with the baseline, on rows not used to blend them."""
    rows = len(truth)
    half = np.arange(rows) * _RUNS // rows % 2 == 0

    def error(*predictions: Floats) -> float:
        columns = np.column_stack([np.ones(rows), baseline, *predictions])
        fitted = np.empty(rows)
        for seen in (half, ~half):
            fitted[~seen] = columns[~seen] @ np.linalg.lstsq(columns[seen], truth[seen])[0]
        return rmse(fitted, truth)

    return error
