"""Subscriptions, against the ordinary orders that their forecasts must equal."""

import asyncio
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from loky import cpu_count

from gainmarket import (
    AsyncBuyer,
    AuthenticationError,
    Buyer,
    InsufficientFundsError,
    InvalidInputError,
    LimitError,
    NotFoundError,
)
from gainmarket_server import LocalMarket
from gainmarket_server.market.buying import dispatch
from gainmarket_server.market.subscriptions import kept_fits, service
from support.data import BEYOND_ONE_STREAM
from support.live import METER, Clock, Live
from support.processes import free_port, wait_until


@pytest.fixture(autouse=True)
def _refit_only_for_a_cause(monkeypatch):
    monkeypatch.setattr(kept_fits, "REFIT_EVERY", 1000)


def test_each_forecast_is_an_ordinary_order(open_market, database_url, monkeypatch):
    monkeypatch.setattr(kept_fits, "REFIT_EVERY", 5)
    live = Live(open_market(database_url=database_url, fee="0.1"))
    # A bid below any opening price, so that the rung is a noisy one.
    terms = {"horizon": 1, "bid": 50, "interval": 0.9}
    pairs = []
    with live.buyer.subscribe(live.labels, name="store", **terms) as forecasts:
        for _ in range(5):
            pairs.append((next(forecasts), live.buyer.buy(live.labels, **terms)))
            assert forecasts.send(live.tick())
        assert not forecasts.send(live.labels[-3:])
        last = next(forecasts)
        assert forecasts.poll(0.05) is None

    # The first subscription's turn to refit comes at its fourth forecast.
    for number, (ours, fresh) in enumerate(pairs, 1):
        assert ours.predictions.index.equals(fresh.predictions.index)
        assert (ours.name, ours.note) == ("store", fresh.note)
        if number in (1, 4):
            assert (ours.gain, ours.payment) == (fresh.gain, fresh.payment)
            assert ours.to_frame().equals(fresh.to_frame())
        else:
            assert ours.gain == pairs[number - 2][0].gain != fresh.gain
            assert ours.to_frame().to_numpy() == pytest.approx(fresh.to_frame().to_numpy(), abs=0.6)
    bought = [*(ours for ours, _ in pairs), last]
    assert live.buyer.orders("store").index.tolist() == [purchase.order_id for purchase in bought]
    paid = sum(purchase.payment for purchase in bought)
    assert 10_000 - live.buyer.balance() - sum(fresh.payment for _, fresh in pairs) == paid > 20

    earnings = live.earnings()
    for ours, fitted in zip(bought, [0, 0, 0, 3, 3, 3], strict=True):
        assert earnings.loc[ours.order_id].equals(earnings.loc[pairs[fitted][1].order_id])
    assert live.sellers["strong"].participation().entered.item() == 11
    listed = live.buyer.subscriptions().loc[forecasts.id]
    assert (listed.forecasts, listed.unread, listed.paid) == (6, 0, paid)
    live.assert_sound()


def test_a_kept_fit_is_dropped_when_a_stream_changes_its_terms(market):
    live = Live(market)
    with live.buyer.subscribe(live.labels, horizon=1, bid=200) as forecasts:
        gains = [next(forecasts).gain]
        for stream, terms in [
            ("strong", {"blur": 1}),
            ("weak", {"never": ["depot"]}),
            ("strong", {"min_payment": 45}),
        ]:
            live.sellers[stream].set_terms(stream, **terms)
            forecasts.send(live.tick())
            ours = next(forecasts)
            fresh = live.buyer.buy(live.labels, horizon=1, bid=200)
            assert (ours.gain, ours.payment) == (fresh.gain, fresh.payment)
            gains.append(ours.gain)
        assert gains[0] > gains[1] > gains[2]
        live.sellers["strong"].set_terms("strong", blur=0)
        for _ in range(2):
            forecasts.send(live.tick())
            assert next(forecasts).payment == 45


