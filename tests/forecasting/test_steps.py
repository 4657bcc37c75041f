"""Each step reads the freshest data that it has, and gain covers all the steps."""

import numpy as np
import pandas as pd
import pytest

from support.forecasts import ANY_FLOOR, buy_last, error, noise, timed

ROWS = 1500


def follower(lead, memory=0.0):
    """A gauge, and labels that are three times what it read `lead` hours before, plus noise."""
    gauge = timed(noise(0, ROWS, memory))
    return gauge, 3 * gauge.shift(lead, fill_value=0) + noise(1, ROWS)


def test_the_first_step_reads_the_latest_label_in_a_long_order(market):
    truth = timed(noise(0, ROWS, memory=0.9))
    truth.iloc[-27:-24] = [1.5, 2.0, 2.5]
    predictions = buy_last(market, truth, 24).predictions
    assert predictions.iloc[[0, 2, 23]].tolist() == pytest.approx(
        2.5 * 0.9 ** np.array([1, 3, 24]), abs=0.45
    )


@pytest.mark.by_hand
def test_the_first_steps_read_the_latest_values_of_a_stream_in_a_long_order(market):
    gauge, truth = follower(lead=2)
    gauge.iloc[-26:-24] = [2, -2]
    market.seller("upstream").upload(gauge[:-24])
    purchase = buy_last(market, truth, 24)
    assert purchase.predictions.iloc[:2].tolist() == pytest.approx([6, -6], abs=0.6)
    # Nothing tells the later steps, whose values vary by 3.2 around 0.
    assert np.sqrt(np.mean(purchase.predictions.iloc[2:] ** 2)) < 0.6


@pytest.mark.parametrize("options", [{}, {"quantile": 0.8}], ids=["mean", "quantile"])
def test_a_longer_horizon_leaves_the_first_steps_unchanged(market, options):
    gauge, truth = follower(lead=2, memory=0.8)
    market.seller("upstream").upload(gauge)
    buyer = market.buyer("town", funds=1000)
    orders = {
        steps: buyer.buy(
            truth[:-2], horizon=steps, bid=ANY_FLOOR, interval=0.9, **options
        ).to_frame()
        for steps in (1, 4, 12, 48)
    }
    for steps in (1, 4, 12):
        pd.testing.assert_frame_equal(orders[steps], orders[48][:steps], atol=1e-3)


@pytest.mark.parametrize("steps", [1, 2, 4, 12])
@pytest.mark.by_hand
def test_gain_covers_all_the_steps(market, steps):
    gauge, truth = follower(lead=2)
    market.seller("upstream").upload(gauge[:-steps])
    # The gauge cuts the variance of two steps' errors from 10 to 1.
    left = 1 - 0.9 * min(2, steps) / steps
    assert buy_last(market, truth, steps).gain == pytest.approx(1 - np.sqrt(left), abs=0.04)


@pytest.mark.by_hand
def test_labels_in_opening_hours_gain_over_the_night(market):
    gauge = timed(noise(0, 24 * 120))
    hours = gauge.index.hour
    truth = 50 + 10 * np.sin(hours.to_numpy()) + 5 * gauge + noise(1, len(gauge))
    truth = truth[(hours >= 9) & (hours <= 16) & (gauge.index.day_of_week < 5)]
    market.seller("upstream").upload(gauge)
    purchase = market.buyer("shop", funds=100).buy(truth[:-16], horizon=16, bid=ANY_FLOOR)
    assert purchase.predictions.index.equals(truth.index[-16:])
    assert error(purchase.predictions, truth) < 2
    assert purchase.gain == pytest.approx(1 - 1 / np.sqrt(26), abs=0.1)


@pytest.mark.parametrize("hours_early", [0, 5])
def test_the_note_says_when_the_streams_end_too_early(market, hours_early):
    gauge, truth = follower(lead=0)
    market.seller("upstream").upload(gauge[: -6 - hours_early])
    purchase = buy_last(market, truth, 6)
    assert purchase.payment == 0
    assert "too early" in purchase.note
    assert "chance" not in purchase.note


def test_a_useless_stream_is_not_said_to_end_too_early(market):
    market.seller("upstream").upload(timed(noise(0, ROWS))[:-6])
    purchase = buy_last(market, timed(noise(1, ROWS)), 6)
    assert purchase.payment == 0
    assert "chance" in purchase.note
