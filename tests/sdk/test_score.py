"""`Buyer.score`, against scikit-learn's metrics and sums worked by hand."""

import asyncio

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from gainmarket import AsyncBuyer, Buyer, InvalidInputError, NotFoundError
from support.data import make_world, rmse
from support.live import METER, Clock, Live


@pytest.fixture
def buyer(market, world):
    market.seller("shop").upload(world.streams)
    return market.buyer("depot", funds=10_000)


def cut(truth, *purchases, error=rmse):
    frame = pd.concat(purchase.to_frame() for purchase in purchases)
    frame = frame[frame.index.isin(truth.dropna().index)]
    came = truth[frame.index]
    return 1 - error(came, frame.prediction) / error(came, frame.baseline)


def test_by_name_and_in_all_from_any_kind_of_table(buyer, world, tmp_path):
    truth = pd.DataFrame({"big": 100 * world.truth, "small": world.truth})
    big, small = buyer.buy_many(truth[:-24], horizon=24, bid=100).values()
    later = buyer.buy(truth.small[:-6], horizon=6, bid=100, name="small")
    buyer.buy(world.labels, horizon=1, bid=100, name="other")
    promised = [big.gain, (24 * small.gain + 6 * later.gain) / 30]
    realised = [cut(truth.big, big), cut(truth.small, small, later)]
    paid = [big.payment, small.payment + later.payment]

    long = truth.melt(var_name="unique_id", value_name="y", ignore_index=False)
    long = long.rename_axis("ds").reset_index()
    truth.to_csv(tmp_path / "wide.csv")
    long.to_csv(tmp_path / "long.csv", index=False)
    for table in (truth, long, dict(truth.items()), tmp_path / "wide.csv", tmp_path / "long.csv"):
        scores = buyer.score(table)
        assert scores.index.tolist() == ["big", "small", "all"]
        for column, gains in (("promised", promised), ("realised", realised)):
            in_all = np.average(gains, weights=[24, 30])
            assert scores[column].tolist() == pytest.approx([*gains, in_all])
        assert scores.paid.tolist() == [*paid, sum(paid)]
    assert min(realised) > 0.2

    lone = buyer.score(truth.small.rename("y"), name="small", latest=1)
    assert lone.realised.to_dict() == pytest.approx(
        dict.fromkeys(lone.index, cut(truth.small, later))
    )

    async def in_a_loop():
        async with AsyncBuyer(buyer.address, buyer.api_key) as client:
            return await client.score(truth)

    assert asyncio.run(in_a_loop()).equals(buyer.score(truth))


def test_each_metric_has_its_own_gain(buyer, world):
    truth = world.truth
    errors = {
        "mse": metrics.mean_squared_error,
        "mae": metrics.mean_absolute_error,
        "pinball": lambda *pair: metrics.mean_pinball_loss(*pair, alpha=0.9),
    }
    gains = []
    for metric, error in errors.items():
        quantile = 0.9 if metric == "pinball" else None
        purchase = world.buy(buyer, metric=metric, quantile=quantile, name="x")
        gains.append(cut(truth, purchase, error=error))
        assert buyer.score(truth, latest=1).realised["x"] == pytest.approx(gains[-1])
    purchase = world.buy(buyer, metric="nrmse", name="x")
    gains.append(cut(truth, purchase) * rmse(purchase.baseline, truth[-24:]) / np.ptp(truth))
    assert buyer.score(truth).realised["x"] == pytest.approx(np.mean(gains))


@pytest.mark.parametrize("names", [("quiet", "rush"), (False, True), (2, 7)])
def test_classes_are_scored_from_a_series_or_a_file(buyer, world, tmp_path, names):
    truth = (world.truth > 50).map(dict(zip((False, True), names, strict=True)))
    came = truth[world.times]
    truth.to_csv(path := tmp_path / "classes.csv")
    for metric, unit in (("brier", None), ("accuracy", 1), ("normalized_accuracy", 0.5)):
        order = buyer.buy(truth[:-24], horizon=24, bid=100, metric=metric, task="classification")
        if unit:
            right = [(each == came).mean() for each in (order.predictions, order.baseline)]
            gain = (right[0] - right[1]) / unit
        else:
            chances = order.probabilities, order.baseline_probabilities
            briers = [metrics.brier_score_loss(came == names[1], p[names[1]]) for p in chances]
            gain = 1 - briers[0] / briers[1]
        assert gain > 0.1
        for outcomes in (truth, path):
            assert buyer.score(outcomes, latest=1).realised[""] == pytest.approx(gain)


