"""What a seller is told of its streams' orders, and of demand."""

import pytest

from gainmarket_server.market.selling import demand
from support.data import make_world


def test_each_order_is_counted_once_under_its_cause(open_market, database_url, world):
    market = open_market(database_url=database_url)
    streams = world.streams
    wild = streams.idle.copy()
    wild.iloc[599] = 30
    causes = {
        "entered": streams.strong,
        "stale": streams.weak[:300],
        "short_overlap": streams.weak[520:],
        "copy": 2 * streams.strong + 1,
        "terms": streams.weak,
        "suspect": wild,
        "no_gain": streams.idle * 0 + 1,
    }
    seller = market.seller("shop")
    for cause, values in causes.items():
        seller.upload(values.rename(cause))
    seller.set_terms("terms", min_payment=900)
    buyer = market.buyer("depot", funds=1000)
    world.buy(buyer, request_id="first")
    world.buy(buyer, request_id="first")
    world.buy(buyer)
    buyer.estimate(world.labels, world.times)
    world.buy(market.buyer("shop", funds=100))
    market.operator.settle()
    expected = {name: {cause: 2 * (cause == name) for cause in causes} for name in causes}
    counts = seller.participation()
    assert not counts.pop("not_shortlisted").any()
    assert counts.to_dict("index") == expected

    world.buy(buyer, bid=0)
    assert seller.participation().loc["entered", ["entered", "no_gain"]].tolist() == [2, 1]


@pytest.mark.by_hand
def test_demand_shows_only_large_groups_in_round_numbers(open_market):
    now = 1.8e9
    market = open_market(clock=lambda: now)
    hourly, daily = make_world(100, ahead=3), make_world(100, ahead=1, freq="D")
    seller = hourly.stock(market)["strong"]
    whale = market.buyer("whale", funds=10**6)
    for _ in range(8):
        hourly.buy(whale, 1000)
    daily.buy(whale)
    for name in ("a", "b", "c", "strong"):
        hourly.buy(market.buyer(name, funds=1000), 130)
    assert seller.demand().empty

    payment = hourly.buy(market.buyer("d", funds=1000), 130).payment
    assert 200 <= 5 * payment < 500
    assert seller.demand().to_numpy().tolist() == [["hourly", "2 to 6 steps", 5, 5, 100, 200]]
    now += demand._PERIOD / 1e6 + 1
    assert seller.demand().empty
