"""What a buyer can know of the price, and how a new market sets it."""

from pathlib import Path

import pytest

from gainmarket_server.mechanism.pricing import OPENING_BUYERS
from support.data import make_world

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(scope="module")
def world():
    return make_world(rows=120, ahead=1)


def test_at_a_fixed_price_the_same_order_costs_the_same(open_market, world):
    market = open_market(noise_scale=None)
    world.stock(market)
    buyers = [market.buyer(f"buyer {number}", funds=1000) for number in range(3)]
    for bid in (120, 80):
        (payment,) = {world.buy(buyer, bid).payment for buyer in buyers}
        assert payment > 0


def test_a_new_market_holds_its_opening_prices_until_it_has_heard_enough(open_market, world):
    market = open_market(price=None, noise_scale=None)
    world.stock(market)
    buyers = [market.buyer(f"buyer {number}", funds=1000) for number in range(OPENING_BUYERS + 1)]
    *opening, later = (world.buy(buyer, 900) for buyer in buyers)
    assert all(60 < purchase.price < 100 and purchase.payment for purchase in opening)
    assert later.price > 400


@pytest.mark.parametrize("price", [100, None])
def test_a_bid_a_little_below_the_price_still_buys_after_a_few_orders(open_market, price):
    market = open_market(price=price, noise_scale=None, default_blur=0.5, divide=False)
    market.seller("shop").upload(EXAMPLES / "counts.csv")
    buyer = market.buyer("depot", funds=1000)
    for bid in (120, 120, 120, 120, 80):
        assert buyer.buy(EXAMPLES / "demand.csv", horizon=6, bid=bid).payment > 0