def test_a_loss_shows_and_times_without_an_outcome_wait(buyer, world):
    first = buyer.buy(world.truth[:-24], horizon=12, bid=100)
    buyer.buy(world.truth[:-12], horizon=12, bid=100)
    promised, realised, paid = buyer.score(world.labels).loc["all"]
    assert (np.isnan(promised), np.isnan(realised), paid) == (True, True, 0)

    # Each outcome is as far from the baseline as the prediction is, on the other side.
    contrary = (2 * first.baseline - first.predictions)[:8]
    contrary.iloc[[2, 3]] = np.nan, np.inf
    expected = [pytest.approx(first.gain), pytest.approx(-1), first.payment]
    assert buyer.score(contrary).loc["all"].tolist() == expected


def test_outcomes_meet_predictions_by_instant_across_a_clock_change(market):
    world = make_world(rows=200)
    times = pd.date_range(end="2024-10-27 12:00", periods=224, freq="h", tz="Europe/Berlin")
    truth = world.truth.set_axis(times)
    market.seller("shop").upload(world.streams.set_axis(times))
    buyer = market.buyer("depot", funds=1000)
    gain = cut(truth, buyer.buy(truth[:-24], horizon=24, bid=100))
    for outcomes in (truth, truth.tz_convert("Asia/Tokyo")[::-1], truth.tz_localize(None)):
        assert buyer.score(outcomes).realised["all"] == pytest.approx(gain)
    with Buyer(buyer.address, buyer.api_key, timezone="Asia/Tokyo") as abroad:
        on_its_clock = truth.tz_convert("Asia/Tokyo").tz_localize(None)
        assert abroad.score(on_its_clock).realised["all"] == pytest.approx(gain)


def test_a_bill_on_outcomes_keeps_its_promise_apart_from_what_came(open_market):
    clock = Clock()
    live = Live(open_market(clock=clock))
    live.witness()
    bought = []
    with live.buyer.subscribe(METER, horizon=1, bid=120, pay_on_outcomes="4h") as forecasts:
        for _ in range(4):
            bought.append(next(forecasts))
            clock.add("1h")
            live.tick(0.9 * bought[-1].predictions.item() + 0.1 * bought[-1].baseline.item())
        live.market.operator.settle()
        period = live.buyer.periods(forecasts.id).iloc[0]
    promised, realised, paid = live.buyer.score(live.labels).loc["all"]
    assert promised == pytest.approx(np.mean([each.gain for each in bought]), abs=0.001)
    assert (realised, period.gain) == pytest.approx((8 / 9, 8 / 9))
    assert paid == period.payment > 0


def test_what_cannot_be_matched_is_refused_or_warned_of(buyer, world):
    assert buyer.score(world.truth).paid.to_dict() == {"all": 0}
    for name in ("all", "north"):
        buyer.buy(world.labels, horizon=1, bid=0, name=name)
    assert buyer.score({"all": world.truth}).index.tolist() == ["all", "(all)"]
    with pytest.raises(InvalidInputError, match=r"outcomes: .*none is named.*'north'"):
        buyer.score(world.truth)
    with pytest.raises(InvalidInputError, match=r"named 'north' predict neither.*'busy'"):
        buyer.score({"north": pd.Series("busy", world.times)})
    with pytest.raises(InvalidInputError, match="outcomes: An object of type list"):
        buyer.score([1, 2])
    with pytest.raises(InvalidInputError, match="latest"):
        buyer.score(world.truth, name="north", latest=0)
    with pytest.raises(NotFoundError, match="no order named 'south'"):
        buyer.score(world.truth, name="south")
    for scale in (1, 2):
        buyer.buy(scale * world.labels, horizon=1, bid=0)
    with pytest.warns(UserWarning, match="several quantities"):
        buyer.score(world.truth)
