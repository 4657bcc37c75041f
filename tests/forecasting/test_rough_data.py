"""Streams that lead by many steps, and streams and labels with wild values in them."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from support.data import rmse

ROWS = 1200
HOURS = pd.date_range("2024-01-01", periods=ROWS, freq="h")


def series(values, name="gauge"):
    return pd.Series(values, HOURS, name=name)


def noise(seed):
    return np.random.default_rng(seed).normal(size=ROWS)


def buy(market, stream, truth, ahead=3, **options):
    market.seller("upstream").upload(stream)
    buyer = market.buyer("town", funds=100)
    return buyer.buy(truth[:-ahead], truth.index[-ahead:], bid=100, **options)


@pytest.mark.parametrize("lead", [4, 9, 60])
@pytest.mark.parametrize("memory", [0, 0.9])
@pytest.mark.by_hand
def test_a_stream_that_leads_by_many_steps_sells(market, lead, memory):
    gauge = series(lfilter([1], [1, -memory], noise(0)))
    truth = (4 * gauge.shift(lead) + noise(1)).dropna()
    purchase = buy(market, gauge[:-3], truth)
    best = 1 - 1 / np.sqrt(1 + 16 * (1 + memory**2 + memory**4))
    assert purchase.gain == pytest.approx(best, abs=0.05)
    assert rmse(purchase.predictions, truth[-3:]) < 2


@pytest.mark.by_hand
def test_a_lead_is_found_across_gaps_and_a_glitch_and_for_classes(market):
    gauge = series(noise(0))
    truth = (gauge.shift(9, fill_value=0) > 0).map({True: "flood", False: "dry"})
    truth = truth.drop(truth.index[:-20:7])
    gauge.iloc[100:140], gauge.iloc[500] = np.nan, -999
    assert buy(market, gauge, truth).gain > 0.7


def test_a_stream_that_follows_the_labels_is_not_read_ahead(market):
    truth = series(noise(0))
    assert buy(market, truth.shift(9), truth).payment == 0


@pytest.mark.parametrize(
    "glitches",
    [
        {300: -999},
        {1100: 1e12},
        {200: -999, 700: 9999},
        dict.fromkeys(range(10, 1190, 40), -999),
    ],
    ids=["training", "held out", "both ways", "a mark for gaps"],
)
@pytest.mark.by_hand
def test_glitches_do_not_hide_a_streams_worth(market, glitches):
    gauge = series(20 + noise(0))
    truth = 3 * gauge + noise(1)
    gauge.iloc[list(glitches)] = list(glitches.values())
    assert buy(market, gauge, truth).gain > 0.55


def test_a_glitch_among_the_times_to_predict_is_a_gap(market):
    gauge = series(20 + noise(0))
    truth = 3 * gauge + noise(1)
    gauge.iloc[-2] = -999
    purchase = buy(market, gauge, truth)
    assert purchase.predictions.iloc[1] == pytest.approx(purchase.baseline.iloc[1], abs=1)


def test_spikes_that_the_labels_follow_are_kept_beside_a_glitch(market):
    crowd = series(noise(0))
    crowd.iloc[[150, 400, 650, 900, 1000, 1100, -2]] = [200, 300, 250, 350, 300, 200, 280]
    truth = crowd + noise(1)
    crowd.iloc[500] = -9999
    assert buy(market, crowd, truth).predictions.iloc[1] == pytest.approx(280, rel=0.03)


def test_a_wild_label_that_hides_the_gain_is_pointed_out(market):
    gauge = series(noise(0))
    truth = 3 * gauge + noise(1)
    truth["2024-02-10 07:00"] = 1e6
    purchase = buy(market, gauge, truth)
    assert purchase.payment == 0
    assert "label at 2024-02-10 07:00:00 UTC is far outside" in purchase.note


@pytest.mark.by_hand
def test_an_old_wild_label_hides_nothing(market):
    gauge = series(noise(0))
    truth = 3 * gauge + noise(1)
    truth["2024-01-10 07:00"] = 1e6
    purchase = buy(market, gauge, truth, ahead=24)
    assert purchase.gain == pytest.approx(1 - 1 / np.sqrt(10), abs=0.05)
    assert rmse(purchase.predictions, truth[-24:]) < 1.3
