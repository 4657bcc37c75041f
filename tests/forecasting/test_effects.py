"""Curves, trends, holidays and changes of level, judged by what happened afterwards."""

import holidays
import numpy as np
import pandas as pd
import pytest

from support.forecasts import buy_last, coverage, error, noise, timed

ROWS = 1500


@pytest.mark.by_hand
def test_a_curved_effect_that_is_known_ahead_is_followed(market):
    temperature = timed(15 + 6 * noise(0, ROWS, memory=0.7))
    demand = 100 + 3 * (temperature - 15).abs() + noise(1, ROWS)
    market.seller("weather").upload(temperature)
    purchase = buy_last(market, demand, 24)
    assert error(purchase.predictions, demand) < 0.3 * error(purchase.baseline, demand)
    assert purchase.gain > 0.75


@pytest.mark.parametrize("lag", [1, 3, 8])
@pytest.mark.by_hand
def test_a_curved_effect_that_comes_late_is_followed(market, lag):
    gauge = timed(noise(0, ROWS))
    gauge.iloc[-1 - lag] = -2
    truth = 5 * gauge.shift(lag, fill_value=0).abs() + 0.5 * noise(1, ROWS)
    market.seller("upstream").upload(gauge[:-1])
    purchase = buy_last(market, truth, 1)
    assert purchase.predictions.iloc[0] == pytest.approx(10, abs=1.5)
    assert purchase.gain > 0.6


@pytest.mark.parametrize("steps_known", [0, 24], ids=["fresh", "known ahead"])
@pytest.mark.parametrize("task", ["quantile", "mae", "classes"])
@pytest.mark.by_hand
def test_other_metrics_gain_from_curves_and_fresh_data(market, task, steps_known):
    gauge = timed(noise(0, ROWS))
    # Without values ahead, the gauge tells the first of the two steps alone.
    cause = gauge if steps_known else gauge.shift(1, fill_value=0)
    truth = 5 * cause.abs() + 0.5 * noise(1, ROWS)
    options = {"quantile": {"quantile": 0.9}, "mae": {"metric": "mae"}, "classes": {}}[task]
    market.seller("upstream").upload(gauge if steps_known else gauge[:-2])
    purchase = buy_last(
        market, truth > 4 if task == "classes" else truth, steps_known or 2, **options
    )
    assert purchase.gain > (0.6 if steps_known else 0.3)
    told = slice(steps_known or 1)
    if task == "classes":
        assert (purchase.predictions == (truth[purchase.predictions.index] > 4))[told].mean() > 0.8
    else:
        assert error(purchase.predictions[told], truth) < 1.5


@pytest.mark.parametrize(("freq", "rows"), [("h", 1000), ("D", 300), ("W", 120), ("MS", 60)])
def test_a_trend_is_carried_on(market, freq, rows):
    truth = timed(100 + np.arange(rows) + noise(0, rows), freq, "2015-01-01")
    # The last label alone would be out by 7.4.
    assert error(buy_last(market, truth, 12).predictions, truth) < 2.5


def monthly_market(market, streams, real):
    """Six years of labels that follow the first `real` streams by a month."""
    rows = 73
    table = pd.DataFrame(
        {f"s{n}": timed(noise(n + 1, rows, 0.5), "MS", "2018-01-01") for n in range(streams)}
    )
    market.seller("bureau").upload(table[:-1])
    season = 3 * np.sin(np.arange(rows) * np.pi / 6)
    return (
        100 + season + 6 * table.iloc[:, :real].sum(axis=1).shift(1, fill_value=0) + noise(0, rows)
    )


@pytest.mark.parametrize("real", [1, 2])
@pytest.mark.parametrize("streams", [40, 150])
@pytest.mark.by_hand
def test_a_short_monthly_history_finds_the_real_streams_among_many(market, streams, real):
    truth = monthly_market(market, streams, real)
    purchase = buy_last(market, truth, 1)
    assert purchase.gain > 0.3
    assert error(purchase.predictions, truth) < 5


@pytest.mark.parametrize("streams", [40, 150])
def test_a_short_monthly_history_pays_nothing_for_many_useless_streams(market, streams):
    purchase = buy_last(market, monthly_market(market, streams, real=0), 1)
    assert purchase.payment == 0
    assert purchase.predictions.equals(purchase.baseline.rename(purchase.predictions.name))


def test_a_few_months_of_hours_show_a_modest_gain(market):
    rows = 24 * 75
    gauge = timed(noise(0, rows))
    truth = 10 * np.sin(np.arange(rows) * np.pi / 12) + 0.45 * gauge + noise(1, rows)
    market.seller("upstream").upload(gauge)
    assert buy_last(market, truth, 6).gain == pytest.approx(1 - 1 / np.hypot(1, 0.45), abs=0.04)


@pytest.mark.parametrize(("freq", "start"), [("D", "2022-09-01"), ("h", "2023-11-01")])
def test_a_coming_holiday_is_foreseen(market, freq, start):
    times = pd.date_range(start, "2024-07-05 23:00", freq=freq)
    days_off = holidays.country_holidays("US", years=range(2022, 2025))
    is_holiday = np.array([day in days_off for day in times.date])
    truth = pd.Series(
        100 - 40 * is_holiday - 20 * (times.day_of_week > 4) + noise(0, len(times)), times
    )
    steps = len(truth["2024-07-03":])
    assert error(buy_last(market, truth, steps, holidays="US").predictions, truth) < 3
    assert error(buy_last(market, truth, steps).predictions, truth) > 15


def shifted(labels_ago, size=25):
    rows = 1000
    gauge = timed(noise(0, rows))
    truth = 50 + 5 * np.sin(np.arange(rows) * np.pi / 12) + 2 * gauge + noise(1, rows)
    truth.iloc[-6 - labels_ago :] += size
    return gauge, truth


@pytest.mark.parametrize("labels_ago", [2, 3, 6, 72])
def test_a_change_of_level_is_followed_and_noted(market, labels_ago):
    gauge, truth = shifted(labels_ago)
    market.seller("upstream").upload(gauge)
    purchase = buy_last(market, truth, 6, interval=0.9)
    assert error(purchase.predictions, truth) < 4
    assert coverage(purchase.interval, truth) > 0.8
    assert "level" in purchase.note


def test_intervals_widen_after_a_change_of_level_and_narrow_as_it_lasts(market):
    def width(purchase):
        return (purchase.interval["upper"] - purchase.interval["lower"]).mean()

    steady = buy_last(market, shifted(1, size=0)[1], 6, interval=0.9)
    after = [buy_last(market, shifted(ago)[1], 6, interval=0.9) for ago in (1, 3, 6, 72)]
    widths = [width(purchase) for purchase in after]
    assert "level" not in steady.note
    assert "level" in after[0].note
    assert widths == sorted(widths, reverse=True)
    assert widths[2] > 1.3 * width(steady)
    assert widths[3] < 1.3 * width(steady)
