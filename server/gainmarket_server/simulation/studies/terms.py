"""Sellers' minimum payments keep bids truthful, are met, and take nothing from a buyer."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gainmarket.shared.money import MILLION

from ...forecasting.arrays import Floats
from ...mechanism import Offers
from ...mechanism.allocation import RUNGS
from ...mechanism.tariff import Tariff, Tier
from ..findings import Check, Finding
from ..replay import Replay

_TITLE = "Sellers' minimums"
_OFFERS = Offers(np.full(3, 100.0 * MILLION), np.array([20.0, 1.0, 100.0]), 1000 * MILLION)
_BIDS = np.linspace(0, 1000, 201) * MILLION
_BUDGETS = (np.inf, 10 * MILLION)
# The tiers hold so many of the streams most like the buyer, the least alike first.
_TIER_SIZES = (2, 4, 8)
_DRAWS = 5
# Minimums are drawn evenly in their logarithm, from well under a usual bill to well over it.
_LEAST_MINIMUM = 0.5 * MILLION
_MINIMUM_RANGE = 200


def study(replay: Replay) -> Finding:
    results = replay.each(partial(_one_buyer, replay, buyer) for buyer in replay.buyers)
    cases = pd.DataFrame([case for cases, _ in results for case in cases])
    worst = cases.drop(columns="sold").max()
    counts = {"sets of minimums": len(cases), "that sell a dear stream": int(cases["sold"].sum())}
    curves = max((curves for _, curves in results), key=lambda each: np.ptp(each, axis=0).max())

    def draw(axes: Any) -> None:
        for gains, label in zip(curves, ("without the dear streams", "with them"), strict=True):
            axes.step(_BIDS / MILLION, gains, where="post", label=label)
        axes.set(xlabel="bid, at a price of 100", ylabel="gain delivered")
        axes.legend()

    return Finding(
        _TITLE,
        "Each buyer meets two streams with no minimum, two with a random one, and four with a "
        f"higher one. Each of {len(_BIDS)} values tries every bid, under three noise scales, with "
        "and without `max_spend`. The last two figures compare with a market that lacks the "
        "dearest streams. Money is in millionths.",
        [pd.Series(counts, name="count").rename_axis("cases").to_frame()],
        draw,
        [
            Check("most that a lie wins, with minimums", worst["lie"], 1),
            Check("most that a sale falls short of its minimum", worst["short"], 0),
            Check("most gain lost to a minimum", worst["gain lost"], 0),
            Check("most utility lost to a minimum", worst["utility lost"], 1),
        ],
    )


def _one_buyer(replay: Replay, buyer: int) -> tuple[list[dict[str, float]], Floats]:
    task = replay.task(replay.values[buyer], replay.closest(buyer, _TIER_SIZES[-1])[::-1])
    ladders = [replay.ladder(replace(task, streams=task.streams[:size])) for size in _TIER_SIZES]
    rng = replay.rng(8, buyer)
    cases = []
    for _ in range(1 if replay.quick else _DRAWS):
        levels = [0, *np.sort(_LEAST_MINIMUM * _MINIMUM_RANGE ** rng.random(2)).round()]
        tiers = list(map(Tier.of, levels, ladders))
        for budget in reversed(_BUDGETS):
            rungs, gains, payments = _by_bid(Tariff(tiers), budget)
            _, fewer_gains, fewer_payments = _by_bid(Tariff(tiers[:2]), budget)
            utility = _BIDS[:, None] * gains[:, None] - payments[:, None]
            truthful = _BIDS * gains - payments
            minimums = np.array(levels)[np.maximum(rungs, 0).astype(int) // RUNGS]
            cases.append(
                {
                    "sold": bool(minimums.any()),
                    "lie": (utility.max(axis=2) - truthful).max(),
                    "short": (minimums - payments).max(),
                    "gain lost": (fewer_gains - gains).max(),
                    "utility lost": (_BIDS * fewer_gains - fewer_payments - truthful).max(),
                }
            )
    return cases, np.array([fewer_gains[0], gains[0]])


def _by_bid(tariff: Tariff, budget: float) -> Floats:
    """(3, offers, bids): the rung, the gain, and the payment as it would be charged."""
    outcomes = list(map(tariff.staircase(_OFFERS, budget).at, _BIDS))
    found = np.array([[each.rungs, each.gains, np.floor(each.payments)] for each in outcomes])
    return found.transpose(1, 2, 0)
