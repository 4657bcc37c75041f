"""Property 1: no bid beats the true value, under every allocation, model and metric."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gainmarket.shared.money import MILLION

from ...forecasting.arrays import Floats
from ...forecasting.metrics import METRICS
from ...mechanism import ALLOCATIONS, MODELS, Offers, metric_for, model_for
from ..findings import Check, Finding
from ..replay import Replay

_PRICE = 100 * MILLION
_MAX_BID = 1000 * MILLION
# From nothing to well past the price, in whole units, so that a value is also its own index.
_BIDS = np.linspace(0, 150, 151) * MILLION
# No limit, and one that is below most bills at the full price.
_BUDGETS = (np.inf, 5 * MILLION)
# Few streams and rows, since most models are fitted again at every rung.
_STREAMS = 6
_ROWS = 2500
_QUICK_ROWS = 500
# A quick run takes one case in so many, which still reaches every allocation and model.
_QUICK_STRIDE = 17


def study(replay: Replay) -> Finding:
    gains = [replay.ladder(replay.real_task(buyer)).gains.max() for buyer in replay.buyers]
    buyer = replay.buyers[int(np.argmax(gains))]
    small = replace(replay, table=replay.table.iloc[-(_QUICK_ROWS if replay.quick else _ROWS) :])
    cases = [
        (allocation, model, metric, classes)
        for allocation, model, metric, classes in product(ALLOCATIONS, MODELS, METRICS, (0, 2, 3))
        if METRICS[metric].for_classes == bool(classes)
        and (MODELS[model].classifier if classes else MODELS[model].regressor)
    ][:: _QUICK_STRIDE if replay.quick else 1]
    results = replay.each(partial(_one_case, small, buyer, *case) for case in cases)
    frame = pd.DataFrame(cases, columns=["allocation", "model", "metric", "classes"])
    frame[["sold", "lying", "overpaid"]] = [result[:3] for result in results]
    table = frame.groupby(["allocation", "model"], sort=False).agg(
        **{"cases": ("sold", "size"), "with a sale": ("sold", "sum")},
        **{"best lie wins": ("lying", "max"), "paid over bid × gain": ("overpaid", "max")},
    )

    def draw(axes: Any) -> None:
        gain, payment = results[0][3]
        for value in (40, 70, 90, 120):
            (line,) = axes.plot(_BIDS / MILLION, value * gain - payment / MILLION, label=value)
            axes.plot(
                value, value * gain[value] - payment[value] / MILLION, "o", color=line.get_color()
            )
        axes.set(xlabel="bid, at a price of 100 (dots are truthful)", ylabel="buyer's utility")
        axes.legend(title="true value")

    return Finding(
        "Truthful",
        f"Every allocation, model and metric, for regression and for two and three classes, on "
        f"{_STREAMS} streams of which half are bits. Each of {len(_BIDS)} values tries every bid, "
        "under three noise scales, with and without `max_spend`. Money is in millionths.",
        [table],
        draw,
        [
            Check("most that a lie wins, in millionths", float(frame["lying"].max()), 1),
            Check("most paid over bid × gain", float(frame["overpaid"].max()), 0),
        ],
    )


def _one_case(
    replay: Replay, buyer: int, allocation: str, model: str, metric: str, classes: int
) -> tuple[int, float, float, tuple[Floats, Floats]]:
    labels = replay.values[buyer]
    # The streams most like the buyer, so that most cases have something to sell.
    closest = replay.closest(buyer, _STREAMS)
    streams = [_quantised(values, 2) if n % 2 else values for n, values in enumerate(closest)]
    task = replay.task(_quantised(labels, classes) if classes else labels, streams, classes=classes)
    ladder = replay.ladder(
        task,
        model=model_for(classes, model),
        metric=metric_for(task, metric, 0.8 if metric == "pinball" else None),
        allocation=ALLOCATIONS[allocation],
    )
    offers = Offers(np.full(3, float(_PRICE)), np.array([20.0, 1.0, 100.0]), _MAX_BID)
    lying = 0.0
    overpaid = 0.0
    for budget in reversed(_BUDGETS):
        outcomes = [ladder.outcomes(offers, bid, budget) for bid in _BIDS]
        gains = np.array([outcome.gains for outcome in outcomes]).T
        payments = np.floor([outcome.payments for outcome in outcomes]).T
        utility = _BIDS[:, None] * gains[:, None, :] - payments[:, None, :]
        truthful = np.diagonal(utility, axis1=1, axis2=2)
        lying = max(lying, float((utility.max(axis=2) - truthful).max()))
        overpaid = max(overpaid, float(-truthful.min()))
    return int(payments.any()), lying, overpaid, (gains[0], payments[0])


def _quantised(values: Floats, levels: int) -> Floats:
    edges = np.nanquantile(values, np.arange(1, levels) / levels)
    return np.where(np.isnan(values), np.nan, np.searchsorted(edges, values))
