"""What a market with a pretrained model delivers, beside one without."""

import numpy as np
import pandas as pd
import pytest
from chronos import ChronosBoltPipeline

from gainmarket_server.market.buying import dispatch
from support.forecasts import ANY_FLOOR, error, noise, timed
from support.live import Live
from support.pretrained import BOLT, CHRONOS_2, LEVELS, blended
from support.processes import wait_until

ROWS = 500
STEPS = 24
HOURS = np.arange(ROWS + STEPS)
# No calendar has its period.
TIDE = timed(50 + 5 * np.sign(np.sin(2 * np.pi * HOURS / 17.3)) + noise(0, len(HOURS)))


def buy(market, labels=TIDE[:ROWS], **options):
    buyer = market.buyer("depot", funds=ANY_FLOOR)
    return buyer.buy(labels, **{"horizon": STEPS, "bid": ANY_FLOOR} | options)


def test_the_free_forecast_is_the_documented_blend_and_is_better(pair, name):
    got, plain = (buy(market, quantiles=LEVELS, interval=0.8) for market in pair(name))
    expected = blended(name, TIDE[:ROWS], plain.quantiles)
    assert got.quantiles.to_numpy() == pytest.approx(expected, abs=1e-3)
    assert got.interval.to_numpy() == pytest.approx(expected[:, ::2], abs=1e-3)
    assert got.predictions.equals(got.baseline.rename(got.predictions.name))
    assert error(got.baseline, TIDE) < error(plain.baseline, TIDE)
    assert got.payment == 0


def test_the_bill_is_the_ladders_and_its_gain_comes_true(pair, name):
    weather = noise(1, 2 * len(HOURS))
    truth = timed(50 + 3 * weather + noise(2, len(weather), memory=0.7))
    purchases = []
    for market in pair(name):
        market.seller("met").upload(timed(weather, name="weather"))
        ends = range(len(truth) - 4 * 48, len(truth), 48)
        purchases.append([buy(market, truth[:end], horizon=48) for end in ends])
    got, plain = purchases
    assert [(p.gain, p.payment) for p in got] == [(p.gain, p.payment) for p in plain]
    bought = error(pd.concat(p.predictions for p in got), truth)
    free = error(pd.concat(p.baseline for p in got), truth)
    assert 1 - bought / free > np.mean([p.gain for p in got]) - 0.05 > 0.3


def test_quantiles_and_intervals_keep_their_order_and_the_labels_range(open_market, name):
    wind = noise(3, len(HOURS), memory=0.9)
    market = open_market(pretrained=name)
    market.seller("met").upload(timed(wind, name="wind"))
    output = timed((0.3 + wind / 2 + noise(4, len(HOURS)) / 10).clip(0, 1))[:ROWS]
    levels = [0.001, 0.03, 0.1, 0.5, 0.9, 0.97, 0.999]
    purchase = buy(market, output, quantiles=levels, interval=[0.1, 0.99])
    assert purchase.gain > 0.2
    frame = purchase.to_frame()
    nested = [frame.lower_99, frame.lower_10, purchase.predictions, frame.upper_10, frame.upper_99]
    for columns in (purchase.quantiles.to_numpy(), np.transpose(nested)):
        assert (np.diff(columns) >= 0).all()
        assert 0 <= columns.min() < columns.max() == 1


def test_a_quantile_metric_is_blended_with_that_quantile(open_market):
    market = open_market(pretrained=BOLT)
    high = buy(market, metric="pinball", quantile=0.9).predictions.to_numpy()
    assert high == pytest.approx(buy(market, quantiles=[0.9]).quantiles.iloc[:, 0], abs=1)


def test_large_labels_lose_no_precision(open_market):
    market = open_market(pretrained=BOLT)
    large = buy(market, TIDE[:ROWS] + 1e10).predictions
    assert error(large - 1e10, TIDE) < 1.2 * error(buy(market).predictions, TIDE)


