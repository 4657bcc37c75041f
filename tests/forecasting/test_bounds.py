"""Predictions keep to the labels' natural bounds, and intervals hold what they say."""

import numpy as np
import pytest
from scipy.special import expit, ndtri

from support.forecasts import buy_last, coverage, error, noise, timed

ROWS = 1500


@pytest.mark.parametrize("options", [{}, {"quantile": 0.1}, {"metric": "mae"}], ids=str)
def test_counts_that_are_mostly_zero_get_nothing_negative(market, options):
    gauge = timed(noise(0, ROWS))
    counts = timed(np.random.default_rng(1).poisson(np.exp(1.5 * gauge - 1.4)))
    assert (counts == 0).mean() == pytest.approx(0.7, abs=0.04)
    market.seller("upstream").upload(gauge)
    purchase = buy_last(market, counts, 48, interval=0.95, **options)
    assert purchase.to_frame().min(axis=None) >= 0
    assert coverage(purchase.interval, counts) > 0.85
    if not options:
        assert error(purchase.predictions, counts) < error(purchase.baseline, counts)


def test_shares_stay_within_0_and_1(market):
    gauge = timed(noise(0, ROWS))
    gauge.iloc[-2:] = [-4, 4]
    shares = expit(3 * gauge + noise(1, ROWS))
    market.seller("upstream").upload(gauge)
    frame = buy_last(market, shares, 24, interval=0.99).to_frame()
    assert frame.min(axis=None) >= 0
    assert frame.max(axis=None) <= 1
    assert frame["prediction"].iloc[-2:].tolist() == pytest.approx([0, 1], abs=0.15)


@pytest.mark.parametrize("options", [{}, {"quantile": 0.9}], ids=str)
def test_what_is_always_zero_at_night_is_predicted_so(market, options):
    cloud = timed(noise(0, ROWS, memory=0.8))
    sun = np.maximum(np.sin((cloud.index.hour.to_numpy() - 6) * np.pi / 12), 0).round(6)
    power = 100 * sun * expit(cloud + 0.3 * noise(1, ROWS))
    market.seller("weather").upload(cloud)
    purchase = buy_last(market, power, 48, interval=0.9, **options)
    frame = purchase.to_frame()
    is_night = power[frame.index] == 0
    assert (frame[is_night] == 0).all(axis=None)
    assert (frame["prediction"][~is_night] > 0).all()
    assert purchase.gain > 0.3


def test_intervals_grow_with_the_step_as_the_errors_do(market):
    truth = timed(noise(0, 3000, memory=0.9))
    interval = buy_last(market, truth, 24, interval=[0.5, 0.9]).interval
    steps = np.array([1, 2, 4, 24])
    for level in (50, 90):
        widths = (interval[f"upper_{level}"] - interval[f"lower_{level}"]).iloc[steps - 1]
        exact = 2 * ndtri(0.5 + level / 200) * np.sqrt(1 - 0.81**steps)
        assert widths.tolist() == pytest.approx(exact, rel=0.2)


def test_each_level_holds_its_share_of_the_outcomes(market):
    gauge = timed(noise(0, 3000))
    truth = 3 * gauge + noise(1, 3000)
    market.seller("upstream").upload(gauge)
    interval = buy_last(market, truth, 400, interval=[0.5, 0.8, 0.95]).interval
    for level in (50, 80, 95):
        assert coverage(interval, truth, f"_{level}") == pytest.approx(level / 100, abs=0.06)
    nested = interval[["lower_95", "lower_80", "lower_50", "upper_50", "upper_80", "upper_95"]]
    assert (np.diff(nested, axis=1) > 0).all()
