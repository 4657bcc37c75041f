"""Property 2: the learned price earns nearly what the best fixed offer would have."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gainmarket.shared.money import MILLION

from ...forecasting.arrays import Floats
from ...mechanism import (
    AdaHedge,
    GaussianNoise,
    Ladder,
    Learner,
    MultiplicativeWeights,
    Offers,
    charge,
    draw_offer,
    influence,
    thresholds,
)
from ...mechanism.pricing import OPENING_BUYERS
from ..findings import Check, Finding
from ..replay import Replay

# Of the logarithm of buyers' values: nine in ten lie within a factor of 2.7 of the median.
_SPREAD = 0.6
# From noise that hardly matters to noise that ruins any bid below the price.
_FIXED_SCALES = (1, 10, 100)
# One account that far outnumbers the honest buyers, and so would set the price if it could.
_HONEST_A_DAY = 20
_PUSHES_A_DAY = 1000

_Buyer = tuple[Ladder, float]
_Adversary = Callable[[int, Floats], int]


def study(replay: Replay) -> Finding:
    count = 300 if replay.quick else 1000
    ladders = [replay.ladder(replay.real_task(buyer)) for buyer in replay.buyers]
    rng = replay.rng(1)
    max_bid = replay.rules.offers.max_bid
    values = replay.median_value * MILLION * rng.lognormal(0, _SPREAD, count)
    buyers = [
        (ladders[n], v) for n, v in zip(rng.integers(len(ladders), size=count), values, strict=True)
    ]

    default = AdaHedge()
    paper = MultiplicativeWeights(count, unit=max_bid / 1000)
    learned = Offers.grid(default.prices(max_bid), max_bid, None)
    markets: dict[str, tuple[Learner, Offers]] = {
        "these settings": (replay.rules.learner, replay.rules.offers),
        "default: AdaHedge, learned noise scale": (default, learned),
        **{
            f"AdaHedge, noise scale {s}": (
                default,
                Offers.grid(default.prices(max_bid), max_bid, s),
            )
            for s in _FIXED_SCALES
        },
        "Algorithm 1, noise scale 100": (paper, Offers.grid(paper.prices(max_bid), max_bid, 100)),
    }
    runs = {name: _run(*market, buyers) for name, market in markets.items()}
    table = pd.DataFrame(
        {
            "revenue a buyer": [earned[-1] / count / MILLION for earned, _ in runs.values()],
            **{
                f"% of best after {n:,}": [_percent(e[n - 1], b[n - 1]) for e, b in runs.values()]
                for n in (count // 10, count)
            },
        },
        pd.Index(runs, name="learner"),
    )
    hostile = _hostile(count)

    def draw(axes: Any) -> None:
        for name, (earned, _) in list(runs.items())[1:]:
            axes.plot(earned / np.arange(1, count + 1) / MILLION, label=name)
        axes.set(xlabel="buyers so far", ylabel="revenue a buyer", ylim=(0, None))
        axes.legend(fontsize="small")

    return Finding(
        "No regret",
        f"{count:,} buyers, each with a task drawn from the table and a log-normal value "
        f"(median {replay.median_value:g}, σ = {_SPREAD}). Revenue is expected over the draw, "
        "and compared with the best of its own offers in hindsight. The hostile sequences "
        "have a gain of 1 on sale and `max_bid` 1,000; the bound is the "
        "proof's 2·B·√(ln K / N) + L·ε. "
        f"In the last table one account adds {_PUSHES_A_DAY:,} low bids a day to {_HONEST_A_DAY} "
        "honest orders.",
        [table, hostile, _steering(learned, buyers, replay.median_value * MILLION / 5)],
        draw,
        [
            Check(
                "default, % of the best fixed offer", table.iloc[:, -1].iloc[1], 95, at_least=True
            ),
            Check("Algorithm 1, worst regret ÷ bound", (hostile.regret / hostile.bound).max(), 1),
        ],
    )


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.nan


def _run(learner: Learner, offers: Offers, buyers: Iterable[_Buyer]) -> tuple[Floats, Floats]:
    """The learner's running revenue, and the best fixed offer's."""
    state = learner.start(len(offers))
    totals = np.zeros(len(offers))
    earned = []
    best = []
    heard = 0
    for ladder, value in buyers:
        payments = ladder.outcomes(offers, value).payments
        weights = learner.weights(state)
        if isinstance(learner, AdaHedge) and len(offers) > 1 and heard < OPENING_BUYERS:
            weights = learner.opening_weights(len(offers))
        heard += bool(payments.any())
        earned.append(weights @ payments)
        totals += payments
        best.append(totals.max())
        state = learner.update(state, payments / offers.max_bid)
    return np.cumsum(earned), np.array(best)


def _hostile(count: int) -> pd.DataFrame:
    max_bid = 1000.0
    learner = MultiplicativeWeights(count)
    offers = Offers.grid(learner.prices(max_bid), max_bid, 20)
    lowest = thresholds(offers, [GaussianNoise()])
    gains = np.linspace(0, 1, lowest.shape[1])
    payments = np.array([charge(gains, lowest, bid).payments for bid in np.linspace(50, 1000, 20)])
    best = payments.max(axis=1)
    adversaries: dict[str, _Adversary] = {
        "the bid that hurts most, each time": lambda n, w: int(np.argmax(best - payments @ w)),
        "low, then high": lambda n, w: 3 if n < 0.8 * count else 19,
        "high and low in turn": lambda n, w: (19, 8)[n % 2],
        "falling": lambda n, w: 19 - 20 * n // count,
    }
    bound = 2 * max_bid * learner.delta(len(offers)) + learner.lipschitz * learner.epsilon
    regret = partial(_regret, payments=payments / max_bid, count=count)
    return pd.DataFrame(
        {
            "regret": [max_bid * regret(learner, each) for each in adversaries.values()],
            "bound": bound,
            "AdaHedge's regret": [
                max_bid * regret(AdaHedge(), each) for each in adversaries.values()
            ],
        },
        pd.Index(adversaries, name="hostile sequence, for Algorithm 1"),
    )


def _regret(learner: Learner, adversary: _Adversary, *, payments: Floats, count: int) -> float:
    state = learner.start(payments.shape[1])
    shortfalls = np.zeros(payments.shape[1])
    for number in range(count):
        weights = learner.weights(state)
        revenues = payments[adversary(number, weights)]
        shortfalls += revenues - weights @ revenues
        state = learner.update(state, revenues)
    return float(shortfalls.max()) / count


def _steering(offers: Offers, buyers: Sequence[_Buyer], low_bid: float) -> pd.DataFrame:
    learner = AdaHedge()
    push = max((ladder.outcomes(offers, low_bid).payments for ladder, _ in buyers[:50]), key=np.sum)
    weights = {"nobody steers": 0, "with the limit": sum(map(influence, range(_PUSHES_A_DAY)))}
    prices = {}
    for name, weight in {**weights, "without it": _PUSHES_A_DAY}.items():
        state = learner.start(len(offers))
        for number, (ladder, value) in enumerate(buyers):
            revenues = ladder.outcomes(offers, value).payments
            revenues += weight * push * (number % _HONEST_A_DAY == 0)
            state = learner.update(state, revenues / offers.max_bid)
        prices[name] = offers.prices[draw_offer(learner.weights(state), 0.5)] / MILLION
    return pd.Series(prices, name="final median price").rename_axis("steering").to_frame()
