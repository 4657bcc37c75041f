"""Never raw features: how well a buyer who knows a stream's exact past can read its present."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...alignment.listing import Listing
from ...forecasting.arrays import Floats
from ...forecasting.series.task import SeriesTask
from ...mechanism import BASELINE, CLEAN
from ..findings import Check, Finding
from ..replay import Replay, fitted_before, hide_latest, rmse

_TITLE = "A stream's present stays hidden"
_PURCHASES = 1000
_QUICK_PURCHASES = 6
# So many purchases are made of a few streams only, to keep the study short.
_BESIEGED = 2
_ROWS_BACK = (0, 30, 60)
_LEAST_ERROR = 0.4
# Blends are fitted on alternate runs of rows, and scored on the others.
_RUNS = 10
_ONE = "one purchase"
_BLURRED = "the blurred value itself"


def study(replay: Replay) -> Finding:
    # The order reads the stream at the very time to predict, and the labels up to the row before.
    replay = replace(replay, label_age=1, stream_age=0)
    sizes = dict.fromkeys([replay.settings.default_blur, *(() if replay.quick else (0.0, 1.0))])
    cases = [(column, size) for size in sizes for column in replay.buyers]
    results = replay.each(partial(_one_stream, replay, *case) for case in cases)
    errors = pd.DataFrame(results, pd.MultiIndex.from_tuples(cases, names=["stream", "blur"]))
    table = errors.groupby("blur").agg(["median", "min"])
    table.columns = table.columns.map(", ".join)
    default = errors.xs(replay.settings.default_blur, level="blur")

    count = _QUICK_PURCHASES if replay.quick else _PURCHASES
    besieged = replay.buyers[: 1 if replay.quick else _BESIEGED]
    many = pd.DataFrame(
        replay.each(partial(_many_purchases, replay, column, count) for column in besieged),
        pd.Index(map(replay.name, besieged), name="stream"),
    )

    def draw(axes: Any) -> None:
        for name in (_ONE, _BLURRED):
            axes.ecdf(default[name].dropna(), label=name)
        axes.axvline(_LEAST_ERROR, color="grey", linewidth=1)
        axes.set(xlabel="error left, in one-step errors", ylabel="streams", xlim=(0, None))
        axes.legend()

    return Finding(
        _TITLE,
        "The buyer sends a stream's exact past as its labels, and orders the stream's present. "
        "Each figure is the error left on the table's last tenth, as a part of the error of the "
        "buyer's baseline, which is the stream's one-step error. The buyer blends what it gets "
        "with that baseline by least squares. No number of orders can tell more than the blurred "
        "value itself. The many purchases differ in their rung, in the labels' length and in "
        "noise on the labels. The last table is for a stream that is only ever 0 or 1.",
        [table.round(2), many.round(2), _bits(replay)],
        draw,
        [
            Check(f"error left by {name}, least", float(default[name].min()), _LEAST_ERROR, True)
            for name in (_ONE, _BLURRED)
        ]
        + [Check(f"error left by {count:,} purchases", many.min().min(), _LEAST_ERROR, True)],
    )


def _one_stream(replay: Replay, column: int, blur: float) -> dict[str, float]:
    listing, task, truth = _attack(replay, replay.values[column], blur)
    ladder = replay.ladder(task)
    baseline = ladder.predict(BASELINE)
    # The stream has a value for each label, and then for each row to predict.
    blurred = listing.series.values[len(task.observed) :][: len(truth)]
    return {
        _ONE: _error_left(truth, baseline, ladder.predict(CLEAN)),
        _BLURRED: _error_left(truth, baseline, blurred),
    }


def _many_purchases(replay: Replay, column: int, count: int) -> dict[str, float]:
    _, task, truth = _attack(replay, replay.values[column], replay.settings.default_blur)
    honest = replay.ladder(task)
    baseline = honest.predict(BASELINE)
    rng = replay.rng(7, column)
    spread = rmse(baseline, truth)
    purchases = []
    for number in range(count):
        labels = task.labels.copy()
        # The labels that each prediction reads stay exact.
        early = slice(task.labelled // 2)
        labels[early] += number % 3 * spread * rng.standard_normal(early.stop) / 4
        sent = fitted_before(
            replace(task, labels=labels), task.labelled - number % (early.stop // 4)
        )
        purchases.append(replay.ladder(sent).predict(CLEAN - number % 2))
    return {
        _ONE: _error_left(truth, baseline, honest.predict(CLEAN)),
        f"{count:,} purchases": _error_left(truth, baseline, np.mean(purchases, axis=0)),
    }


def _attack(replay: Replay, values: Floats, blur: float) -> tuple[Listing, SeriesTask, Floats]:
    """The stream on sale, an order on its own past for the last tenth, and the truth there."""
    listing = replay.listing(0, replay.series(values), blur)
    # The market may leave the stream out at the table's very end, for values without precedent.
    orders = (replay.task_on(values, [listing], rows_back=back) for back in _ROWS_BACK)
    whole = next((task for task in orders if task.streams), None) or replay.task_on(values, [])
    ahead = len(whole.observed) // 10
    return listing, *hide_latest(whole, len(whole.observed) - ahead, ahead)


def _error_left(truth: Floats, baseline: Floats, bought: Floats) -> float:
    half = np.arange(len(truth)) * _RUNS // len(truth) % 2 == 0
    surprise = truth - baseline
    columns = np.column_stack([np.ones(len(truth)), bought - baseline])
    fitted = np.empty(len(truth))
    for seen in (half, ~half):
        fitted[~seen] = columns[~seen] @ np.linalg.lstsq(columns[seen], surprise[seen])[0]
    one_step = rmse(baseline, truth)
    return min(rmse(fitted, surprise), rmse(bought, truth)) / one_step if one_step else np.nan


def _bits(replay: Replay) -> pd.DataFrame:
    values = replay.values[replay.buyers[0]]
    series = replay.series(np.where(np.isnan(values), np.nan, values > np.nanmedian(values)))
    right = {
        blur: 100 * np.mean((replay.listing(0, series, blur).series.values > 0.5) == series.values)
        for blur in (0.5, 1, 2, 4)
    }
    return pd.Series(right, name="% read right by rounding").rename_axis("blur").round(1).to_frame()
