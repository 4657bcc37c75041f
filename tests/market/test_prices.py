"""What a buyer can know of the price, and how a new market sets it."""

import pytest

from gainmarket_server.mechanism.pricing import OPENING_BUYERS
from support.data import make_world


@pytest.fixture(scope="module")
def world():
    return make_world(rows=120, ahead=1)


def test_at_a_fixed_price_the_same_order_costs_the_same(open_market, world):
    market = open_market(price=100)
    world.stock(market)
    buyers = [market.buyer(f"buyer {number}", funds=1000) for number in range(3)]
    for bid in (120, 80):
        (payment,) = {world.buy(buyer, bid).payment for buyer in buyers}
        assert payment > 0


def test_a_new_market_holds_its_opening_prices_until_it_has_heard_enough(market, world):
    world.stock(market)
    buyers = [market.buyer(f"buyer {number}", funds=1000) for number in range(OPENING_BUYERS + 1)]
    *opening, later = (world.buy(buyer, 900) for buyer in buyers)
    assert all(60 < purchase.price < 100 and purchase.payment for purchase in opening)
    assert later.price > 400
    assert buyers[0].price().high > 400


def test_the_range_holds_the_draws_and_is_the_same_for_every_buyer(market, world):
    buyers = [market.buyer(f"buyer {number}") for number in range(6)]
    (price,) = {buyer.price() for buyer in buyers}
    assert not price.fixed
    assert price.low < price.high
    draws = [world.price_for(buyer, market.operator) for buyer in buyers]
    assert price.low <= min(draws) <= max(draws) <= price.high


def test_an_estimate_bounds_the_cost_and_a_bill_explains_it(open_market, world):
    market = open_market(price=100)
    sellers = world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    estimate = buyer.estimate(world.labels, horizon=1)
    full = world.buy(buyer, 120)
    assert (estimate.price.fixed, estimate.price.high) == (True, 100)
    assert 0 < full.payment <= estimate.price.most_payment(estimate.high)
    assert full.bill.startswith(
        f"A gain of {full.gain:.1%} at the price of 100 comes to {100 * full.gain:.2f}. "
        f"You pay {full.payment:.2f}"
    )
    assert "your bid of 80, which is below the price of 100" in world.buy(buyer, 80).bill
    assert "pay nothing" in world.buy(buyer, 1).bill
    sellers["strong"].set_terms(min_payment=150)
    assert "You pay 150, since part of the gain takes a bid above" in world.buy(buyer, 1000).bill
