"""What cheap purchases add up to, and what a buyer can do by doctoring its labels."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...forecasting.arrays import Floats
from ...forecasting.task import training_rows
from ...mechanism import BASELINE, CLEAN, Ladder, Offers, Task
from ..findings import Check, Finding
from ..replay import Replay, hide_latest, rmse

_TITLE = "Features stay private"
# One standard deviation of noise.
_CHEAP_RUNG = 4
_OFFER = Offers(np.array([100.0]), np.array([50.0]), 1000)
_SPOILING = (0, 1, 2, 4)
_RUNS = 10
_BLENDS = (0.25, 0.45)


def study(replay: Replay) -> Finding:
    results = replay.each(partial(_one_buyer, replay, buyer) for buyer in replay.buyers)
    combined = pd.DataFrame([combined for combined, _ in results if combined])
    if combined.empty:
        return Finding(_TITLE, "No buyer had a gain to buy, so nothing was measured.", [], None)
    doctored = pd.DataFrame(
        [row for _, rows in results for row in rows],
        columns=["labels sent", "bid", "paid", "error cut"],
    )
    table = combined.agg(["median", "max"]).T
    cheating = doctored.groupby(["labels sent", "bid"], sort=False).mean().round(3)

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
        "that tenth and scored on the others, and single purchases are treated alike. "
        "Doctored orders meet a price of 100 "
        "and a noise scale of 50; their figures are means over the buyers, and the error cut is "
        "against the baseline, on the truth.",
        [table.rename_axis("% by which it beats the best single purchase").round(2), cheating],
        draw,
        [
            Check(f"{name}, % better, at most", table["max"][name], 0)
            for name in combined.columns
            if "fresh" not in str(name)
        ],
    )


def _one_buyer(
    replay: Replay, buyer: int
) -> tuple[dict[str, float], list[tuple[str, int, float, float]]]:
    whole = replay.real_task(buyer)
    ahead = len(whole.labels) // 10
    task, truth = hide_latest(whole, len(whole.labels) - ahead, ahead)
    ladder = replay.ladder(task)
    if not ladder.gains.any():
        return {}, []
    count = 5 if replay.quick else 50
    keyed, fresh = (_cheap(replay, task, count, is_keyed) for is_keyed in (True, False))
    error = _calibrated_error(ladder.predict(BASELINE), truth)

    def edge(combined: float, singles: Iterable[Floats]) -> float:
        return 100 * (1 - combined / min(map(error, singles)))

    rungs = [ladder.predict(rung) for rung in range(CLEAN + 1)]
    pairs = [edge(error(*pair), pair) for pair in combinations(rungs, 2)]
    combined = {
        f"average of {count}": edge(error(keyed.mean(axis=0)), keyed),
        f"average of {count}, were noise fresh": edge(error(fresh.mean(axis=0)), fresh),
        "two rungs, mean pair": float(np.mean(pairs)),
        "two rungs, best pair": max(pairs),
    }
    return combined, _doctored(replay, buyer, ladder, truth)


def _cheap(replay: Replay, task: Task, count: int, is_keyed: bool) -> Floats:
    labelled, purchases = len(task.labels), []
    for number in range(count):
        shorter = replace(task, labels=task.labels[: labelled - number])
        ladder = replay.ladder(shorter, secret=0 if is_keyed else number)
        purchases.append(ladder.predict(_CHEAP_RUNG)[number:])
    return np.array(purchases)


def _calibrated_error(baseline: Floats, truth: Floats) -> Callable[..., float]:
    """The RMSE of predictions blended with the baseline, on rows not used to blend them."""
    rows = len(truth)
    half = np.arange(rows) * _RUNS // rows % 2 == 0

    def error(*predictions: Floats) -> float:
        columns = np.column_stack([np.ones(rows), *(p[:rows] for p in (baseline, *predictions))])
        fitted = np.empty(rows)
        for seen in (half, ~half):
            fitted[~seen] = columns[~seen] @ np.linalg.lstsq(columns[seen], truth[seen])[0]
        return rmse(fitted, truth)

    return error


def _doctored(
    replay: Replay, buyer: int, honest: Ladder, truth: Floats
) -> list[tuple[str, int, float, float]]:
    task, rng = honest.task, replay.rng(5, buyer)
    scored = slice(training_rows(len(task.labels)), len(task.labels))
    alone = rmse(honest.predict(BASELINE), truth)
    rows = []

    def order(name: str, sent: Task, truth: Floats, alone: float, bid: int = 100) -> None:
        ladder = replay.ladder(sent)
        outcome = ladder.outcomes(_OFFER, bid)
        error = rmse(ladder.predict(int(outcome.rungs[0])), truth)
        rows.append((name, bid, float(outcome.payments[0]), 1 - error / alone))

    def spoiled(sent: Task, size: float) -> Task:
        labels = sent.labels.copy()
        labels[scored] += size * rng.standard_normal(len(labels[scored]))
        return replace(sent, labels=labels)

    for size in _SPOILING:
        name = f"held-out noise of {size} × the baseline's RMSE" if size else "honest"
        order(name, spoiled(task, size * alone), truth, alone)
    expected = replay.ladder(replace(task, labels=task.labels[: scored.start])).predict(BASELINE)
    for blend in _BLENDS:
        labels = task.labels.copy()
        labels[scored] += blend * (expected[: len(labels[scored])] - labels[scored])
        order(
            f"held-out labels {blend:.0%} of the way to the baseline",
            replace(task, labels=labels),
            truth,
            alone,
        )

    # The labels are a seller's own past, as the order reads it.
    past = np.asarray(pd.Series(task.streams[0].freshest).ffill().bfill(), np.float64)
    reading, secret = replace(task, labels=past[: scored.stop]), past[scored.stop :][: len(truth)]
    unaided = rmse(replay.ladder(reading).predict(BASELINE), secret)
    for bid in (100, 90, 10):
        order("a seller's past", reading, secret, unaided, bid)
    order("a seller's past, held-out noise of 4 ×", spoiled(reading, 4 * unaided), secret, unaided)
    return rows
