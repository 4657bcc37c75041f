"""Tariffs with floors and minimums, against a search over every bid under every offer."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from gainmarket.shared.money import MILLION
from gainmarket.shared.series import Series
from gainmarket_server import mechanism as m
from gainmarket_server.alignment.align import align
from gainmarket_server.alignment.listing import Listing
from gainmarket_server.alignment.timeline import HOUR, Timeline
from gainmarket_server.forecasting.series.subtasks import with_steps
from gainmarket_server.mechanism.floor import Cuts
from gainmarket_server.mechanism.staircase import Staircase
from gainmarket_server.mechanism.tariff import Tariff, Tier

NOISE = m.KeyedNoise(b"secret")
MAX_BID = 1000 * MILLION
OFFERS = m.Offers.grid(m.AdaHedge().prices(MAX_BID), MAX_BID, None)
BIDS = np.append(0, np.geomspace(0.1, 10**6, 160)) * MILLION


@pytest.fixture(scope="module")
def task():
    rng = np.random.default_rng(0)
    times = np.arange(924) * HOUR
    news = rng.normal(size=(2, 900))
    effect = np.convolve(news.sum(axis=0), [0, 3, 2, 1.5, 1, 0.7, 0.5])[:900]
    on_sale = [Listing.unblurred(key, Series(times[:900], each)) for key, each in enumerate(news)]
    labels = effect + 3 * rng.normal(size=900)
    return align(Timeline(times[:900], times[900:], UTC), labels, on_sale=on_sale).task


def tariff_of(task, metric, minimum):
    tiers = []
    for level, streams in ((0, task.streams[:1]), (minimum, task.streams)):
        ladder = m.Ladder(replace(task, streams=streams), NOISE, metric=m.metric_for(task, metric))
        tiers.append(Tier.of(level, ladder, Cuts.of(ladder, lambda part: m.Ladder(part, NOISE))))
    return Tariff(tiers, 0.8)


@pytest.mark.parametrize("budget", [np.inf, 6 * MILLION])
@pytest.mark.parametrize(("metric", "minimum"), [("rmse", 4), ("nrmse", 2), ("mae", 30)])
def test_no_lie_pays_and_every_floor_and_minimum_is_met(task, metric, minimum, budget):
    minimum *= MILLION
    tariff = tariff_of(task, metric, minimum)
    staircase = tariff.staircase(OFFERS, budget)
    outcomes = list(map(staircase.at, BIDS))
    choices, gains, paid = (
        np.array([getattr(each, name) for each in outcomes]).T for name in vars(outcomes[0])
    )
    truthful = BIDS * gains - paid
    best = np.array([(value * gains - paid).max(axis=1) for value in BIDS]).T
    assert (best <= truthful + 1e-9 * (1 + BIDS)).all()
    assert (truthful >= -1e-3).all()
    assert (np.diff(gains) >= 0).all()
    assert (paid <= budget).all()

    floors = np.c_[tariff.floors(OFFERS), np.zeros(len(OFFERS))]
    assert (paid >= np.take_along_axis(floors, choices, axis=1)).all()
    places = {choice: tariff.locate(choice) for choice in np.unique(choices).tolist()}
    is_dear = np.isin(choices, [choice for choice, place in places.items() if place.tier])
    assert (paid[is_dear] >= minimum).all()
    assert any(place.withheld for place in places.values())
    assert (paid[:, -1] > 2 * OFFERS.prices * gains[:, -1]).any()


def test_the_payment_is_myersons_integral(task):
    offer = m.Offers.fixed(100 * MILLION, MAX_BID, None)
    staircase = tariff_of(task, "rmse", 4 * MILLION).staircase(offer)
    bids = np.linspace(0, 2 * MAX_BID, 20_001)
    gains = np.array([staircase.at(bid).gains[0] for bid in bids])
    integral = bids[-1] * gains[-1] - np.trapezoid(gains, bids)
    assert staircase.at(bids[-1]).payments[0] == pytest.approx(integral, abs=bids[1] * gains[-1])
    assert len(set(gains)) > 5


def test_a_floor_is_a_part_of_what_the_dearest_step_costs_on_the_papers_ladder(task):
    two_steps = with_steps(task, np.arange(2))
    ladder = m.Ladder(two_steps, NOISE, metric=m.metric_for(task, "nrmse"))
    tariff = Tariff([Tier.of(0, ladder, Cuts.of(ladder, None))], 0.8)
    floors = tariff.floors(OFFERS).reshape(len(OFFERS), -1, m.CLEAN + 1)
    ladders = [m.Ladder(with_steps(task, np.array([step])), NOISE) for step in range(2)]
    alone = np.array([each.outcomes(OFFERS, MAX_BID).payments for each in ladders])
    for cut in range(2):
        assert floors[:, cut, m.CLEAN] == pytest.approx(0.8 * alone[cut:].max(axis=0), rel=1e-3)


def test_without_floors_cuts_change_nothing(task):
    ladder = m.Ladder(task, NOISE)
    staircase = Tariff([Tier.of(0, ladder, Cuts.of(ladder, None))]).staircase(OFFERS)
    for bid in BIDS[::8]:
        literal = ladder.outcomes(OFFERS, bid)
        assert staircase.at(bid).rungs.tolist() == literal.rungs.tolist()
        assert staircase.at(bid).payments == pytest.approx(literal.payments)


def test_a_floor_takes_the_whole_bid_and_a_minimum_does_not():
    """A gain of 0.01 brings in 30 only at a bid of 3,000."""
    choice = np.array([0.01]), np.array([[100.0]])
    floored = Staircase.of(*choice, floors=30.0, max_bid=1000)
    assert [floored.at(bid).payments[0] for bid in (2999, 3001, 10**6)] == [0, 30, 30]
    assert Staircase.of(*choice, minimums=30.0, max_bid=1000).at(10**6).gains[0] == 0
