"""Labels at the edge of what is accepted: few, flat, wild, full of gaps, or of any size."""

import numpy as np
import pandas as pd
import pytest

from support.forecasts import buy_last, error, noise, timed

ROWS = 606


@pytest.fixture
def truth(market):
    """Labels of about 10 ± 3, which a stream on sale explains to within 1."""
    gauge = timed(noise(0, ROWS))
    market.seller("upstream").upload(gauge)
    return 10 + 3 * gauge + noise(1, ROWS)


def test_the_labels_units_do_not_matter(market, truth):
    plain = buy_last(market, truth, 6)
    for scale in (1e-30, 1e30):
        scaled = buy_last(market, truth * scale, 6)
        assert scaled.gain == pytest.approx(plain.gain, abs=1e-3)
        assert error(scaled.predictions / scale, plain.predictions) < 0.01


def test_the_fewest_labels_give_a_sane_forecast_far_ahead(market, truth):
    purchase = buy_last(market, truth[:240], 200)
    assert error(purchase.predictions, truth) < 1.2 * truth.std()


@pytest.mark.by_hand
def test_a_gap_of_years_does_not_hide_the_gain(market):
    gauge = timed(noise(0, ROWS))
    gauge.index = (gauge.index[:300] - pd.Timedelta(days=3650)).append(gauge.index[300:])
    truth = 10 + 3 * gauge + noise(1, ROWS)
    market.seller("upstream").upload(gauge)
    assert error(buy_last(market, truth, 6).predictions, truth) < 2


def test_a_time_years_ahead_gets_the_usual_level(market, truth):
    times = pd.to_datetime(["2029-01-01"])
    purchase = market.buyer("town", funds=100).buy(truth, times, bid=100)
    assert purchase.predictions.iloc[0] == pytest.approx(10, abs=1.5)
    assert purchase.payment == 0


@pytest.mark.parametrize(("row", "value"), [(100, 1e6), (-7, 1000)], ids=["early", "latest"])
def test_one_wild_label_does_not_carry_the_forecast_away(market, truth, row, value):
    truth.iloc[row] = value
    assert error(buy_last(market, truth, 6).predictions, truth) < 10


def test_labels_that_begin_flat_pay_only_for_what_they_get(market, truth):
    truth.iloc[:370] = 5
    purchase = buy_last(market, truth, 6)
    realised = 1 - error(purchase.predictions, truth) / error(purchase.baseline, truth)
    assert purchase.gain <= max(2 * realised, 0)


def test_a_class_that_first_comes_late_is_predicted(market, truth):
    truth.iloc[:370] = 5
    purchase = buy_last(market, truth > 6, 6)
    assert purchase.probabilities.sum(axis=1).tolist() == pytest.approx([1] * 6)
    assert purchase.predictions.mean() > 0.5


def test_an_interval_holds_its_prediction(market):
    growth = timed(1.05 ** np.arange(72), "MS")
    frame = buy_last(market, growth, 12, interval=0.9).to_frame()
    assert frame["prediction"].between(frame["lower"], frame["upper"]).all()


def test_labels_that_have_long_been_zero_may_stay_so(market, truth):
    truth.iloc[300:] = 0
    assert (buy_last(market, truth, 6, interval=0.9).interval["lower"] <= 0).all()
