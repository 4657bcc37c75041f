"""Series with a known mean, of the kinds that buyers often have, judged against that mean."""

import holidays
import numpy as np
import pandas as pd
import pytest
from dateutil.easter import easter

from gainmarket.errors import InvalidInputError
from support.forecasts import ANY_FLOOR, coverage, error, noise, timed

WEEK = np.array([1.0, 0.9, 1.0, 1.1, 1.3, 0.7, 0.5])


@pytest.fixture
def buyer(market):
    return market.buyer("town", funds=1000)


def ahead(buyer, labels, steps, **options):
    return buyer.buy(labels.iloc[:-steps], labels.index[-steps:], bid=ANY_FLOOR, **options)


def weekly(start, end):
    days = pd.date_range(start, end)
    return pd.Series(200 * WEEK[days.day_of_week], days)


def hourly(days):
    return timed(30 + 10 * np.sin(np.arange(24 * days) * np.pi / 12))


def noisy(mean, size=1.0):
    return mean + size * noise(0, len(mean))


@pytest.mark.parametrize(
    ("rows", "fill"),
    [(slice(-90, -30), 0), (slice(-44, -24), 0), (slice(-60, -26), -999), (slice(850), 0)],
    ids=["over", "going on", "a code", "before the sensor"],
)
def test_an_outage_in_the_labels_is_left_out(buyer, rows, fill):
    mean = hourly(50)
    labels = noisy(mean)
    labels.iloc[rows] = fill
    purchase = ahead(buyer, labels, 24, interval=0.9)
    assert error(purchase.predictions, mean) < 0.8
    assert (purchase.interval["upper"] - purchase.interval["lower"]).mean() < 5
    assert f"{len(labels.iloc[rows])} labels look like outages" in purchase.note


def test_stock_outs_do_not_lower_the_forecast_of_demand(buyer):
    mean = weekly("2023-01-02", "2024-03-31")
    labels = noisy(mean, 10)
    for start in (60, 150, 230, 310, 380, 432):
        labels.iloc[start : start + 6] = 0
    assert error(ahead(buyer, labels, 14).predictions, mean) < 6


def test_a_buyer_can_say_that_its_zeros_are_real(buyer):
    labels = noisy(hourly(50))
    labels.iloc[-60:] = 0
    assert ahead(buyer, labels, 6).predictions.min() > 15
    overruled = ahead(buyer, labels, 6, overrule="outages")
    assert overruled.predictions.max() < 10
    assert "outages" not in overruled.note


def test_an_unknown_guess_is_refused(buyer):
    with pytest.raises(InvalidInputError, match="Choose from outages, running_total") as raised:
        ahead(buyer, noisy(hourly(5)), 6, overrule=["zeros"])
    assert raised.value.field == "overrule"


@pytest.mark.by_hand
def test_overruling_a_guess_does_not_lower_the_bill(market, buyer):
    gauge = timed(noise(1, 1500))
    market.seller("upstream").upload(gauge)
    labels = noisy(12 + 1.5 * gauge, 0.5)
    honest = ahead(buyer, labels, 1)
    labels.iloc[925:1490:25] = 0
    reworded = ahead(buyer, labels, 1, overrule="outages")
    assert 0 < reworded.gain < honest.gain / 2
    assert reworded.payment / honest.payment > 0.7


@pytest.mark.parametrize(
    "labels",
    [
        timed(np.random.default_rng(0).poisson(2.5, 600), "D"),
        timed(np.maximum(0.3 + 0.3 * noise(0, 2000, 0.95), 0)),
        noisy(weekly("2023-01-02", "2024-03-31"), 5).where(lambda x: x.index.day_of_week < 6, 0),
        timed(100 + np.arange(200) / 2 + noise(0, 200), "D"),
    ],
    ids=["small counts", "wind", "shut on Sundays", "a trend"],
)
def test_nothing_is_guessed_of_labels_that_are_what_they_seem(buyer, labels):
    assert "overrule" not in ahead(buyer, labels, 1).note


