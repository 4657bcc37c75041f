"""The model reads the sellers' streams only as they were sold."""

import numpy as np
import pytest

from gainmarket_server.mechanism import NOISE_LEVELS
from support.forecasts import ANY_FLOOR, noise, timed
from support.live import Clock
from support.pretrained import CHRONOS_2, LEVELS

ROWS = 400
WEATHER = timed(noise(0, ROWS + 24), name="weather")
DEMAND = (50 + 3 * WEATHER + noise(1, len(WEATHER))).rename("demand")
LABELS = DEMAND[:ROWS]
# What the default blur adds to a white stream's variance.
BLUR = 0.25


@pytest.fixture
def market(open_market):
    return open_market(pretrained=CHRONOS_2, clock=Clock(), divide=False)


@pytest.fixture
def buyer(market):
    return market.buyer("depot", funds=ANY_FLOOR)


def streams_in(calls):
    """Each covariate that the model was given, from its first row to its last."""
    return [
        np.append(past, given["future_covariates"][name])
        for call in calls
        for given in call
        for name, past in given["past_covariates"].items()
    ]


def noise_in(values):
    """Its variance, where that of the weather is 1."""
    return 1 / np.corrcoef(values, WEATHER[: len(values)])[0, 1] ** 2 - 1


@pytest.mark.by_hand
def test_a_stream_has_its_blur_and_its_rungs_noise(market, buyer, calls):
    seller = market.seller("met")
    seller.upload(WEATHER)
    seller.upload(timed(noise(2, len(WEATHER)), name="idle"))
    for bid, deviation in ((100, 0), (75, 0.5), (50, 1)):
        assert deviation in NOISE_LEVELS
        calls.clear()
        assert buyer.buy(LABELS, horizon=1, bid=bid).payment > 0
        (read,) = streams_in(calls)
        assert noise_in(read) == pytest.approx(deviation**2, rel=0.25, abs=1e-6)
    seller.set_terms("weather", blur=0.5)
    calls.clear()
    buyer.buy(LABELS, horizon=1, bid=100)
    assert noise_in(*streams_in(calls)) == pytest.approx(BLUR, rel=0.25)


def test_an_unsold_order_gets_what_it_would_with_no_streams(market, buyer, calls):
    def buy(bid):
        return buyer.buy(LABELS, horizon=6, bid=bid, quantiles=LEVELS, interval=0.9)

    alone = buy(ANY_FLOOR)
    market.seller("met").upload(WEATHER)
    assert buy(0).to_frame().equals(alone.to_frame())
    assert not streams_in(calls)
    sold = buy(ANY_FLOOR)
    assert sold.baseline.equals(alone.baseline)
    assert (sold.predictions != alone.predictions).all()


def test_a_withheld_step_gets_the_free_baseline(market, buyer, calls):
    """The news tells much of the next hour, and the weather a little of every hour."""
    news = timed(noise(3, ROWS), name="news")
    labels = LABELS + 2.5 * news.shift(1, fill_value=0)
    market.seller("met").upload(WEATHER)
    market.seller("paper").upload(news)

    def buy(**options):
        return buyer.buy(labels, horizon=24, quantiles=LEVELS, **options)

    free = buy(bid=0)
    part = buy(bid=100)
    assert "your baseline for step" in part.note
    is_withheld = part.predictions == free.predictions
    assert is_withheld.iloc[0]
    assert not is_withheld.all()
    assert part.quantiles[is_withheld].equals(free.quantiles[is_withheld])
    assert len(streams_in(calls)) == 1


def test_a_stream_is_read_no_further_than_the_last_step_sold(market, buyer, calls):
    """The weather helps each hour alike, but later hours' errors drown it."""
    market.seller("met").upload(WEATHER)
    labels = LABELS + 6 * noise(4, ROWS).cumsum()
    purchase = buyer.buy(labels, horizon=24, bid=ANY_FLOOR)
    last_sold = np.flatnonzero(purchase.predictions != purchase.baseline)[-1] + 1
    assert last_sold < 24
    assert [len(each) for each in streams_in(calls)] == [ROWS + last_sold]


def test_a_stream_is_read_only_for_the_steps_that_it_covers(market, buyer, calls):
    market.seller("met").upload(WEATHER[: ROWS + 6])
    purchase = buyer.buy(LABELS, horizon=24, bid=ANY_FLOOR)
    assert purchase.payment > 0
    assert [len(each) for each in streams_in(calls)] == [ROWS + 6]


def test_a_feeble_model_does_not_buy_the_pretrained_ones_reading(market, buyer, calls):
    market.seller("met").upload(WEATHER)
    feeble = {"model": "gradient_boosting", "model_params": {"max_iter": 3}}
    assert buyer.buy(LABELS, horizon=1, bid=ANY_FLOOR, **feeble).payment > 0
    assert calls
    assert not streams_in(calls)


def test_an_update_reads_the_stream_as_a_single_order_does(market, buyer, calls):
    market.seller("met").upload(WEATHER)
    options = {"horizon": 1, "bid": 50, "quantiles": LEVELS}
    with buyer.subscribe(LABELS, **options) as forecasts:
        first = next(forecasts)
        forecasts.send(DEMAND[ROWS : ROWS + 1])
        update = next(forecasts)
    single = buyer.buy(DEMAND[: ROWS + 1], **options)
    assert update.gain == first.gain != single.gain
    _, in_update, in_single = streams_in(calls)
    assert noise_in(in_update) > 1.5 * BLUR
    assert np.corrcoef(in_update, in_single)[0, 1] > 0.98
    assert update.quantiles.to_numpy() == pytest.approx(single.quantiles.to_numpy(), abs=0.5)
