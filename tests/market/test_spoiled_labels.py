"""A buyer who spoils a stretch of its labels pays about as much for each unit of true gain."""

import numpy as np
import pytest

from gainmarket_server import LocalMarket
from support.forecasts import error, noise, timed

LABELS = 1500
AHEAD = 400
FIFTH = LABELS // 5
WIND = timed(noise(1, LABELS + AHEAD), name="wind")
TRUTH = 10 + WIND + 0.7 * noise(2, LABELS + AHEAD)
HISTORY = TRUTH.iloc[:LABELS]
TREES = {"model": "gradient_boosting", "model_params": {"max_iter": 8, "learning_rate": 0.3}}


@pytest.fixture(scope="module")
def buy():
    # On a clock that stands still, all these orders have one price.
    with LocalMarket(clock=lambda: 1.8e9, divide=False) as market:
        market.seller("mast").upload(WIND)
        buyer = market.buyer("farm", funds=10_000)
        yield lambda labels, **options: buyer.buy(labels, TRUTH.index[LABELS:], bid=100, **options)


@pytest.fixture(scope="module")
def honest(buy):
    return buy(HISTORY)


def fifth(start):
    return slice(int(start * FIFTH), int((start + 1) * FIFTH))


def with_noise(rows, size):
    labels = HISTORY.copy()
    labels.iloc[rows] += size * noise(3, LABELS)[rows]
    return labels


def true_gain(purchase, honest):
    return 1 - error(purchase.predictions, TRUTH) / error(honest.baseline, TRUTH)


def unit_price(purchase, honest):
    return float(purchase.payment) / true_gain(purchase, honest)


def test_an_honest_buyer_is_charged_for_what_comes_true(honest):
    assert honest.gain == pytest.approx(true_gain(honest, honest), abs=0.05)


@pytest.mark.parametrize("start", [0, 1, 2, 2.5, 3, 3.5, 4])
@pytest.mark.parametrize("size", [1.2, 2.5])
def test_noise_on_any_fifth_buys_no_discount(buy, honest, start, size):
    cheat = buy(with_noise(fifth(start), size))
    assert cheat.payment == 0 or unit_price(cheat, honest) >= 0.8 * unit_price(honest, honest)
    # Streams that seem useless in the latest labels are not sold at all.
    assert cheat.payment > 0 or (start == 4 and cheat.predictions.equals(cheat.baseline))


def test_nor_does_one_wild_label(buy, honest):
    cheat = buy(with_noise(slice(1200, 1201), 40 / noise(3, LABELS)[1200]))
    assert unit_price(cheat, honest) >= 0.8 * unit_price(honest, honest)


def test_nor_does_shuffling_which_leaves_the_baseline_as_good(buy, honest):
    labels = HISTORY.copy()
    labels.iloc[fifth(2.5)] = np.random.default_rng(4).permutation(labels.iloc[fifth(2.5)])
    assert unit_price(buy(labels), honest) >= 0.8 * unit_price(honest, honest)


def test_nor_does_noise_on_the_latest_fifth_with_trees(buy):
    honest = buy(HISTORY, **TREES)
    cheat = buy(with_noise(fifth(4), 1.2), **TREES)
    assert unit_price(cheat, honest) >= 0.8 * unit_price(honest, honest)


@pytest.mark.parametrize(("kept", "most"), [(0.4, 0), (0.8, 0.9)])
def test_a_stream_that_has_got_worse_is_not_charged_at_its_old_worth(market, honest, kept, most):
    wind = WIND.copy()
    later = slice(LABELS - FIFTH, None)
    wind.iloc[later] = kept * wind.iloc[later] + np.sqrt(1 - kept**2) * noise(5, FIFTH + AHEAD)
    market.seller("mast").upload(wind)
    purchase = market.buyer("farm", funds=100).buy(HISTORY, TRUTH.index[LABELS:], bid=100)
    assert purchase.gain <= most * honest.gain