@pytest.mark.parametrize("resets", [[], [1000], [300, 1120]])
def test_a_running_total_is_forecast_by_its_rises(buyer, resets):
    mean = hourly(50)
    total = 50_000 + noisy(mean).cumsum()
    for row in resets:
        total.iloc[row:] -= total.iloc[row] - 7
    purchase = ahead(buyer, total, 48, interval=0.9, quantiles=[0.1, 0.9])
    assert error(purchase.predictions, total.iloc[-49] + mean.iloc[-48:].cumsum()) < 4
    frame = purchase.to_frame()
    assert (frame.diff().iloc[1:] >= 0).all(axis=None)
    # Were the mean known, the sum of 48 errors of size 1 would have an interval 23 wide.
    assert 20 < (frame["upper"] - frame["lower"]).iloc[-1] < 50
    assert 'overrule="running_total"' in purchase.note


def test_a_total_for_the_month_so_far_starts_afresh(buyer):
    mean = weekly("2023-01-01", "2024-04-10")
    months = mean.index.to_period("M")
    purchase = ahead(buyer, noisy(mean, 5).groupby(months).cumsum(), 14)
    assert error(purchase.predictions["2024-04":], mean.groupby(months).cumsum()) < 15
    assert "starts afresh each month" in purchase.note


def test_a_total_gains_from_a_stream_what_its_rises_would(market, buyer):
    gauge = timed(noise(1, 1200))
    market.seller("upstream").upload(gauge)
    rises = noisy(hourly(50) + 2 * gauge)
    gain = ahead(buyer, rises, 1).gain
    assert gain > 0.4
    assert ahead(buyer, rises.cumsum(), 1).gain == pytest.approx(gain, abs=0.03)
    backtest = buyer.backtest(rises.cumsum().iloc[:-1], horizon=1, windows=2)
    assert backtest.gain == pytest.approx(gain, abs=0.1)


@pytest.mark.parametrize("resets", [[], [500], range(100, 1200, 100)], ids=["no", "one", "many"])
def test_a_stream_that_is_a_total_is_worth_what_its_rises_are(open_market, resets):
    rate = timed(20 + 3 * noise(1, 1210, 0.8))
    labels = noisy(2 * rate, 2)
    total = rate.cumsum()
    for row in resets:
        total.iloc[row:] -= total.iloc[row - 1]
    gains = []
    for stream in (rate, total):
        market = open_market()
        market.seller("upstream").upload(stream)
        gains.append(ahead(market.buyer("town", funds=1000), labels, 6).gain)
    assert gains[1] > 0.8 * gains[0] > 0.3


def test_a_rising_feature_keeps_its_level_for_labels_that_follow_that(buyer):
    index = timed(np.cumsum(2 + noise(1, 900).clip(-2)), "D")
    mean = -3 * index + 30 * WEEK[index.index.day_of_week]
    labels = noisy(mean, 0.5)
    told = ahead(buyer, labels, 3, features=index.to_frame()).predictions
    assert error(told, mean) < 1 < error(ahead(buyer, labels, 3).predictions, mean)


def test_a_subscription_follows_a_total_through_a_reset(buyer):
    total = 9000 + noisy(hourly(30)).cumsum()
    total.iloc[-4:] -= total.iloc[-4] - 7
    with buyer.subscribe(total.iloc[:-6], horizon=1, bid=100, name="meter") as forecasts:
        for row in range(-6, 0):
            predicted = next(forecasts).predictions
            assert row == -4 or error(predicted, total) < 4
            forecasts.send(total.iloc[[row]])


def test_the_yearly_pattern_is_carried_far_ahead(buyer):
    mean = weekly("2021-03-01", "2024-12-31")
    mean *= 1 + 0.4 * np.sin(mean.index.day_of_year / 365.25 * 2 * np.pi)
    assert error(ahead(buyer, noisy(mean, 5), 270).predictions, mean) < 8


@pytest.mark.parametrize("offset", [0, -400], ids=["sales", "below zero"])
def test_days_of_the_month_are_learned(buyer, offset):
    mean = weekly("2022-06-01", "2024-03-02")
    mean += offset + 30 * (mean.index.day == 25) + 60 * mean.index.is_month_end
    assert error(ahead(buyer, noisy(mean, 2), 10).predictions, mean) < (3 if offset else 9)


def test_the_days_before_a_moving_holiday_are_learned(buyer):
    mean = weekly("2020-06-01", "2024-04-03")
    for year in range(2021, 2025):
        sunday = pd.Timestamp(easter(year))
        mean[sunday - pd.Timedelta(days=4) : sunday - pd.Timedelta(days=3)] *= 1.7
    days_off = holidays.country_holidays("NZ", years=range(2020, 2025))
    mean[[day in days_off for day in mean.index]] = 0
    purchase = ahead(buyer, noisy(mean, 4).where(mean > 0, 0), 12, holidays="NZ")
    assert error(purchase.predictions, mean) < 6
    assert "overrule" not in purchase.note