def test_features_corrections_and_classes_are_sent_later(market):
    live = Live(market)
    plan = pd.DataFrame(
        {"plan": np.random.default_rng(1).normal(size=400)}, live.world.truth.index[:400]
    )
    live.world.truth[:400] += 2 * plan.plan
    terms = {"horizon": 1, "bid": 100}
    with live.buyer.subscribe(live.labels, features=plan[:301], **terms) as forecasts:
        next(forecasts)
        live.world.truth.iloc[290] += 1
        assert not forecasts.send(live.labels[290:291], features=plan[301:302])
        forecasts.send(live.tick())
        fresh = live.buyer.buy(live.labels, features=plan[:302], **terms)
        assert next(forecasts).to_frame().equals(fresh.to_frame())
        with pytest.raises(InvalidInputError, match="began without the feature 'other'"):
            forecasts.send(features=plan.rename(columns={"plan": "other"}))
        with pytest.raises(InvalidInputError, match="holds categories"):
            forecasts.send(features=(plan > 0).astype(str))
        with pytest.raises(InvalidInputError, match="both have a time zone"):
            forecasts.send(live.labels[-1:].tz_localize("Asia/Tokyo"))

    def named(labels):
        return (labels > 50).map({True: "busy", False: "quiet"})

    with live.buyer.subscribe(named(live.labels), **terms) as forecasts:
        next(forecasts)
        forecasts.send(named(live.tick()))
        fresh = live.buyer.buy(named(live.labels), **terms)
        assert next(forecasts).to_frame().equals(fresh.to_frame())
        with pytest.raises(InvalidInputError, match="began without the class 'shut'"):
            forecasts.send(pd.Series("shut", live.labels.index[-1:]))


def test_it_pauses_without_funds_and_keeps_to_the_days_cap(open_market):
    clock = Clock()
    live = Live(open_market(clock=clock), funds=0)
    live.market.operator.deposit("depot", live.buyer.price().low)
    price = live.world.price_for(live.buyer, live.market.operator)
    cap = price + 10
    with live.buyer.subscribe(live.labels, horizon=1, bid=100, max_daily_spend=cap) as forecasts:
        paid = [next(forecasts).payment]
        for _ in range(2):
            forecasts.send(live.tick())
            with pytest.raises(InsufficientFundsError, match=r"is paused, because the balance"):
                next(forecasts)
        [(state, note)] = live.buyer.subscriptions()[["state", "note"]].values
        assert state == "paused"
        assert "add money" in note

        # It goes on by itself, with one forecast from the latest label.
        live.market.operator.deposit("depot", 1000)
        clock.add("1min")
        wait_until(lambda: live.buyer.subscriptions().forecasts.item() == 2)
        resumed = next(forecasts)
        assert resumed.predictions.index[0] == live.world.truth.index[live.now]
        paid.append(resumed.payment)
        for _ in range(3):
            forecasts.send(live.tick())
            capped = next(forecasts)
            paid.append(capped.payment)
        assert price - 10 < sum(paid) <= cap
        assert capped.gain < resumed.gain / 2
        assert "max_daily_spend" in capped.note
        clock.add("23h")
        forecasts.send(live.tick())
        assert next(forecasts).gain > BEYOND_ONE_STREAM
    live.assert_sound()


def test_a_schedule_moves_on_with_the_clock_and_stops_when_nobody_reads(open_market):
    clock = Clock()
    live = Live(open_market(clock=clock))
    times = live.world.truth.index
    with live.buyer.subscribe(live.labels, horizon=2, bid=100, every="1h", max_unread=2) as hourly:
        assert next(hourly).predictions.index[0] == times[300]
        assert not hourly.send(live.tick())
        clock.add("59min")
        assert hourly.poll(0.3) is None
        clock.add("3h")
        # Three hours have passed since the last label, and the turns that were missed make one.
        assert next(hourly).predictions.index.tolist() == list(times[304:306])
    for count in (3, 4):
        clock.add("1h")
        wait_until(lambda count=count: len(live.buyer.orders()) == count)
    clock.add("1h")
    assert live.buyer.subscriptions().state.item() == "paused"
    live.market._server.market.subscriptions.poll()
    with live.buyer.attach(hourly.id) as again:
        assert again.backlog == 2
        assert [next(again).predictions.index[0] for _ in range(3)] == list(times[305:308])


