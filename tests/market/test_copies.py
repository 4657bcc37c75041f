"""Copies of a blurred stream, sold from other accounts through a real server."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from gainmarket_server.simulation.disguises import DISGUISES

ROWS = 1000
TIMES = pd.date_range("2024-01-01", periods=ROWS + 1, freq="h", tz="UTC")
RNG = np.random.default_rng(0)
COMMON, *OWN = lfilter([1], [1, -0.7], RNG.normal(size=(4, ROWS + 1)))
STREAMS = dict(zip(("cheat", "rival", "third"), 0.6 * COMMON + np.array(OWN), strict=True))
LABELS = np.array([2, 1, 1]) @ list(STREAMS.values()) + 0.5 * RNG.normal(size=ROWS + 1)


@pytest.fixture
def trade(open_market):
    """Lists the streams and some copies, and buys. Returns the purchase, shares and sellers."""

    def trade(copies=(), blur=None, rows=ROWS):
        market = open_market()
        sellers = {}
        listed = STREAMS | {f"copy{number}": values for number, values in enumerate(copies)}
        for name, values in listed.items():
            sellers[name] = market.seller(name)
            if blur and name in blur:
                sellers[name].set_terms(blur=blur[name])
            sellers[name].upload(pd.Series(values, TIMES, name=name)[-rows - 1 :].dropna())
        labels = pd.Series(LABELS, TIMES)[-rows - 1 : -1]
        purchase = market.buyer("buyer", funds=1000).buy(labels, horizon=1, bid=120)
        market.operator.settle()
        shares = {name: seller.statement().share.sum() for name, seller in sellers.items()}
        return purchase, pd.Series(shares, dtype=float), sellers

    return trade


def won(before, after):
    return before[["rival", "third"]].sum() - after[["rival", "third"]].sum()


def test_copies_with_their_own_blur_change_neither_the_forecast_nor_the_pay(trade):
    honest, before, _ = trade()
    purchase, after, _ = trade([STREAMS["cheat"], 32 - 1.8 * STREAMS["cheat"]])
    assert purchase.gain == honest.gain > 0.2
    assert purchase.predictions.tolist() == honest.predictions.tolist()
    assert after[["cheat", "copy0", "copy1"]].tolist() == pytest.approx([before.cheat / 3] * 3)


def test_noisy_moving_averages_win_nothing_and_are_reported_as_copies(trade):
    disguise = DISGUISES["moving averages with noise 0.15"]
    copies = disguise.copies(STREAMS["cheat"], STREAMS["cheat"], 8, np.random.default_rng(1))
    _, before, _ = trade()
    _, after, sellers = trade(copies)
    assert won(before, after) < 0.01
    counted = [seller.participation()["copy"].sum() for seller in sellers.values()]
    assert counted == [0] * 3 + [1] * 8


def test_averaging_a_heavy_blur_away_is_not_news(trade):
    heavy = dict.fromkeys(["cheat", *(f"copy{number}" for number in range(8))], 3)
    honest, before, _ = trade(blur=heavy)
    purchase, after, _ = trade([STREAMS["cheat"]] * 8, blur=heavy)
    assert purchase.gain > 1.5 * honest.gain
    assert won(before, after) < 0.03


def test_in_a_short_order_identical_streams_share_evenly_unless_one_is_more_blurred(trade):
    _, shares, _ = trade([STREAMS["cheat"]] * 2, blur={"cheat": 20}, rows=250)
    assert shares.copy0 == pytest.approx(shares.copy1)
    assert shares.copy0 > 0.1 > 0.01 > shares.cheat
