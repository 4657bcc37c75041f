"""Billing on the gain that came true."""

import sqlite3
from contextlib import closing
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from gainmarket_server import mechanism
from gainmarket_server.market.subscriptions import kept_fits
from gainmarket_server.mechanism.outcome_payment import most_payment, outcome_payment, realised_gain
from support.data import rmse
from support.live import METER, Clock, Live

TERMS = {"horizon": 1, "bid": 120, "pay_on_outcomes": "3h"}


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(kept_fits, "REFIT_EVERY", 1000)
    return Clock()


def gain_of(purchases, truth):
    frame = pd.concat(purchase.to_frame() for purchase in purchases)
    outcomes = truth[frame.index]
    return 1 - rmse(frame.prediction, outcomes) / rmse(frame.baseline, outcomes)


def test_a_period_is_billed_on_all_its_forecasts_together(open_market, database_url, clock):
    live = Live(open_market(database_url=database_url, clock=clock))
    live.witness()
    ordinary = live.buyer.buy(METER, horizon=1, bid=120)
    operator = live.market.operator
    with live.buyer.subscribe(METER, **TERMS) as forecasts:
        bought = [next(forecasts)]
        for hour in range(6):
            clock.add("1h")
            # The baseline is right all through the first period, but for one lucky hour.
            frame = bought[-1].to_frame().iloc[0]
            wrong = 2 * frame.baseline - frame.prediction
            live.tick([wrong, frame.prediction, wrong, None, None, None][hour])
            bought.append(next(forecasts))
    rate = ordinary.payment / Decimal(ordinary.gain)
    assert (bought[0].payment, bought[0].gain) == (0, ordinary.gain)
    assert bought[0].predictions.tolist() == ordinary.predictions.tolist()

    earnings = live.earnings()
    free, paid, still_open = live.buyer.periods(forecasts.id).itertuples()
    assert gain_of(bought[:3], live.labels) < 0 < gain_of(bought[1:2], live.labels)
    assert (free.forecasts, free.settled, free.gain, free.payment) == (3, True, 0, 0)
    assert float(free.most) == pytest.approx(3 * float(rate))
    assert paid.gain == pytest.approx(gain_of(bought[3:6], live.labels))
    assert float(paid.payment) == pytest.approx(float(paid.most) * paid.gain, abs=1e-5)
    assert paid.payment > paid.most / 2
    assert (still_open.settled, still_open.most) == (False, operator.accounts().held["depot"])
    assert live.buyer.balance() == 10_000 - ordinary.payment - paid.payment - still_open.most
    orders = live.buyer.orders()
    billed = [purchase.order_id for purchase in bought[3:6]]
    assert earnings.sum(axis=1).to_dict() == orders.payment[[ordinary.order_id, *billed]].to_dict()
    assert orders.gain[billed].tolist() == [paid.gain] * 3
    live.assert_sound()

    # Neither a restart nor the sweep of stranded holds lets the open period go unpaid.
    live.market.close()
    clock.add("2h")
    restarted = open_market(database_url=database_url, clock=clock)
    assert restarted.operator.accounts().held["depot"] == still_open.most


def test_cancelling_and_missing_outcomes_dodge_no_bill(open_market, clock, tmp_path):
    live = Live(open_market(tmp_path, clock=clock))
    live.witness()
    # Its minimum could not be promised, so it sits out.
    live.sellers["idle"].set_terms("idle", min_payment=1)
    live.sellers["weak"].set_terms("weak", min_payment=1)
    operator = live.market.operator
    with live.buyer.subscribe(METER, **TERMS) as forecasts:
        first = next(forecasts)
        live.tick(first.predictions.iloc[0])
        second = next(forecasts)
        forecasts.cancel()
    assert live.sellers["weak"].participation().terms.item() == 2

    # The outcome of the second never comes.
    clock.add("7D")
    operator.settle()
    [waiting] = live.buyer.periods(forecasts.id).itertuples()
    assert (waiting.settled, waiting.most) == (False, operator.accounts().held["depot"])
    clock.add("4h")
    assert live.earnings().columns.tolist() == ["strong"]
    scored, unscored = (live.buyer.order(purchase.order_id) for purchase in (first, second))
    assert (scored.gain, scored.payment) == (1, waiting.most / 2)
    assert (unscored.gain, unscored.payment) == (second.gain, waiting.quoted / 2)
    assert "billed as an ordinary order" in unscored.note
    assert not operator.accounts().held["depot"]
    live.assert_sound()

    with closing(sqlite3.connect(tmp_path / "market.db", isolation_level=None)) as database:
        assert database.execute("SELECT COUNT(*) FROM snapshots").fetchone() == (0,)
        for fault, finding in [
            ("UPDATE periods SET gain = 0", "is not billed as its period's outcomes require"),
            ("UPDATE subscriptions SET paid = 0", f"total payments of {forecasts.id}"),
            ("UPDATE periods SET payment = NULL", f"open holds for {first.order_id}"),
        ]:
            database.execute(fault)
            assert finding in " ".join(operator.audit().problems)


def test_a_cap_covers_the_most_that_a_forecast_can_cost(market):
    live = Live(market)
    live.witness()
    dear, capped = (live.buyer.subscribe(METER, max_spend=cap, **TERMS) for cap in (None, 30))
    assert live.buyer.periods(capped.id).most.item() <= 30 < live.buyer.periods(dear.id).most.item()
    assert 0 < next(capped).gain < next(dear).gain


@pytest.mark.parametrize("overstated", [1, 1.3])
def test_bidding_ones_value_is_best_in_expectation(overstated):
    """The stream is the label's signal plus each rung's noise, so its true gain is known."""
    rng = np.random.default_rng(0)
    signal, rest, noise = rng.normal(size=(3, 400, 96))
    outcomes = signal + rest
    metric = mechanism.Metric("rmse", 0)
    levels = mechanism.NOISE_LEVELS
    promised = overstated * (1 - np.sqrt(1 - 0.5 / (1 + levels**2)))
    offers = mechanism.Offers.grid(np.array([100e6]), 1000e6, 20)
    lowest = mechanism.thresholds(offers, [mechanism.GaussianNoise()])

    def worth_and_bill(bid):
        sold = mechanism.charge(promised, lowest, bid)
        level = levels[sold.rungs[0]]
        predicted = (signal + level * noise) / (1 + level**2)
        most = most_payment(int(sold.payments[0]), sold.gains[0], int(bid))
        gains = [
            realised_gain(metric, *period, 0) for period in zip(outcomes, predicted, strict=True)
        ]
        unclipped = 1 - np.sqrt(((outcomes - predicted) ** 2).mean(1) / (outcomes**2).mean(1))
        bill = np.mean([outcome_payment(most, gain) for gain in gains])
        # The bias from clipping is what a normal law predicts from the periods' mean and spread.
        mean, spread = unclipped.mean(), unclipped.std()
        bias = spread * norm.pdf(mean / spread) - mean * norm.cdf(-mean / spread)
        assert bill / most - mean == pytest.approx(bias, abs=5e-4)
        return mean, bill

    # One bid for each rung that is on sale.
    bids = np.unique(lowest[0])
    worths, bills = np.array([worth_and_bill(bid) for bid in bids]).T
    for value in np.append((bids[1:] + bids[:-1]) / 2, 150e6):
        utilities = value * worths - bills
        honest = utilities[np.searchsorted(bids, value) - 1]
        # Exactly the best but for sampling error, where the worst bid loses a third or more.
        assert honest >= 0.998 * utilities.max() > 1.5 * utilities.min()
