"""What a buyer learns without paying."""

import pandas as pd
import pytest

from gainmarket import InsufficientFundsError, OverloadedError


@pytest.fixture
def unrelated(world):
    return pd.Series(world.labels.to_numpy()[::-1], world.labels.index)


def seen(buyer, labels, **terms):
    purchase = buyer.buy(labels, horizon=1, **terms)
    assert purchase.payment == 0
    stored = buyer.orders().loc[purchase.order_id]
    return purchase.note, purchase.bill, purchase.gain, purchase.price, stored.price


@pytest.mark.parametrize("terms", [{"bid": 0}, {"bid": 1000, "max_spend": 0}], ids=str)
def test_an_empty_account_learns_neither_the_gain_nor_its_price(market, world, unrelated, terms):
    world.stock(market)
    buyer = market.buyer("idler")
    helped = seen(buyer, world.labels, **terms)
    assert helped == seen(buyer, unrelated, **terms)
    assert helped[-2:] == (0, 0)
    assert "baseline, free" in helped[0]


def test_a_refusal_names_no_private_price(market, world):
    buyers = [market.buyer(f"idler {number}") for number in range(8)]
    assert len({world.price_for(buyer, market.operator) for buyer in buyers}) > 1
    refusals = set()
    for buyer in buyers:
        with pytest.raises(InsufficientFundsError) as refusal:
            world.buy(buyer, 1000)
        refusals.add(str(refusal.value))
    (message,) = refusals
    assert f"could cost {buyers[0].price().low} " in message


def test_funds_below_the_private_price_limit_the_order_and_are_never_overdrawn(market, world):
    world.stock(market)
    low = market.buyer("depot").price().low
    market.seller("strong").set_terms("strong", min_payment=low + 1)
    buyer = market.buyer("depot", funds=low)
    assert 0 < world.buy(buyer, 1000).payment == low - buyer.balance() < low


@pytest.mark.parametrize(
    "terms", [{"bid": 100, "max_spend": "0.000001"}, {"bid": 15, "metric": "nrmse"}], ids=str
)
def test_an_order_that_shows_gain_for_nothing_takes_an_estimate(
    open_market, world, unrelated, terms
):
    market = open_market(max_estimates_per_hour=2)
    world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    # Where there is nothing to find, the ration is not spent.
    (no_gain,) = {seen(buyer, unrelated, **terms) for _ in range(3)}
    (gain,) = {seen(buyer, world.labels, **terms) for _ in range(2)}
    assert "adds no gain" in no_gain[0]
    assert gain != no_gain

    assert seen(buyer, world.labels, **terms) == seen(buyer, unrelated, **terms)
    with pytest.raises(OverloadedError, match="2 estimates an hour"):
        buyer.estimate(world.labels, horizon=1)
    assert world.buy(buyer).payment > 0


def test_a_fixed_price_is_no_secret(open_market, world):
    assert world.buy(open_market(price=70).buyer("idler"), 0).price == 70


def test_every_spelling_of_a_backtest_has_the_same_noise(market, world):
    world.stock(market)
    buyer = market.buyer("depot")
    labels = world.labels[:200]
    spellings = [
        {},
        {"model": "linear"},
        {"metric": "rmse", "task": "regression"},
        {"as_of": world.times[-1]},
        {"as_of": world.times[-2]},
        {"horizon": None, "predict_at": world.truth.index[200:206]},
        {"horizon": "6h"},
    ]
    trials = [buyer.backtest(labels, **{"horizon": 6, "windows": 2} | each) for each in spellings]
    assert len({(each.gain, *each.to_frame().gain) for each in trials}) == 1
    assert trials[0].gain > 0