@pytest.mark.parametrize("code", ["US", None])
def test_a_holiday_on_a_fixed_date_counts_once_with_or_without_its_code(buyer, code):
    mean = pd.Series(100.0, pd.date_range("2021-01-01", "2024-07-05"))
    mean[(mean.index.month == 7) & (mean.index.day == 4)] = 60
    assert error(ahead(buyer, noisy(mean), 3, holidays=code).predictions, mean) < 2


def test_a_holiday_is_like_its_countrys_own_day_off(buyer):
    times = pd.date_range("2024-07-20", "2024-09-23 23:00", freq="h")
    is_off = times.day_of_week.isin([4, 5]) | (times >= "2024-09-23")
    mean = pd.Series(10 + 50 * (~is_off & (times.hour >= 8) & (times.hour < 17)), times)
    assert error(ahead(buyer, noisy(mean), 24, holidays="SA").predictions, mean) < 1.5


def test_a_holiday_code_that_leaves_days_out_is_noted(buyer):
    labels = noisy(weekly("2024-01-01", "2024-03-25"))
    assert "Easter Monday" in ahead(buyer, labels, 7, holidays="GB").note
    assert "leaves out" not in ahead(buyer, labels, 7, holidays="GB-ENG").note


@pytest.mark.parametrize("end", ["2024-11-04", "2024-11-07"], ids=["coming", "past"])
@pytest.mark.parametrize("clock", ["Etc/GMT+5", "America/New_York"], ids=["sun", "people"])
def test_labels_keep_their_own_clock_when_the_clocks_change(buyer, clock, end):
    times = pd.date_range("2024-09-10", end, freq="h", tz="America/New_York")
    hours = times.tz_convert(clock).hour.to_numpy()
    is_sun = clock.startswith("Etc")
    day = np.cos((hours - 12) * np.pi / 11) if is_sun else 1
    mean = pd.Series(100 * day * (np.abs(hours - 12) <= 5), times)
    purchase = ahead(buyer, mean * (1 + 0.05 * noise(0, len(times))), 48)
    assert error(purchase.predictions, mean) < 2
    assert ("follow the sun" in purchase.note) == is_sun


def test_a_features_effect_may_multiply(buyer):
    mean = weekly("2022-01-03", "2023-12-31") ** 2 / 100
    offer = pd.Series(np.random.default_rng(1).random(len(mean)) < 0.1, mean.index, float, "offer")
    offer.iloc[-4:] = 1
    mean *= 1 + 0.5 * offer
    labels = mean * (1 + 0.04 * noise(0, len(mean)))
    predictions = ahead(buyer, labels, 7, features=offer.to_frame()).predictions
    assert predictions.tolist() == pytest.approx(mean.iloc[-7:].tolist(), rel=0.05)


def test_sparse_demand_keeps_its_mean(buyer):
    rng = np.random.default_rng(0)
    demands = (rng.random((8, 730)) < 0.1) * rng.poisson(20, (8, 730))
    means = [ahead(buyer, timed(each, "D"), 7).predictions.mean() for each in demands]
    assert np.mean(means) == pytest.approx(2, rel=0.15)


def test_a_ceiling_is_kept(buyer):
    labels = noisy(weekly("2023-01-02", "2023-12-31") + np.arange(364) / 5, 8).clip(upper=260)
    purchase = ahead(buyer, labels, 28, interval=0.9)
    assert purchase.to_frame().max(axis=None) == 260
    assert ahead(buyer, labels, 28, interval=0.9, overrule="ceiling").interval["upper"].max() > 260


@pytest.mark.parametrize("days", [14, 21, 39])
def test_a_short_history_gets_a_free_baseline(market, buyer, days):
    mean = weekly("2024-01-01", "2024-03-31").iloc[: days + 14]
    labels = noisy(mean, 8)
    market.seller("upstream").upload(labels.rename("gauge"))
    purchase = ahead(buyer, labels, 14, interval=0.9)
    assert purchase.payment == 0
    assert error(purchase.predictions, mean) < mean.std() / (3 if days > 14 else 2)
    assert coverage(purchase.interval, labels) > 0.7
    assert "Send at least 40" in purchase.note