def test_it_survives_restarts_and_changes_of_replica(open_market, database_url):
    settings = {"database_url": database_url, "port": free_port()}
    live = Live(open_market(**settings))
    buyer = Buyer(live.market.address, live.buyer.api_key)
    with buyer, buyer.subscribe(live.labels, horizon=1, bid=100, name="store") as forecasts:
        received = [next(forecasts)]
        with ThreadPoolExecutor(1) as pool:
            # A reader that is waiting does not hold up the stop, and finds the next server.
            reading = pool.submit(next, forecasts)
            live.market.close()
            open_market(**settings)
            forecasts.send(live.tick())
            received.append(reading.result())
        other = open_market(database_url=database_url)
        with Buyer(other.address, buyer.api_key) as elsewhere, elsewhere.attach("store") as there:
            there.send(live.tick())
            received.append(next(forecasts))
            there.send(live.tick())
            there.send(live.tick())

    def crash():
        with live.buyer.attach("store") as forecasts:
            received.append(next(forecasts))
            next(forecasts)
            raise KeyError

    with pytest.raises(KeyError):
        crash()
    with live.buyer.attach("store") as forecasts:
        received.append(next(forecasts))
        assert forecasts.poll(0.05) is None
    assert [p.predictions.index[0] for p in received] == list(live.world.truth.index[300:305])
    assert live.buyer.orders().index.tolist() == [purchase.order_id for purchase in received]
    live.assert_sound()


def test_cancelling_deletes_the_labels_and_ends_the_reader(open_market, tmp_path):
    live = Live(open_market(tmp_path, max_subscriptions=1))
    terms = {"horizon": 1, "bid": 100, "name": "store"}

    def stored():
        with closing(sqlite3.connect(tmp_path / "market.db")) as database:
            query = "SELECT COUNT(*), SUM(LENGTH(data)) / 8 FROM subscription_blocks"
            return database.execute(query).fetchone()

    with pytest.raises(InvalidInputError):
        live.buyer.subscribe(live.labels[:5], **terms)
    assert live.buyer.subscriptions().empty
    forecasts = live.buyer.subscribe(live.labels, request_id="once", **terms)
    assert live.buyer.subscribe(live.labels, request_id="once", **terms).id == forecasts.id
    with pytest.raises(InvalidInputError, match="already have a subscription named 'store'"):
        live.buyer.subscribe(live.labels, **terms)
    with pytest.raises(LimitError, match="may have 1 subscriptions"):
        live.buyer.subscribe(live.labels, horizon=1, bid=100)
    stranger = live.market.buyer("stranger")
    for call in (stranger.attach, stranger.unsubscribe, stranger.periods):
        for key in (forecasts.id, "store"):
            with pytest.raises(NotFoundError):
                call(key)
    for _ in range(33):
        forecasts.send(live.labels[-1:])
    assert stored() == (2, 301)

    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(list, forecasts)
        live.buyer.unsubscribe("store")
        assert len(reading.result()) == len(live.buyer.orders()) == 1
    assert stored() == (0, None)
    with pytest.raises(InvalidInputError, match="is cancelled"):
        forecasts.send(live.tick())
    assert live.buyer.subscribe(live.labels, **terms).id != forecasts.id


