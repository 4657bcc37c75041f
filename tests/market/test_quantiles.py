"""Quantiles in one order: right for the conditions, never crossing, and for one bill."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import norm
from sklearn.metrics import mean_pinball_loss

from gainmarket import InvalidInputError, LimitError
from gainmarket_server.reports import buyer_report
from support.data import BLURRED_GAIN, make_world, wander
from support.live import Live

LEVELS = [0.1, 0.5, 0.9]


@pytest.fixture
def buyer(market, world):
    world.stock(market)
    return market.buyer("depot", funds=1000)


def test_they_are_those_of_the_true_distribution_and_cost_nothing_extra(market):
    world = make_world(rows=4000, ahead=2000)
    world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    plain = world.buy(buyer)
    purchase = world.buy(buyer, quantiles=[0.9, 0.1, 0.5, 0.9], interval=0.8)
    assert (purchase.payment, purchase.gain) == (plain.payment, plain.gain)
    assert plain.quantiles is None
    assert purchase.quantiles.columns.tolist() == LEVELS
    # The blurred streams leave a variance of 3.6, of the labels' 14.
    for quantiles, mean, variance in (
        (purchase.quantiles, purchase.predictions, 3.6),
        (purchase.baseline_quantiles, purchase.baseline, 14),
    ):
        offsets = quantiles.sub(mean, axis=0).mean() / np.sqrt(variance)
        assert offsets.tolist() == pytest.approx(norm.ppf(LEVELS), abs=0.12)
        below = quantiles.gt(world.truth[world.times], axis=0).mean()
        assert below.tolist() == pytest.approx(LEVELS, abs=0.04)
    frame = purchase.to_frame()
    assert frame.quantile_10.tolist() == pytest.approx(frame.lower.tolist())
    assert frame.quantile_90.tolist() == pytest.approx(frame.upper.tolist())
    pd.testing.assert_frame_equal(
        buyer.order(purchase.order_id).to_frame(), frame, check_freq=False
    )


def test_a_wind_farms_hold_in_each_third_of_its_range(market):
    rng = np.random.default_rng(0)
    times = pd.date_range("2022-01-01", periods=16_000, freq="h")
    expected = 2.2 * wander(rng, len(times), 0.9) - 0.7
    output = pd.Series(expit(expected + 0.9 * rng.normal(size=len(times))), times)
    market.seller("met").upload(pd.Series(expected, times, name="wind"))
    buyer = market.buyer("farm", funds=1000)
    purchase = buyer.buy(output[:14_000], times[14_000:], 1000, quantiles=[0.1, 0.9])
    is_inside = output[14_000:].between(purchase.quantiles[0.1], purchase.quantiles[0.9])
    by_third = is_inside.groupby(pd.cut(purchase.predictions, 3), observed=True).mean()
    # In the lowest third the lower end is often 0, which no outcome can pass.
    assert (by_third >= 0.74).all()
    assert (by_third <= [0.9, 0.86, 0.86]).all()


@pytest.mark.parametrize("model", ["linear", "gradient_boosting"])
def test_they_never_cross_and_keep_to_the_labels_bounds(buyer, world, model):
    counts = (world.labels - 50).clip(lower=0).round()
    percentiles = np.arange(1, 100) / 100
    purchase = buyer.buy(counts, world.times, 1000, quantiles=percentiles, model=model)
    for quantiles in (purchase.quantiles, purchase.baseline_quantiles):
        assert quantiles.shape == (24, 99)
        assert (np.diff(quantiles, axis=1) >= 0).all()
        assert quantiles.min(axis=None) == 0 < quantiles.max(axis=None)


def test_an_order_that_buys_nothing_gets_the_baselines(buyer, world):
    bought, free = (world.buy(buyer, bid, quantiles=LEVELS) for bid in (100, 0))
    pd.testing.assert_frame_equal(free.quantiles, free.baseline_quantiles)
    pd.testing.assert_frame_equal(free.quantiles, bought.baseline_quantiles)
    assert not free.quantiles.equals(bought.quantiles)


def test_a_batch_has_them(buyer, world):
    alone = buyer.buy(world.labels, horizon=3, bid=100, quantiles=LEVELS)
    orders = buyer.buy_many(world.labels.to_frame(), horizon=3, bid=100, quantiles=iter(LEVELS))
    pd.testing.assert_frame_equal(orders["demand"].quantiles, alone.quantiles)
    assert orders.to_frame().quantile_90.tolist() == alone.quantiles[0.9].tolist()


def test_a_subscriptions_updates_have_them(market):
    live = Live(market)
    with live.buyer.subscribe(live.labels, horizon=1, bid=120, quantiles=LEVELS) as forecasts:
        next(forecasts)
        for _ in range(3):
            forecasts.send(live.tick())
            update = next(forecasts)
    fresh = live.buyer.buy(live.labels, horizon=1, bid=120, quantiles=LEVELS)
    for name in ("quantiles", "baseline_quantiles"):
        pd.testing.assert_frame_equal(
            getattr(update, name), getattr(fresh, name), atol=0.5, check_freq=False
        )


def test_a_score_and_a_report_show_them(buyer, world):
    purchase = world.buy(buyer, quantiles=LEVELS, name="depot")
    world.buy(buyer, name="plain")
    truth = world.truth[world.times[:20]]
    score = buyer.score({"depot": truth, "plain": truth})
    bought, alone = (
        np.mean([mean_pinball_loss(truth, each[level][:20], alpha=level) for level in LEVELS])
        for each in (purchase.quantiles, purchase.baseline_quantiles)
    )
    covered = truth.between(purchase.quantiles[0.1][:20], purchase.quantiles[0.9][:20]).mean()
    for name in ("depot", "all"):
        assert score.quantile_gain[name] == pytest.approx(1 - bought / alone)
        assert score.covered[name] == pytest.approx(covered)
    assert np.isnan(score.covered["plain"])

    page = buyer_report(buyer, actuals=truth.rename("depot"))
    for words in ("10% to 90% quantile", "Quantile loss, with the market", f"{bought:.4g}"):
        assert words in page


def test_a_backtest_scores_them(market):
    world = make_world(rows=2000, ahead=1)
    world.stock(market)
    buyer = market.buyer("depot")
    trial = buyer.backtest(world.labels, horizon=1, windows=2, quantiles=LEVELS)
    labels = world.labels[-400:]
    ideal = norm.ppf(LEVELS, 50, np.sqrt(14))
    losses = [
        mean_pinball_loss(labels, np.full(400, value), alpha=level)
        for level, value in zip(LEVELS, ideal, strict=True)
    ]
    assert trial.baseline_quantile_loss == pytest.approx(np.mean(losses), rel=0.06)
    assert trial.quantile_gain == pytest.approx(BLURRED_GAIN, abs=0.06)
    plain = buyer.backtest(world.labels, horizon=1, windows=2)
    assert (plain.gain, plain.quantile_gain) == (trial.gain, None)


@pytest.mark.parametrize(
    ("terms", "error", "words"),
    [
        ({"quantiles": [10, 90]}, InvalidInputError, "between 0 and 1"),
        ({"quantiles": [0.5, np.nan]}, InvalidInputError, "between 0 and 1"),
        ({"quantiles": 0.9}, InvalidInputError, "not a list"),
        ({"quantiles": np.arange(1, 101) / 101}, InvalidInputError, "at most 99"),
        ({"quantiles": LEVELS, "task": "classification"}, InvalidInputError, "regression"),
        ({"quantiles": np.arange(1, 99) / 99, "horizon": 30_000}, LimitError, "fewer quantiles"),
    ],
)
def test_bad_ones_are_refused_and_free(buyer, world, terms, error, words):
    labels = (world.labels > 50).astype(int)
    with pytest.raises(error, match=words) as refusal:
        buyer.buy(labels, **{"horizon": 1, "bid": 100} | terms)
    assert (refusal.value.field, buyer.balance()) == ("quantiles", 1000)
