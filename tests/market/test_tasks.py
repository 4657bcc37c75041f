"""Every task, model, metric, allocation and learner, through the server."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from gainmarket import FitError, OverloadedError
from support.data import BLURRED_GAIN, make_world, rmse
from support.estimators import Controlled, Infinite


@pytest.mark.parametrize("division", ["weighted", "shapley", "robust"])
@pytest.mark.parametrize("model", ["linear", "logistic", "gradient_boosting", "random_forest"])
def test_every_division_works_with_every_model(open_market, world, division, model):
    market = open_market(division=division)
    sellers = world.stock(market)
    labels = world.labels > 50 if model == "logistic" else world.labels
    small = {"gradient_boosting": {"max_iter": 15}, "random_forest": {"n_estimators": 8}}.get(model)
    buyer = market.buyer("depot", funds=100)
    purchase = buyer.buy(labels, world.times, 100, model=model, model_params=small)
    market.operator.settle()
    assert purchase.gain > 0.15
    assert sellers["strong"].balance() > sellers["weak"].balance() > sellers["idle"].balance()
    assert market.operator.audit().ok


@pytest.mark.parametrize(
    "names",
    [["quiet", "busy"], [False, True], [7, -1, 30], [0.5, 1.5], ["low", "mid", "high", "ünïcode"]],
)
@pytest.mark.by_hand
def test_classes_keep_the_buyers_own_names(market, world, names):
    world.stock(market)
    truth = pd.Series(
        np.array(names)[pd.qcut(world.truth, len(names), labels=False)], world.truth.index
    )
    buyer = market.buyer("depot", funds=100)
    purchase = buyer.buy(truth[world.labels.index], world.times, 100, task="classification")

    assert (purchase.task, purchase.model, purchase.metric) == (
        "classification",
        "logistic",
        "brier",
    )
    assert (purchase.predictions == truth[world.times]).mean() >= 0.6
    for each in (purchase, buyer.order(purchase.order_id)):
        assert sorted(each.probabilities.columns) == sorted(names)
        assert each.predictions.dtype == truth.dtype
        np.testing.assert_allclose(each.probabilities.sum(axis=1), 1)
        assert each.predictions.tolist() == each.probabilities.idxmax(axis=1).tolist()


def test_categories_with_gaps_and_a_class_that_comes_late(market, world):
    world.stock(market)
    labels = pd.cut(world.labels, [0, 50, 99], labels=["low", "high"]).cat.add_categories("new")
    labels.iloc[[3, 40]], labels.iloc[-2] = np.nan, "new"
    purchase = market.buyer("depot", funds=100).buy(labels, world.times, 500, metric="accuracy")
    assert purchase.gain == pytest.approx(0.9 - 0.5, abs=0.1)
    assert set(purchase.probabilities) == {"low", "high", "new"}


@pytest.mark.parametrize(
    ("metric", "expected"),
    [("mse", 1 - 3.6 / 14), ("mae", BLURRED_GAIN), ("pinball", BLURRED_GAIN), ("nrmse", 0.08)],
)
def test_the_buyer_chooses_the_metric(market, world, metric, expected):
    world.stock(market)
    purchase = world.buy(market.buyer("depot", funds=100), 1000, metric=metric)
    assert (purchase.metric, purchase.gain) == (metric, pytest.approx(expected, abs=0.05))


@pytest.mark.parametrize(
    "model", ["linear", pytest.param("gradient_boosting", marks=pytest.mark.by_hand)]
)
def test_a_quantile_forecast_has_that_fraction_below_it(market, model):
    world = make_world(rows=1500, ahead=1500)
    world.stock(market)
    purchase = world.buy(market.buyer("depot", funds=100), 500, quantile=0.8, model=model)
    assert (world.truth[world.times] < purchase.predictions).mean() == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize("bid", [0, 40, 100])
def test_intervals_cover_what_they_say_at_every_rung(market, bid):
    world = make_world(rows=4000, ahead=3000)
    world.stock(market)
    interval = world.buy(market.buyer("depot", funds=100), bid, interval=0.8).interval
    covered = world.truth[world.times].between(interval.lower, interval.upper)
    assert covered.mean() == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("allocation", ["masking", "mixed"])
@pytest.mark.parametrize("noise_scale", [1, None])
def test_streams_of_bits_are_masked(open_market, world, allocation, noise_scale):
    market = open_market(allocation=allocation, noise_scale=noise_scale)
    market.seller("door").upload(world.streams.strong > 0)
    market.seller("till").upload(world.streams.weak)
    buyer = market.buyer("depot", funds=1000)
    gains = [world.buy(buyer, bid).gain for bid in (5, 50, 100)]
    assert 0 == gains[0] < gains[1] < gains[2]


@pytest.mark.by_hand
def test_masking_at_half_the_price_keeps_half_of_the_bits(open_market):
    world, market = make_world(rows=2000, ahead=2000), open_market(allocation="mixed")
    bits = world.streams.strong > 0
    market.seller("door").upload(bits)
    purchase = market.buyer("depot", funds=100).buy(bits[:2000] * 1.0, world.times, bid=50)
    seen = purchase.predictions > 0.7
    assert not seen[~bits].any()
    assert seen[bits].mean() == pytest.approx(0.5, abs=0.05)


def test_an_operator_registers_any_estimator(open_market, world):
    models = {
        "neighbours": make_pipeline(StandardScaler(), KNeighborsRegressor()),
        "by_path": "sklearn.linear_model:HuberRegressor",
        "margins": LinearSVC,
    }
    market = open_market(models=models)
    world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    assert world.buy(buyer, model="neighbours").gain > 0.05
    assert rmse(world.buy(buyer, model="by_path").predictions, world.truth[world.times]) < 2.2
    assert buyer.buy(world.labels > 50, world.times, 100, model="margins").gain > 0.5
    market.operator.settle()
    assert market.operator.audit().payouts == 1000 - buyer.balance()


def test_a_failed_fit_fails_the_order_uncharged(open_market, world, tmp_path):
    market = open_market(models={"raises": Controlled(str(tmp_path)), "infinite": Infinite()})
    (tmp_path / "broken").touch()
    world.stock(market)
    buyer = market.buyer("depot", funds=100)
    for model, cause in [("raises", "raised ValueError"), ("infinite", "not finite")]:
        with pytest.raises(FitError, match=rf"{cause}\) and nothing was charged"):
            world.buy(buyer, model=model)
    assert (buyer.balance(), len(buyer.orders())) == (100, 0)


def test_asking_again_does_not_reroll_the_price(open_market, world):
    now = 0
    market = open_market(clock=lambda: now)
    world.stock(market)
    buyer = market.buyer("depot")
    assert len({world.price_for(buyer, market.operator) for _ in range(5)}) == 1
    prices = set()
    for now in range(0, 8 * 86_400, 86_400):  # noqa: B007
        prices.add(world.price_for(buyer, market.operator))
    assert len(prices) > 2


@pytest.mark.parametrize(
    "learner", [{}, {"learner": "multiplicative_weights", "expected_buyers": 4, "max_bid": 400}]
)
def test_the_price_is_learned_and_one_account_cannot_drag_it_down(open_market, world, learner):
    market = open_market(**learner)
    world.stock(market)
    for number in range(20):
        world.buy(market.buyer(f"buyer {number}", funds=1000), 300)
    learned = market.operator.status().price
    assert 240 < learned < 360
    pusher = market.buyer("pusher", funds=10_000)
    for _ in range(60):
        world.buy(pusher, 120)
    assert market.operator.status().price > learned * Decimal("0.9")


def test_an_estimate_is_coarse_free_and_rationed(open_market, world):
    market = open_market(max_estimates_per_hour=2)
    buyer = market.buyer("depot")
    nothing = buyer.estimate(world.labels, horizon=1)
    assert (nothing.helps, "no seller" in nothing.note) == (False, True)
    world.stock(market)
    estimate = buyer.estimate(world.labels, world.times)
    assert (estimate.low, estimate.high, len(buyer.orders())) == (0.3, 1, 0)
    with pytest.raises(OverloadedError, match="2 estimates an hour") as refusal:
        buyer.estimate(world.labels, world.times)
    assert refusal.value.retry_after == pytest.approx(1800, abs=60)


def test_forecasts_beat_a_plain_ridge_by_15_percent_at_aucklands_median_counter(market, auckland):
    """On days that no order saw, beside ridge regression on the buyer's lags and calendar."""
    counts = auckland.loc["2024":"2024"]
    cuts = []
    seller = market.seller("counters")
    buyer = market.buyer("depot", funds=10_000)
    an_hour_old = counts.shift(1)
    seller.upload(an_hour_old)
    calendar = pd.get_dummies(
        pd.DataFrame({"h": counts.index.hour, "d": counts.index.weekday}, counts.index).astype(str)
    )
    for number, name in enumerate(counts):
        truth = counts[name].interpolate(limit_direction="both")
        end = len(counts) - 24 * (3 * number + 1)
        day = slice(end, end + 24)
        seller.withdraw_stream(name)
        purchase = buyer.buy(counts[name][:end], counts.index[day], bid=100)
        seller.upload(an_hour_old[name])
        lags = [truth.shift(lag) for lag in (24, 25, 26, 48, 72, 168, 336)]
        columns = np.column_stack([*lags, calendar])
        alone = Ridge().fit(columns[336:end], truth[336:end]).predict(columns[day])
        cuts.append(1 - rmse(purchase.predictions, truth[day]) / rmse(alone, truth[day]))
    assert np.median(cuts) >= 0.15
