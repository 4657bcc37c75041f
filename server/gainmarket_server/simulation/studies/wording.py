"""What a buyer saves by wording its order in another way, with the price floor and without."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gainmarket.shared.money import MILLION

from ...forecasting.arrays import Floats
from ...forecasting.series.task import SeriesTask
from ...forecasting.task import MIN_LABELS
from ...mechanism import BASELINE, CLEAN, Ladder, Offers, metric_for, model_for
from ...mechanism.floor import Cuts
from ...mechanism.tariff import Tariff, Tier
from ..findings import Check, Finding
from ..replay import Replay, hide_latest, rmse, with_labels

_TITLE = "Wording an order"
_OFFER = Offers.fixed(100 * MILLION, 1000 * MILLION, None)
# Few streams and rows, since some of the models are fitted again at every rung.
_STREAMS = 6
_ROWS = 6000
_WORDINGS: dict[str, tuple[int, str, float | None]] = {
    "24 steps": (24, "rmse", None),
    "168 steps": (168, "rmse", None),
    "2,000 steps": (2000, "rmse", None),
    "nrmse": (1, "nrmse", None),
    "mae": (1, "mae", None),
    "the quantile 0.95": (1, "pinball", 0.95),
    "24 steps under nrmse": (24, "nrmse", None),
}
_TIMID = {"learning_rate": 0.01, "max_iter": 30}
_BILLS = ["without a floor", "with the floor"]


def study(replay: Replay) -> Finding:
    replay = replace(replay, table=replay.table.iloc[-_ROWS:])
    reworded, disguised = (
        pd.DataFrame(
            row
            for rows in replay.each(partial(orders, replay, buyer) for buyer in replay.buyers)
            for row in rows
        )
        for orders in (_reworded_orders, _disguised_orders)
    )
    if reworded.empty or disguised.empty:
        return Finding(_TITLE, "No buyer had a gain to buy, so nothing was measured.", [], None)
    parts = reworded[_BILLS].div(reworded["alone"], axis=0).groupby(reworded["wording"], sort=False)
    same = parts.median().assign(**{"with it, at least": parts.min()[_BILLS[1]]})
    same.insert(0, "orders that sold", parts.size())

    def draw(axes: Any) -> None:
        same[_BILLS].plot.barh(ax=axes, xlabel="payment ÷ the first step's alone", ylabel="")

    return Finding(
        _TITLE,
        f"Each buyer meets the {_STREAMS} streams most like it, on the last {len(replay.table):,} "
        "rows, and bids enough for any floor at a price of 100. The first table's orders all "
        "hold the same first prediction, and it gives the median payment over that of one step "
        "under RMSE. In the second, the buyer disguises its order. It then adds what the streams "
        "changed to an honest baseline, with the weights that do best on the table's last fifth. "
        "A unit price is the payments over the true gains so won, relative to honest orders.",
        [same.round(3), _unit_prices(disguised).round(2)],
        draw,
        [
            Check(
                "least part of the bill that a rewording pays",
                # Rounded, since the same fit in two orders may differ in its last digits.
                round(same["with it, at least"].min(), 3),
                replay.settings.price_floor,
                at_least=True,
            )
        ],
    )


def _bills(replay: Replay, ladder: Ladder[SeriesTask]) -> dict[str, float]:
    tiers = [Tier.of(0, ladder, Cuts.of(ladder, partial(replay.ladder, model=ladder.model)))]
    tariffs = Tariff(tiers), Tariff(tiers, replay.settings.price_floor)
    payments = [each.staircase(_OFFER).at(np.inf).payments[0] / MILLION for each in tariffs]
    return dict(zip(_BILLS, payments, strict=True))


def _reworded_orders(replay: Replay, buyer: int) -> list[dict[str, Any]]:
    task_of = partial(replay.task, replay.values[buyer], replay.closest(buyer, _STREAMS))
    alone = _bills(replay, replay.ladder(task_of()))[_BILLS[0]]
    orders = []
    for wording, (steps, metric, quantile) in _WORDINGS.items() if alone else ():
        task = task_of(steps=steps)
        ladder = replay.ladder(task, metric=metric_for(task, metric, quantile))
        if ladder.gains.any() and ladder.measurement.is_helped[0]:
            orders.append({"wording": wording, "alone": alone, **_bills(replay, ladder)})
    return orders


def _disguised_orders(replay: Replay, buyer: int) -> list[dict[str, Any]]:
    whole = replay.task(replay.values[buyer], replay.closest(buyer, _STREAMS))
    ahead = len(whole.observed) // 5
    # The last rows are left for the orders of later steps.
    task, truth = hide_latest(whole, len(whole.observed) - ahead, ahead - 2)
    honest = replay.ladder(task)
    errors = truth - honest.predict(BASELINE)

    def result(ladder: Ladder[SeriesTask]) -> dict[str, float]:
        gain = _best_gain(ladder, errors) if ladder.gains.any() else 0.0
        return {"true gain": gain, **_bills(replay, ladder)}

    plain = result(honest)
    if not plain["true gain"]:
        return []
    beside = {"honest paid": plain[_BILLS[0]], "honest gain": plain["true gain"]}
    disguises = _disguises(replay, task, replay.rng(12, buyer))
    return [{"disguise": name, **beside, **result(ladder)} for name, ladder in disguises]


def _disguises(
    replay: Replay, task: SeriesTask, rng: np.random.Generator
) -> Iterator[tuple[str, Ladder[SeriesTask]]]:
    yield "timid trees", replay.ladder(task, model=model_for(0, "gradient_boosting", _TIMID))
    labels = task.labels
    surprises = labels - replay.expected_labels(task)
    for name, values, cuts in (
        ("labels cut into 2 classes", labels, [0.5]),
        ("the baseline's errors cut into 2 classes", surprises, [0.5]),
        ("the same, the top twentieth as a class", surprises, [0.95]),
    ):
        edges = np.quantile(values[task.observed], cuts)
        codes = np.where(np.isnan(values), np.nan, edges.searchsorted(values))
        yield name, replay.ladder(with_labels(replace(task, classes=len(cuts) + 1), codes))
    is_old = np.arange(len(labels)) < task.labelled - task.ages[0]
    for name, is_dropped in (
        ("three labels in four dropped", is_old & (rng.random(len(labels)) < 0.75)),
        ("only the latest tenth of the labels", np.arange(len(labels)) < 0.9 * task.labelled),
    ):
        thinned = np.where(is_dropped, np.nan, labels)
        if np.isfinite(thinned[: task.labelled]).sum() >= MIN_LABELS:
            yield name, replay.ladder(with_labels(task, thinned))
    for later in (1, 2):
        stale = [replace(each, staleness=each.staleness + later) for each in task.streams]
        shifted = replace(task, wanted=task.wanted + later, ages=task.ages + later, streams=stale)
        yield f"step {later + 1} in place of step 1", replay.ladder(shifted)


def _best_gain(ladder: Ladder[SeriesTask], errors: Floats) -> float:
    """How much of an honest baseline's errors the streams' part of these predictions explains."""
    added = (ladder.predict(CLEAN) - ladder.predict(BASELINE)).reshape(len(errors), -1)
    weights, *_ = np.linalg.lstsq(added, errors)
    return 1 - rmse(added @ weights, errors) / rmse(np.zeros(len(errors)), errors)


def _unit_prices(orders: pd.DataFrame) -> pd.DataFrame:
    sold = orders[orders["true gain"] > 0].groupby("disguise", sort=False)
    sums = sold.sum()
    part_of_gain = sums["true gain"] / sums["honest gain"]
    table = sums[_BILLS].div(sums["honest paid"] * part_of_gain, axis=0)
    table.insert(0, "true gain ÷ honest", part_of_gain)
    table.insert(0, "orders that sold", sold.size())
    return table.rename_axis("unit price, by disguise")
