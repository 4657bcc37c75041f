"""Backtests: true to what orders then get, and of no use for reading a stream."""

import numpy as np
import pandas as pd
import pytest

from gainmarket import Backtest, FailedSeriesWarning, InvalidInputError, OverloadedError
from gainmarket.shared.series import Series, parse_zone
from gainmarket_server import mechanism
from gainmarket_server.alignment.align import align
from gainmarket_server.alignment.listing import Listing
from gainmarket_server.alignment.timeline import Timeline
from gainmarket_server.market.buying.disclosure import scores
from gainmarket_server.mechanism.backtest import BacktestLosses, backtest
from support.data import BLURRED_GAIN, make_world


@pytest.fixture(scope="module")
def small():
    return make_world(rows=200, ahead=1)


def test_each_step_has_the_gain_that_the_streams_freshness_allows(market):
    world = make_world(rows=2000, ahead=2)
    world.stock(market)
    buyer = market.buyer("depot")
    live = buyer.backtest(world.labels, horizon=2, windows=3, as_of=world.labels.index[-1])
    # The labels' variance is 9 + 4 + 1, and the blurred streams leave 3.6, an hour ahead only.
    steps = live.to_frame()
    assert steps.baseline_error.tolist() == pytest.approx([14**0.5] * 2, rel=0.1)
    assert steps.gain.tolist() == pytest.approx([BLURRED_GAIN, 0], abs=0.06)
    assert live.gain == pytest.approx(1 - (17.6 / 28) ** 0.5, abs=0.05)
    assert (live.gain, live.windows, live.note) == (round(live.gain, 2), 3, "")

    covered = buyer.backtest(world.labels, world.times, windows=1)
    assert covered.gain == pytest.approx(BLURRED_GAIN, abs=0.05)
    assert "already cover all" in covered.note
    assert (buyer.balance(), len(buyer.orders())) == (0, 0)


def test_a_jump_is_followed_within_a_window_as_live_orders_would_follow_it(market):
    world = make_world(rows=400, ahead=1)
    labels = world.labels + 60 * (np.arange(400) >= 340)
    trial = market.buyer("depot").backtest(labels, horizon=1, windows=1)
    # Orders miss the first two labels at the new level by 60, and the rest by the usual √14.
    expected = (14 + 2 * 60**2 / trial.labels) ** 0.5
    assert trial.baseline_error == pytest.approx(expected, rel=0.15)


def task_of(world, labels, stream_rows):
    """For the two steps after so many labels."""
    times = world.truth.index.as_unit("us").asi8
    on_sale = [
        Listing.unblurred(key, Series(times[:stream_rows], values.to_numpy()[:stream_rows]))
        for key, (_, values) in enumerate(world.streams.items())
    ]
    timeline = Timeline(times[:labels], times[labels : labels + 2], parse_zone(""))
    return align(timeline, world.truth.to_numpy()[:labels], on_sale=on_sale).task


def fit(task):
    return mechanism.Ladder(task, mechanism.KeyedNoise(b"secret"), is_clean_only=True)


def test_a_window_opens_with_the_order_that_could_have_been_placed_then():
    world = make_world(rows=1000, ahead=2)
    (losses,) = backtest(task_of(world, 1000, 1000), 2, fit)
    for origin in (0, -(losses.rows.shape[1] // 2)):
        rows = losses.rows[:, origin]
        assert rows[0] >= 800
        order = fit(task_of(world, rows[0], rows[0]))
        for rung, found in (
            (mechanism.BASELINE, losses.baseline),
            (mechanism.CLEAN, losses.market),
        ):
            errors = np.abs(order.predict(rung) - world.truth.to_numpy()[rows])
            assert np.sqrt(found[:, origin]) == pytest.approx(errors, abs=0.02)


def test_the_answer_repeats_and_owes_nothing_to_the_latest_values(market, small):
    sellers = small.stock(market)
    first = market.buyer("depot").backtest(small.labels, horizon=1, windows=2)
    with pytest.warns(UserWarning, match="replaced"):
        sellers["strong"].upload(-small.streams.strong.iloc[-8:])
    again = market.buyer("rival").backtest(small.labels, horizon=1, windows=2)
    assert again.gain == first.gain > BLURRED_GAIN / 2


@pytest.mark.parametrize("pace", [1, 6])
@pytest.mark.parametrize("offset", [0, 1, 2, 3, 10, 1000])
def test_a_crafted_label_moves_the_gain_by_less_than_its_noise(pace, offset):
    """The buyer sends a stream's past, with a guess at one value. That value is −1 or 1."""
    rng = np.random.default_rng(0)
    stream = rng.normal(size=60).repeat(pace)
    blur = rng.normal(0, 0.5, 60).repeat(pace)
    rows = np.arange(len(stream))
    labels = np.where(rows < pace, offset, stream)
    gains = []
    for secret in (-1, 1):
        predictions = np.where(rows < pace, secret, stream) + blur
        errors = labels[None], (labels - predictions)[None]
        losses = BacktestLosses(rows[None], errors[0] ** 2, errors[1] ** 2, 1, pace)
        metric = mechanism.Metric("rmse", 1)
        gains.append([scores(losses, metric, rng.bytes(8))[0].gain for _ in range(100)])
    by_one_deviation = abs(np.mean(gains[1]) - np.mean(gains[0])) / 2
    assert by_one_deviation < np.std(gains[0])


def test_only_streams_that_the_price_would_buy_are_used(market, small):
    buyer = market.buyer("depot")
    alone = buyer.backtest(small.labels, horizon=1, windows=1)
    shop = market.seller("shop")
    shop.upload(small.streams[["strong", "weak"]])
    shop.set_terms("strong", never=["depot"])
    shop.set_terms("weak", min_payment=500)
    barred = buyer.backtest(small.labels, horizon=1, windows=1)
    assert repr(barred) == repr(alone)
    assert market.buyer("friend").backtest(small.labels, horizon=1, windows=1).gain > 0.1


def test_a_slow_stream_that_adds_nothing_leaves_the_answer_as_it_was(market, small):
    market.seller("shop").upload(small.streams.strong)
    buyer = market.buyer("depot")
    before = buyer.backtest(small.labels, horizon=1, windows=1)
    market.seller("weather").upload(small.streams.idle.iloc[::12])
    assert buyer.backtest(small.labels, horizon=1, windows=1).gain == before.gain > 0


def test_many_series_fail_one_by_one_and_share_the_ration(open_market, small):
    market = open_market(max_backtests_per_day=4)
    small.stock(market)
    buyer = market.buyer("depot")
    series = {
        "a": small.labels,
        "short": small.labels[:40],
        "b": small.labels[5:],
        "c": small.labels,
    }
    long = pd.concat(series, names=["unique_id", "ds"]).rename("y").reset_index()
    single = buyer.backtest(small.labels.to_frame(), horizon=1, windows=1)
    with pytest.warns(FailedSeriesWarning, match="2 of the 4"):
        trials = buyer.backtest(long, horizon=1, windows=1)
    assert isinstance(single, Backtest)
    assert trials.gain.index.tolist() == ["a", "b"]
    assert trials.to_frame().loc["a"].equals(single.to_frame())
    assert "longer history" in trials.failures["short"].message
    assert isinstance(trials.failures["c"], OverloadedError)


def test_a_wrong_number_of_windows_is_refused(market, small):
    buyer = market.buyer("depot")
    for windows in (0, -1, 201, 2.5, "many", 10**12):
        with pytest.raises(InvalidInputError) as refusal:
            buyer.backtest(small.labels, horizon=1, windows=windows)
        assert refusal.value.field == "windows"