def test_a_witness_advances_it_and_a_revoked_grant_or_key_stops_it(market):
    live = Live(market)
    live.witness()
    key = market.operator.create_key("depot", "buyer")
    buyer = Buyer(market.address, key.api_key)
    with buyer, buyer.subscribe(METER, horizon="1h", bid=100) as forecasts:
        assert next(forecasts).payment == buyer.buy(METER, horizon=1, bid=100).payment
        with pytest.raises(InvalidInputError, match="come from its witness"):
            forecasts.send(live.labels[-1:])
        live.grid.revoke_grant("demand", "depot")
        live.tick()
        with pytest.raises(NotFoundError, match=r"is paused.*has granted"):
            next(forecasts)
        assert buyer.subscriptions()["state"].tolist() == ["paused"]
        live.grid.grant("demand", "depot")
        assert next(forecasts).predictions.index[0] == live.world.truth.index[301]
        assert forecasts.poll(0.05) is None
        market.operator.revoke_key(key.key_id)
        with pytest.raises(AuthenticationError):
            next(forecasts)


def test_a_revoked_key_ends_a_call_that_has_no_news(market, monkeypatch):
    monkeypatch.setattr(service, "_HEARTBEAT_SECONDS", 0.05)
    live = Live(market)
    key = market.operator.create_key("depot", "buyer")
    with Buyer(market.address, key.api_key) as buyer, ThreadPoolExecutor(1) as pool:
        forecasts = buyer.subscribe(live.labels, horizon=1, bid=100)
        next(forecasts)
        waiting = pool.submit(forecasts.poll, 60)
        wait_until(lambda: not live.buyer.subscriptions().unread.item())
        market.operator.revoke_key(key.key_id)
        with pytest.raises(AuthenticationError):
            waiting.result()


def test_followers_do_not_count_as_calls_or_transfers(open_market):
    live = Live(open_market(max_open_calls=2, max_open_transfers=2, max_open_orders=1))

    async def follow_many():
        async with AsyncBuyer(live.market.address, live.buyer.api_key) as buyer:
            many = [await buyer.subscribe(live.labels, horizon=1, bid=100) for _ in range(5)]
            for forecasts in many:
                await anext(forecasts)
            label = live.tick()
            for forecasts in many:
                await forecasts.send(label)
            second = await asyncio.gather(*map(anext, many))
            # Neither a wait that is given up nor one that is closed loses a forecast, or hangs.
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(anext(many[0]), 0.05)
            await many[0].send(live.tick())
            third = await anext(many[0])
            waiting = asyncio.ensure_future(anext(many[0], "closed"))
            await asyncio.sleep(0.05)
            await many[0].close()
            return [purchase.predictions.index[0] for purchase in (*second, third)], await waiting

    times = live.world.truth.index
    assert asyncio.run(follow_many()) == ([times[301]] * 5 + [times[302]], "closed")


@pytest.mark.skipif(cpu_count() < 2, reason="one core has no worker processes")
def test_worker_processes_fit_and_update_as_the_server_does(market, monkeypatch):
    live = Live(market)
    dispatcher = market._server.market._dispatcher
    wait_until(dispatcher.workers.warm_up, 60)

    def here_and_there(act):
        here = act("here")
        with monkeypatch.context() as patch:
            patch.setattr(dispatch, "_SHORTEST_QUEUE", 0)
            # So that only a worker can compute.
            patch.setattr(dispatcher, "_quoter", None)
            there = act("there")
        assert here.payment == there.payment > 0
        assert here.to_frame().equals(there.to_frame())

    def start(name):
        with live.buyer.subscribe(live.labels, horizon=1, bid=50, interval=0.9, name=name) as new:
            return next(new)

    def advance(name):
        with live.buyer.attach(name) as forecasts:
            forecasts.send(live.labels[-1:])
            return next(forecasts)

    here_and_there(start)
    live.tick()
    here_and_there(advance)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("horizon", None),
        ("every", 60),
        ("every", "1ms"),
        ("every", "soon"),
        ("max_unread", 0),
        ("max_daily_spend", -1),
        ("pay_on_outcomes", "1D"),
    ],
)
def test_a_wrong_argument_is_named(shared_buyer, world, field, value):
    with pytest.raises(InvalidInputError) as refusal:
        shared_buyer.subscribe(world.labels, **{"horizon": 1, "bid": 1, field: value})
    assert refusal.value.field == field


@pytest.fixture(scope="module")
def shared_buyer():
    with LocalMarket() as market:
        yield market.buyer("depot")