def test_what_only_the_market_knows_is_kept(pair):
    """Bolt reads no features, no model is given holidays, and Bolt reaches 64 steps."""
    markets = pair(BOLT)
    offers = timed(noise(5, len(HOURS)), name="offers")
    sales = 50 + 10 * offers + noise(6, len(HOURS))
    got, plain = (buy(m, sales[:ROWS], features=offers.to_frame()) for m in markets)
    assert error(got.predictions, sales) < 1.1 * error(plain.predictions, sales)

    before_july_4 = timed(TIDE[:480].to_numpy(), start="2024-06-13")
    got, plain = (buy(m, before_july_4, horizon=80, holidays="US").predictions for m in markets)
    assert (got == plain).tolist() == [False] * 24 + [True] * 24 + [False] * 16 + [True] * 16

    classes = (TIDE[:ROWS] > 50).map({True: "high", False: "low"})
    got, plain = (buy(m, classes, horizon=1).to_frame() for m in markets)
    assert got.equals(plain)


def test_a_batch_shares_calls_and_gets_what_single_orders_do(open_market, calls, monkeypatch):
    market = open_market(pretrained=CHRONOS_2, divide=False)
    weather = timed(noise(7, 200), name="weather")
    market.seller("met").upload(weather)
    stores = {f"store-{n}": (20 + n * weather + noise(n, 200))[20 * n : 198] for n in (0, 2, 3)}
    buyer = market.buyer("depot", funds=ANY_FLOOR)
    options = {"horizon": 2, "bid": 1000, "quantiles": LEVELS}
    singles = {name: buyer.buy(labels, **options) for name, labels in stores.items()}

    def assert_same_in_a_batch():
        calls.clear()
        batch = buyer.buy_many(stores, **options)
        assert sorted(map(len, calls)) == [2, 3]
        for name, single in singles.items():
            assert batch[name].payment == single.payment
            pd.testing.assert_frame_equal(batch[name].to_frame(), single.to_frame(), atol=1e-3)

    assert_same_in_a_batch()
    dispatcher = market._server.market._dispatcher
    if dispatcher.workers.size() < 2:
        pytest.skip("one core has no worker processes")
    wait_until(dispatcher.workers.warm_up, 120)
    monkeypatch.setattr(dispatch, "_SHORTEST_QUEUE", 0)
    # So that only a worker can compute.
    monkeypatch.setattr(dispatcher, "_quoter", None)
    assert_same_in_a_batch()


def follow(market, updates, **options):
    live = Live(market)
    with live.buyer.subscribe(live.labels, horizon=1, quantiles=LEVELS, **options) as forecasts:
        purchases = [next(forecasts)]
        for _ in range(updates):
            forecasts.send(live.tick())
            purchases.append(next(forecasts))
    return live, purchases


def test_an_update_is_blended_with_the_latest_labels(pair):
    (live, got), (_, plain) = (follow(market, 2, bid=0) for market in pair(BOLT))
    expected = blended(BOLT, live.labels, plain[-1].quantiles)
    assert got[-1].quantiles.to_numpy() == pytest.approx(expected, abs=1e-3)


def test_a_failure_leaves_the_ordinary_forecast_with_a_note(pair, monkeypatch):
    market, plain_market = pair(BOLT)
    _, plain = follow(plain_market, 1, bid=100)
    live = Live(market)
    monkeypatch.setattr(ChronosBoltPipeline, "predict", lambda *_, **__: 1 / 0)
    with live.buyer.subscribe(live.labels, horizon=1, quantiles=LEVELS, bid=100) as forecasts:
        failed = next(forecasts)
        monkeypatch.undo()
        forecasts.send(live.tick())
        mended = next(forecasts)
    assert failed.to_frame().equals(plain[0].to_frame())
    assert failed.payment == plain[0].payment > 0
    assert "pretrained model failed" in failed.note
    assert mended.note == plain[1].note
    assert not mended.predictions.equals(plain[1].predictions)


def test_a_backtest_says_that_it_leaves_the_model_out(pair):
    got, plain = (
        market.buyer("depot").backtest(TIDE, horizon=1, windows=1) for market in pair(BOLT)
    )
    assert got.note.startswith(plain.note)
    assert "without the market's pretrained model" in got.note.removeprefix(plain.note)


def test_it_does_not_dilute_a_good_forecast_of_the_buyers(pair):
    markets = pair(BOLT)
    got, plain = (buy(market, baseline=TIDE + noise(3, len(TIDE))) for market in markets)
    assert got.baseline.equals(plain.baseline)
    got, plain = (
        buy(market, baseline=1000 * TIDE[::-1].set_axis(TIDE.index)) for market in markets
    )
    assert error(got.baseline, TIDE) < error(plain.baseline, TIDE)
