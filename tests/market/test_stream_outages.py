"""A stream that holds a fill value in an outage, against one whose seller sent nothing then."""

import numpy as np
import pandas as pd
import pytest

from support.data import rmse, wander

ROWS = 1200
AHEAD = 24
TIMES = pd.date_range("2024-01-01", periods=ROWS + AHEAD, freq="h", unit="us")
_RNG = np.random.default_rng(0)
NEWS = pd.Series(wander(_RNG, len(TIMES), 0.5), TIMES)
NOISE = pd.Series(_RNG.normal(size=len(TIMES)), TIMES)
STREAM = (60 + 3 * NEWS).rename("meter")
TRUTH = 20 + 5 * NEWS + NOISE


def filled(stream, first, hours, fill):
    """From the hour `first` of `TIMES`."""
    start = TIMES[first]
    return stream.mask(
        (start <= stream.index) & (stream.index < start + pd.Timedelta(hours, "h")), fill
    )


def buyer_of(market, stream):
    market.seller("shop").upload(stream.rename("meter"))
    return market.buyer("depot", funds=10_000)


def buy(market, stream, truth=TRUTH, ahead=AHEAD):
    return buyer_of(market, stream).buy(truth[:ROWS], horizon=ahead, bid=200)


def realised(purchase, truth=TRUTH):
    truth = truth[purchase.predictions.index]
    return 1 - rmse(purchase.predictions, truth) / rmse(purchase.baseline, truth)


PLACES = {
    "at the end": (ROWS + 12, 12),
    "one value": (ROWS, 1),
    "amid the steps": (ROWS + 4, 12),
    "for days": (ROWS - 50, 74),
    "in the history": (ROWS - 300, 72),
    "one value in the history": (ROWS - 300, 1),
}
PACES = {
    "alike": STREAM,
    "finer": STREAM.resample("15min").ffill() + _RNG.normal(size=4 * len(TIMES) - 3) / 2,
    "coarser": STREAM[::3],
}


@pytest.mark.by_hand
@pytest.mark.parametrize(
    ("place", "pace", "fill"),
    [
        *((place, "alike", 0) for place in PLACES),
        ("at the end", "finer", 0),
        ("amid the steps", "finer", -999),
        ("amid the steps", "coarser", 0),
        ("at the end", "alike", 61.5),
    ],
)
def test_an_outage_is_sold_as_if_nothing_had_been_sent(open_market, place, pace, fill):
    ours, unsent = (
        buy(open_market(), filled(PACES[pace], *PLACES[place], value)) for value in (fill, np.nan)
    )
    assert (ours.gain, ours.payment) == (unsent.gain, unsent.payment)
    assert ours.predictions.equals(unsent.predictions)


def test_through_blur_the_steps_of_an_outage_are_not_billed(open_market):
    whole, half, none = (
        buy(open_market(), filled(STREAM, ROWS + AHEAD - hours, hours, 0) if hours else STREAM)
        for hours in (0, 12, 48)
    )
    # The loss is a mean square, and half the steps keep the baseline's.
    assert half.gain == pytest.approx(1 - np.sqrt((1 + (1 - whole.gain) ** 2) / 2), abs=0.06)
    assert whole.gain > 0.45
    assert realised(half) > 0.1
    assert half.predictions[12:].tolist() == pytest.approx(half.baseline[12:].tolist(), abs=2.5)
    assert (none.payment, none.predictions.equals(none.baseline)) == (0, True)


def test_wild_values_that_only_later_steps_read_are_not_billed(open_market):
    wild = STREAM.copy()
    wild[-12:] = 150 + 40 * NOISE[-12:].abs()
    ours, unsent = (buy(open_market(), stream) for stream in (wild, STREAM[:-12]))
    assert ours.gain == pytest.approx(unsent.gain, abs=0.05)


def test_zeros_that_the_labels_follow_are_values_unless_they_last_far_longer(open_market):
    stops = np.isin(np.arange(len(TIMES)) // 8, [30, 47, 66, 81, 110, 131, 151])
    truth = TRUTH.mask(stops, NOISE - 20)
    purchase = buy(open_market(), STREAM.mask(stops, 0), truth)
    assert purchase.predictions[stops[ROWS:]].tolist() == pytest.approx([-20] * 8, abs=10)
    dead = filled(STREAM.mask(stops, 0), ROWS - 24, 48, 0)
    assert buy(open_market(), dead, truth).payment == 0


def test_a_buyers_own_feature_is_taken_at_its_word(market):
    price = pd.DataFrame({"price": filled(STREAM - 40, ROWS + 1, 1, 0)})
    purchase = market.buyer("depot", funds=100).buy(TRUTH[:ROWS], horizon=2, bid=0, features=price)
    assert purchase.predictions.iloc[1] < TRUTH.min()


def test_a_backtest_has_the_stream_as_stale_as_the_outage_leaves_it(market):
    buyer = buyer_of(market, filled(STREAM, ROWS + 1, AHEAD, 0))
    gains = buyer.backtest(TRUTH[:ROWS], horizon=6, windows=2).to_frame().gain
    assert gains.iloc[0] > 0.35
    assert gains.iloc[-1] < 0.08


@pytest.mark.parametrize(("lead", "unserved"), [(0, [2, 3]), (4, [6, 7])])
def test_a_subscription_pays_for_no_forecast_that_lacks_its_value(market, lead, unserved):
    """The stream comes an hour ahead of the labels, and they follow it `lead` hours later."""
    truth = 20 + 5 * NOISE.shift(lead, fill_value=0) + NEWS / 2
    stream = filled(60 + 3 * NOISE.rename("meter"), ROWS + 2, 2, 0)
    seller = market.seller("shop")
    seller.upload(stream[: ROWS + 1])
    buyer = market.buyer("depot", funds=10_000)
    with buyer.subscribe(truth[:ROWS], horizon=1, bid=200) as forecasts:
        bought = [next(forecasts)]
        for row in range(ROWS, ROWS + 9):
            seller.upload(stream[row + 1 : row + 2])
            forecasts.send(truth[row : row + 1])
            bought.append(next(forecasts))
    assert [hour for hour, each in enumerate(bought) if not each.payment] == unserved
