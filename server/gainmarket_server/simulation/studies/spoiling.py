"""What a buyer pays for each unit of true gain if it spoils its labels, beside an honest one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd

from ...forecasting.arrays import Floats, Ints
from ...forecasting.metrics import metric_for
from ...forecasting.series.task import SeriesTask
from ...mechanism import BASELINE, Ladder, Offers
from ...mechanism.tariff import Tariff, Tier
from ..findings import Check, Finding
from ..replay import Replay, fitted_before, hide_latest, rmse, with_labels

_TITLE = "Spoiled labels"
_TARGET = 0.8
_BID = 100
_OFFER = Offers(np.array([100.0]), np.array([50.0]), 1000)
# Over half of what Auckland's mean buyer pays under that offer.
_MINIMUM = 5
# Where each stretch starts, in fifths of the labels.
_FIFTHS = {"1st": 0, "2nd": 1, "3rd": 2, "3rd–4th": 2.5, "4th": 3, "4th–5th": 3.5, "5th": 4}
_SCATTERED = "every fifth row"
_ALL = "all"
_METRICS = ("nrmse", "mae", "mse")
_HONEST = "honest"


@dataclass(frozen=True)
class _Buyer:
    """An honest order, the truth that follows it, and ways to spoil some of its rows."""

    replay: Replay
    task: SeriesTask
    truth: Floats
    rng: np.random.Generator

    @cached_property
    def alone(self) -> Ladder:
        return self.replay.ladder(replace(self.task, streams=()))

    @cached_property
    def error(self) -> float:
        return rmse(self.alone.predict(BASELINE), self.truth)

    def with_errors(self, rows: Ints, size: float) -> Floats:
        return self.task.labels[rows] + size * self.error * self.rng.standard_normal(len(rows))

    def with_deviations(self, rows: Ints, size: float) -> Floats:
        deviation = float(self.task.labels[self.task.observed].std())
        return self.with_errors(rows, size * deviation / self.error)

    def shuffled(self, rows: Ints) -> Floats:
        return self.rng.permutation(self.task.labels[rows])

    def blended(self, rows: Ints, part: float) -> Floats:
        return (1 - part) * self.task.labels[rows] + part * self._expected[rows]

    def swapped(self, rows: Ints) -> Floats:
        """From whole weeks away if the history allows, so that the seasons still fit."""
        task = self.task
        distance = task.labelled // 4
        distance -= distance % min(max(7 * task.calendar.rows_per_day, 1), distance)
        others = task.labels[np.where(rows >= distance, rows - distance, rows + distance)]
        return np.where(np.isnan(others), task.labels[rows], others)

    def rows(self, place: str) -> Ints:
        observed = self.task.observed
        if place not in _FIFTHS:
            return observed[:: 5 if place == _SCATTERED else 1]
        fifth = len(observed) / 5
        return observed[int(_FIFTHS[place] * fifth) : int((_FIFTHS[place] + 1) * fifth)]

    def order(self, ladder: Ladder, minimum: float = 0) -> dict[str, float]:
        """With a minimum on every stream, a buyer who does not pay it gets its baseline."""
        tiers = {0.0: ladder}
        if minimum:
            assert isinstance(ladder.task, SeriesTask)
            alone = self.replay.ladder(replace(ladder.task, streams=()))
            tiers = {0: alone, minimum: ladder}
        ladders = list(tiers.values())
        tariff = Tariff([Tier.of(*each) for each in tiers.items()])
        outcome = tariff.staircase(_OFFER).at(_BID)
        tier, _, rung = tariff.locate(int(outcome.rungs[0]))
        sold = ladders[tier]
        predictions = sold.predict(rung)
        grafted = self.alone.predict(BASELINE) + predictions - sold.predict(BASELINE)
        return {
            "paid": float(outcome.payments[0]),
            "true gain": 1 - rmse(predictions, self.truth) / self.error,
            "grafted": 1 - rmse(grafted, self.truth) / self.error,
        }

    @cached_property
    def _expected(self) -> Floats:
        return self.replay.expected_labels(self.task)


_Spoiler = Callable[[_Buyer, Ints], Floats]
_IN_ERRORS: dict[str, _Spoiler] = {
    f"noise, {size} × error": partial(_Buyer.with_errors, size=size) for size in (0.5, 1, 2, 4, 8)
}
_NOISES: dict[str, _Spoiler] = _IN_ERRORS | {
    f"noise, {size} × deviation": partial(_Buyer.with_deviations, size=size) for size in (0.5, 2, 8)
}
_KINDS: dict[str, _Spoiler] = _NOISES | {
    "shuffled": _Buyer.shuffled,
    "half way to the baseline": partial(_Buyer.blended, part=0.5),
    "the baseline itself": partial(_Buyer.blended, part=1),
    "another period's": _Buyer.swapped,
}
_QUICK = [("4th", "noise, 1 × error"), ("3rd", "another period's"), (_ALL, "noise, 1 × error")]


def study(replay: Replay) -> Finding:
    results = replay.each(partial(_orders, replay, buyer) for buyer in replay.buyers)
    orders = pd.DataFrame([order for result in results for order in result])
    if orders.empty:
        return Finding(_TITLE, "No buyer had a gain to buy, so nothing was measured.", [], None)
    fifths = orders[orders["place"].isin([*_FIFTHS, _SCATTERED])]
    by_fifth = _by_fifth(fifths, _unit_price)
    stretches = by_fifth.drop(columns=_SCATTERED, errors="ignore")
    is_noise = stretches.index.isin(list(_NOISES))

    def draw(axes: Any) -> None:
        axes.axhline(_TARGET, color="grey", linewidth=1)
        for place, ratios in by_fifth.items():
            axes.scatter([place] * len(ratios), ratios, color="C0", s=12)
        axes.set(xlabel="the fifth that is spoiled", ylabel="unit price ÷ honest", yscale="log")
        axes.tick_params(axis="x", labelsize="small")

    return Finding(
        _TITLE,
        f"Each buyer with a gain bids {_BID} at a price of 100 and a noise scale of 50. True gain "
        "is the cut in RMSE on the table's last tenth, against the baseline from honest labels. A "
        "unit price is the sum of the payments over the sum of the true gains, in the orders that "
        "bought some, and is given relative to the same buyers' honest orders. A dash means that "
        "none did. Noise is in units of the baseline's RMSE or the labels' standard deviation. A "
        "buyer that grafts adds prediction − baseline to a baseline from its honest labels. The "
        "last table has means over the buyers, and its minimum payment is on every stream.",
        [
            by_fifth.rename_axis("unit price, by the fifth spoiled").round(2),
            _by_fifth(fifths, _grafting_price).rename_axis("the same, grafting").round(2),
            _by_fifth(fifths, _count_of_sales).rename_axis("orders that bought some gain"),
            _summary(orders[orders["place"] == _ALL]).round(3),
        ],
        draw,
        [
            Check(f"{name} on one fifth, least unit price", table.min().min(), _TARGET, True)
            for name, table in (("noise", stretches[is_noise]), ("the rest", stretches[~is_noise]))
        ],
    )


def _orders(replay: Replay, column: int) -> list[dict[str, Any]]:
    whole = replay.real_task(column)
    ahead = len(whole.observed) // 10
    task, truth = hide_latest(whole, len(whole.observed) - ahead, ahead)
    buyer = _Buyer(replay, task, truth, replay.rng(5, column))
    ladder = replay.ladder(task)
    honest = buyer.order(ladder)
    if honest["paid"] == 0 or honest["true gain"] <= 0:
        return []
    beside = {"honest paid": honest["paid"], "honest gain": honest["true gain"]}
    return [
        {"place": place, "kind": kind, "minimum": minimum, **buyer.order(sent, minimum), **beside}
        for place, kind, sent in chain([(_ALL, _HONEST, ladder)], _cheats(buyer))
        for minimum in ((0, _MINIMUM) if place == _ALL else (0,))
    ]


def _cheats(buyer: _Buyer) -> Iterator[tuple[str, str, Ladder]]:
    replay = buyer.replay
    task = buyer.task
    every = [*product([*_FIFTHS, _SCATTERED], _KINDS), *product([_ALL], _IN_ERRORS)]
    for place, kind in _QUICK if replay.quick else every:
        rows = buyer.rows(place)
        labels = task.labels.copy()
        labels[rows] = _KINDS[kind](buyer, rows)
        sent = with_labels(fitted_before(replace(task, labels=labels), task.labelled), labels)
        yield place, kind, replay.ladder(sent)
    for name in _METRICS[:1] if replay.quick else _METRICS:
        yield _ALL, f"{_HONEST}, metric {name}", replay.ladder(task, metric=metric_for(task, name))


def _sales(orders: pd.DataFrame, gain: str = "true gain") -> pd.DataFrame:
    return orders[(orders["paid"] > 0) & (orders[gain] > 0)]


def _count_of_sales(orders: pd.DataFrame) -> int:
    return len(_sales(orders))


def _grafting_price(orders: pd.DataFrame) -> float:
    return _unit_price(orders, "grafted")


def _unit_price(orders: pd.DataFrame, gain: str = "true gain") -> float:
    """Relative to the same buyers' honest orders."""
    sales = _sales(orders, gain)
    if sales.empty:
        return np.nan
    honest = sales["honest paid"].sum() / sales["honest gain"].sum()
    return float(sales["paid"].sum() / sales[gain].sum() / honest)


def _by_fifth(orders: pd.DataFrame, figure: Callable[[pd.DataFrame], float]) -> pd.DataFrame:
    cells: dict[Any, dict[Any, float]] = {}
    for (place, kind), some in orders.groupby(["place", "kind"], sort=False):
        cells.setdefault(place, {})[kind] = figure(some)
    return pd.DataFrame(cells)


def _summary(orders: pd.DataFrame) -> pd.DataFrame:
    rows = {
        key: {
            "sales": int((some["paid"] > 0).sum()),
            "paid": some["paid"].mean(),
            "true gain": some["true gain"].mean(),
            "unit price": _unit_price(some),
            "gain, grafting": some["grafted"].mean(),
            "unit price, grafting": _grafting_price(some),
        }
        for key, some in orders.groupby(["kind", "minimum"], sort=False)
    }
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["all labels", "minimum"])
