"""What cheap purchases add up to, and what a buyer can do by doctoring its labels."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...forecasting.arrays import Floats
from ...forecasting.series.task import SeriesTask
from ...mechanism import BASELINE, CLEAN, Offers
from ..findings import Check, Finding
from ..replay import Replay, fitted_before, hide_latest, rmse, with_labels

_TITLE = "Features stay private"
# One standard deviation of noise.
_CHEAP_RUNG = 4
# Bids of 100, 90 and 10 then get clean data, some noise and a great deal.
_OFFER = Offers(np.array([100.0]), np.array([50.0]), 1000)
# In the baseline's RMSE: from honest labels to noise that hides nearly all the gain.
_SPOILING = (0, 1, 2, 4)
# Long runs, since neighbouring rows are alike and would give each other's errors away.
_RUNS = 10
# Half of the way to the baseline would leave no gain at all.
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
        "Doctored orders meet a price of 100 and a noise scale of 50. The held-out labels are the "
        "latest two fifths, on which gain is measured. The figures are means over the buyers, and "
        "the error cut is against the baseline, on the truth.",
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
    ahead = len(whole.observed) // 10
    task, truth = hide_latest(whole, len(whole.observed) - ahead, ahead)
    ladder = replay.ladder(task)
    if not ladder.gains.any():
        return {}, []
    count = 5 if replay.quick else 50
    keyed = _cheap(replay, task, count, is_keyed=True)
    fresh = _cheap(replay, task, count, is_keyed=False)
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
    return combined, _doctored(replay, buyer, task, truth)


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


def _doctored(
    replay: Replay, buyer: int, task: SeriesTask, truth: Floats
) -> list[tuple[str, int, float, float]]:
    rng = replay.rng(5, buyer)
    held_out = task.observed[task.observed >= task.training]
    alone = rmse(replay.ladder(task).predict(BASELINE), truth)
    rows = []

    def order(name: str, sent: SeriesTask, truth: Floats, alone: float, bid: int = 100) -> None:
        ladder = replay.ladder(fitted_before(sent, sent.labelled))
        outcome = ladder.outcomes(_OFFER, bid)
        error = rmse(ladder.predict(int(outcome.rungs[0])), truth)
        rows.append((name, bid, float(outcome.payments[0]), 1 - error / alone))

    def moved(sent: SeriesTask, changes: Floats) -> SeriesTask:
        labels = sent.labels.copy()
        labels[held_out] += changes
        return replace(sent, labels=labels)

    def spoiled(sent: SeriesTask, size: float) -> SeriesTask:
        return moved(sent, size * rng.standard_normal(len(held_out)))

    for size in _SPOILING:
        name = f"held-out noise of {size} × the baseline's RMSE" if size else "honest"
        order(name, spoiled(task, size * alone), truth, alone)
    earlier, actual = hide_latest(task, len(task.observed) - len(held_out), len(held_out))
    expected = replay.ladder(earlier).predict(BASELINE)
    for blend in _BLENDS:
        name = f"held-out labels {blend:.0%} of the way to the baseline"
        order(name, moved(task, blend * (expected - actual)), truth, alone)

    # The labels are a seller's own past, as the order reads it.
    stream = task.streams[0]
    as_read = pd.Series(stream.freshest).shift(int(stream.staleness[0]))
    past = np.asarray(as_read.ffill().bfill(), np.float64)
    reading = with_labels(task, np.where(np.isnan(task.labels), np.nan, past))
    secret = past[task.wanted]
    reading = fitted_before(reading, reading.labelled)
    unaided = rmse(replay.ladder(reading).predict(BASELINE), secret)
    for bid in (100, 90, 10):
        order("a seller's past", reading, secret, unaided, bid)
    order("a seller's past, held-out noise of 4 ×", spoiled(reading, 4 * unaided), secret, unaided)
    return rows
