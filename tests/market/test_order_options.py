"""Holiday codes and intervals at several levels, through a real server."""

import asyncio

import numpy as np
import pandas as pd
import pytest

from gainmarket import AsyncBuyer, InvalidInputError, RequestConflictError
from gainmarket_server.reports import buyer_report
from support import wire


@pytest.fixture
def buyer(market, world):
    world.stock(market)
    return market.buyer("depot", funds=1000)


def test_each_level_is_the_interval_that_it_would_be_alone(buyer, world):
    purchase = world.buy(buyer, interval=np.array([0.975, 0.55, 0.8, 0.8]))
    alone = [
        world.buy(buyer, interval=level).interval.add_suffix(suffix)
        for level, suffix in [(0.55, "_55"), (0.8, "_80"), (0.975, "_97.5")]
    ]
    expected = pd.concat(alone, axis=1)
    pd.testing.assert_frame_equal(purchase.interval, expected)
    again = buyer.order(purchase.order_id).to_frame()
    assert list(again) == ["prediction", "baseline", *expected]
    assert again[list(expected)].to_numpy().tolist() == expected.to_numpy().tolist()


def test_a_list_of_one_level_names_it(buyer, world):
    assert list(world.buy(buyer, interval=[0.9]).interval) == ["lower_90", "upper_90"]


def test_levels_stay_whole_over_several_messages(buyer, world, monkeypatch):
    whole = world.buy(buyer, interval=[0.5, 0.9])
    monkeypatch.setattr("gainmarket.shared.wire.CHUNK_VALUES", 50)
    # A fetched order's times are in microseconds, and pandas 2 made the buyer's in nanoseconds.
    expected = whole.interval.set_axis(whole.interval.index.as_unit("us"))
    pd.testing.assert_frame_equal(buyer.order(whole.order_id).interval, expected, check_freq=False)


def test_a_report_draws_the_widest_level(buyer, world):
    def band(purchase):
        page = buyer_report(buyer, order_ids=[purchase.order_id])
        return [part.partition(">")[0] for part in page.split('class="band"')[1:]]

    drawn = band(world.buy(buyer, interval=[0.95, 0.5]))
    assert drawn
    assert drawn == band(world.buy(buyer, interval=0.95))


def test_the_new_options_tell_a_retry_from_another_order(buyer, world):
    options = {"holidays": "NZ-AUK", "interval": [0.5, 0.9], "request_id": "monday"}
    first = world.buy(buyer, **options)
    assert world.buy(buyer, **options | {"holidays": "nz-auk"}).order_id == first.order_id
    for change in ({"holidays": "NZ"}, {"holidays": None}, {"interval": [0.5, 0.8]}):
        with pytest.raises(RequestConflictError):
            world.buy(buyer, **options | change)


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("holidays", "NZ-AKL", "one of AUK"),
        ("holidays", ["2024-01-01"], "type list"),
        ("interval", [], "not a list of levels"),
        ("interval", [0.5, None], "not a list of levels"),
        ("interval", [0.5, 95], "between 0 and 1"),
        ("interval", [0.5, np.nan], "between 0 and 1"),
        ("interval", np.arange(1, 22) / 22, "at most 20"),
    ],
)
def test_a_bad_option_is_refused_and_free(buyer, world, field, value, words):
    with pytest.raises(InvalidInputError, match=words) as refusal:
        world.buy(buyer, **{field: value})
    assert refusal.value.field == field
    assert buyer.balance() == 1000


def test_levels_need_regression(buyer, world):
    with pytest.raises(InvalidInputError, match="regression"):
        buyer.buy(world.labels > 50, world.times, 100, interval=[0.5, 0.9])


def test_the_protocol_takes_one_kind_of_interval(buyer, world):
    requests = wire.purchase_requests(world, interval=0.9, interval_levels=[0.5])
    with wire.channel_to(buyer.address) as channel:
        method = wire.method_named("buyer", "Purchase")
        code, error = wire.outcome(channel, method, requests, buyer.api_key)
    assert code == "INVALID_ARGUMENT"
    assert "Set only one" in error.details()


def test_estimates_and_the_async_client_take_the_options(buyer, world):
    async def trade():
        async with AsyncBuyer(buyer.address, buyer.api_key) as client:
            with pytest.raises(InvalidInputError, match="Did you mean"):
                await client.estimate(world.labels, horizon=1, holidays="France")
            return await world.buy(client, holidays="FR", interval=(0.5, 0.9))

    assert list(asyncio.run(trade()).interval) == ["lower_50", "upper_50", "lower_90", "upper_90"]
    assert buyer.estimate(world.labels, horizon=1, holidays="FR").helps


def test_an_order_keeps_its_name(market, world):
    buyer = market.buyer("depot", funds=1000)
    named = world.buy(buyer, name="store-7", request_id="first")
    world.buy(buyer)
    assert named.name == buyer.order(named.order_id).name == "store-7"
    assert buyer.orders()["name"].tolist() == ["store-7", ""]
    with pytest.raises(RequestConflictError):
        world.buy(buyer, name="store-8", request_id="first")
