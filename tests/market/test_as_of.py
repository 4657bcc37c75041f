"""Orders as of a past time, and the note on those that may look ahead."""

import numpy as np
import pandas as pd
import pytest

from gainmarket import InvalidInputError, Witnessed
from gainmarket_server.storage import arrivals
from support.data import make_world
from support.weather import Weather

COVER = "streams already cover"


@pytest.fixture(scope="module")
def world():
    return make_world(rows=150, ahead=4)


def same(one, other):
    pd.testing.assert_frame_equal(one.to_frame(), other.to_frame(), check_freq=False)
    assert (one.gain, one.payment, one.note) == (other.gain, other.payment, other.note)


@pytest.mark.parametrize(("ahead", "note"), [(-3, None), (0, None), (2, "some of")])
def test_an_order_gets_and_pays_what_it_would_have_then(market, world, ahead, note):
    then = world.labels.index[-1] + pd.Timedelta(hours=ahead)
    shop, buyer = market.seller("shop"), market.buyer("depot", funds=1000)
    uploads = [(shop, world.streams[["strong"]]), (market.seller("depot"), world.streams[["weak"]])]
    for seller, table in uploads:
        seller.upload(table[:then])
    at_the_time = world.buy(buyer)
    for seller, table in uploads:
        seller.upload(table)

    replayed = world.buy(buyer, as_of=then)
    same(replayed, at_the_time)
    assert (f"{COVER} {note}" in replayed.note) if note else (COVER not in replayed.note)
    assert buyer.order(replayed.order_id).as_of == then.tz_localize("UTC")
    unguarded = world.buy(buyer)
    assert f"{COVER} all" in unguarded.note
    assert unguarded.gain > replayed.gain


def test_the_record_of_arrivals_shows_what_was_known_ahead_and_what_came_late(open_market, world):
    then = world.labels.index[-1]
    now = then
    market = open_market(clock=lambda: now.timestamp())
    shop, buyer = market.seller("shop"), market.buyer("depot", funds=1000)
    shop.upload(world.streams.strong.iloc[:-1])
    shop.upload(world.streams.weak.iloc[:-6])
    at_the_time = world.buy(buyer)
    now += pd.Timedelta(days=1)
    shop.upload(world.streams[["strong", "weak"]])
    same(world.buy(buyer, as_of=then), at_the_time)

    assert COVER not in at_the_time.note
    assert f"{COVER} all" in world.buy(buyer).note

    # Neither an outcome in place of a forecast, nor a correction, nor older history was there.
    with pytest.warns(UserWarning, match="replaced"):
        shop.upload(world.streams.strong.iloc[-8:] + 3)
    shop.upload(world.streams.weak.shift(-200, freq="h"))
    same(world.buy(buyer, as_of=then), at_the_time)


def test_a_late_feed_is_read_as_it_stood_at_any_age(open_market, database_url, monkeypatch):
    monkeypatch.setattr(arrivals, "_PACKED_AT_ONCE", 8)
    world = make_world(rows=150, ahead=50)
    times, strong = world.truth.index, world.streams.strong
    now = times[140]
    market = open_market(clock=lambda: now.timestamp(), database_url=database_url)
    shop, buyer = market.seller("shop"), market.buyer("depot", funds=1000)
    shop.upload(strong[:138])
    for row in range(138, 197):
        now = times[row + 3]
        shop.upload(strong[row : row + 1])
        if now == times[149]:
            at_the_time = buyer.buy(world.labels, horizon=1, bid=100)
    same(buyer.buy(world.labels, horizon=1, bid=100, as_of=times[149]), at_the_time)
    assert buyer.buy(world.labels, horizon=1, bid=100).gain > at_the_time.gain + 0.1


@pytest.mark.by_hand
def test_an_archive_is_read_by_its_issue_times(market):
    weather = Weather(days=20)
    seller, buyer = market.seller("met"), market.buyer("depot", funds=1000)
    then = weather.origins[-5]
    seller.upload(weather.archive(weather.origins[:-4]), issued_at="issued")
    at_the_time = weather.buy(buyer, 1, 12, then)
    seller.upload(weather.archive(weather.origins[-4:]), issued_at="issued")
    same(weather.buy(buyer, 1, 12, then, as_of=weather.times[then + 11]), at_the_time)
    assert at_the_time.gain > 0.3
    assert COVER in weather.buy(buyer, 1, 12, then).note
    assert weather.buy(buyer, 1, 12, then, as_of="2023-12-31").gain == 0


def test_a_replay_in_step_with_its_orders_does_not_look_ahead(market, world):
    buyer = market.buyer("depot", funds=1000)
    met = market.seller("met")
    met.upload(world.streams.weak[:150])
    met.upload(world.streams.strong)
    assert COVER not in world.buy(buyer).note
    met.withdraw_stream("weak")
    assert COVER in world.buy(buyer).note
    met.withdraw_stream("strong")
    met.upload(world.streams.strong[:end] for end in (146, 150, 154))
    assert COVER not in world.buy(buyer).note


def test_witnessed_labels_end_there_too(market, world):
    world.stock(market)
    grid, buyer = market.seller("grid"), market.buyer("depot", funds=1000)
    market.operator.set_witness("grid")
    grid.upload(world.truth)
    grid.grant("demand", "depot")
    then = world.labels.index[-1]
    same(
        buyer.buy(Witnessed("grid", "demand"), horizon=4, bid=100, as_of=then),
        world.buy(buyer, as_of=then),
    )
    with pytest.raises(InvalidInputError, match="too few labels"):
        buyer.buy(Witnessed("grid", "demand"), horizon=4, bid=100, as_of="2000-01-01")


def test_a_time_without_a_zone_is_on_the_labels_clock(market):
    world = make_world(rows=60, ahead=1, tz="Pacific/Auckland")
    buyer = market.buyer("depot")
    purchase = world.buy(buyer, 0, as_of="2024-01-03 06:00")
    assert purchase.as_of == pd.Timestamp("2024-01-03 06:00", tz="Pacific/Auckland")
    for wrong in ("soon", 5, world.times, pd.NaT, np.datetime64("NaT")):
        with pytest.raises(InvalidInputError) as refusal:
            world.buy(buyer, 0, as_of=wrong)
        assert refusal.value.field == "as_of"
