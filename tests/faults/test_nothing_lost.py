"""Kills, races, lost replies and cancellations, against real server processes."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import pandas as pd
import pytest

from gainmarket import (
    Buyer,
    DeadlineError,
    InsufficientFundsError,
    NotFoundError,
    Seller,
    SettlementError,
    UnavailableError,
)
from gainmarket_server.storage import orders
from gainmarket_server.storage.database import Database
from support import wire
from support.data import BEYOND_ONE_STREAM
from support.estimators import controlled_environment, fits
from support.processes import Process, wait_until
from support.relay import Relay
from support.soak import FAULTS, soak


def test_kills_freezes_and_cuts_lose_nothing(tmp_path, database_url):
    faults = ["kill", "kill", *FAULTS]
    figures = soak(tmp_path, database_url, faults, database_timeout_seconds=2)
    least = min(figures[count] for count in ("chunks", "orders", "forecasts", "deposits"))
    assert least >= len(faults)


def test_races_and_broken_connections(serve, database_url, world, stack):
    market = serve(database_url=database_url)

    # Concurrent purchases cannot overdraw.
    racer, cost = market.client(Buyer, "racer"), world.buy(market.buyer).payment
    price = world.price_for(racer, market.operator)
    market.operator.deposit("racer", 3 * price)

    def try_to_buy(request_id):
        with suppress(InsufficientFundsError):
            return world.buy(racer, request_id=request_id)

    with ThreadPoolExecutor(16) as pool:
        bought = [p for p in pool.map(try_to_buy, map(str, range(48))) if p]
        (each,) = {purchase.payment for purchase in bought}
        assert 3 <= len(bought) <= 1 + (3 * price - racer.price().low) // each
        assert racer.balance() == 3 * price - len(bought) * each >= 0
        twins = list(pool.map(lambda _: world.buy(market.buyer, request_id="same"), range(8)))
    assert len({purchase.order_id for purchase in twins}) == 1
    assert market.buyer.balance() == 1000 - 2 * cost

    # A retry after a lost reply returns the first answer.
    relay, database = stack.enter_context(Relay(market.address)), Database(database_url)

    def order_count():
        with database.read() as connection:
            return orders.totals(connection)[0]

    with closing(database):
        before = order_count()
        relay.cut_when = lambda sent: order_count() > before
        purchase = world.buy(market.client(Buyer, "depot", relay.address))
        assert (relay.cuts, order_count()) == (1, before + 1)
    assert market.buyer.orders().index[-1] == purchase.order_id
    assert market.buyer.balance() == 1000 - 3 * cost

    # A broken upload resumes: by itself, or when repeated with its request id.
    index = pd.date_range("2000", periods=600_000, freq="s")
    frames = np.array_split(np.arange(len(index)), 3)
    for name, retry_seconds in (("patient", 4), ("hasty", 0)):
        seller = market.client(Seller, name, relay.address, retry_seconds=retry_seconds)
        tables = [pd.Series(rows, index[rows]) for rows in frames]
        relay.cut_when = lambda sent, start=relay.sent: sent > start + 5_000_000
        if not retry_seconds:
            with pytest.raises(
                UnavailableError, match=r"1 table\(s\) before this one are stored"
            ) as broken:
                seller.upload(tables, request_id="resume")
            assert broken.value.request_id == "resume"
            assert market.client(Seller, name).streams().rows.tolist() == [200_000]
            seller = market.client(Seller, name, relay.address)
        assert seller.upload(tables, request_id="resume").added == len(index)
        assert seller.upload(pd.concat(tables)).unchanged == len(index)
    assert relay.cuts == 3
    market.assert_sound()


def test_an_abandoned_purchase_stops_computing_and_is_free(serve, database_url, world, tmp_path):
    market = serve(database_url=database_url)
    (tmp_path / "slow").touch()

    def time_out():
        with pytest.raises(DeadlineError):
            world.buy(
                market.client(Buyer, "depot", timeout=0.7), model="controlled", request_id="late"
            )

    def cancel():
        requests = wire.purchase_requests(world, model="controlled", request_id="late")
        with wire.channel_to(market.address) as channel:
            method = wire.method_named("buyer", "Purchase")
            call = wire.start_call(channel, method, requests, market.buyer.api_key)
            wait_until(lambda: fits(tmp_path))
            assert market.buyer.balance() == 1000
            call.cancel()

    def fits_once_stopped():
        count = len(fits(tmp_path))
        time.sleep(1)
        return count if count == len(fits(tmp_path)) else None

    for abandon in (cancel, time_out):
        before = len(fits(tmp_path))
        abandon()
        stopped_at = wait_until(fits_once_stopped)
        assert (stopped_at < before + 8, market.buyer.balance()) == (True, 1000)
        with pytest.raises(NotFoundError, match="No order was completed"):
            market.buyer.order(request_id="late")

    # SIGTERM lets an order in progress finish, though a feed is open.
    with ThreadPoolExecutor(1) as pool, market.seller.feed() as feed:
        feed.send(world.streams[-1:])
        buying = pool.submit(world.buy, market.buyer, model="controlled")
        wait_until(lambda: len(fits(tmp_path)) > stopped_at)
        assert market.server.stop(signal.SIGTERM) == 0
        assert buying.result().gain > BEYOND_ONE_STREAM
        (tmp_path / "slow").unlink()
        market.server.start()
        assert feed.send(world.streams[-1:]).unchanged == 3
    market.assert_sound()


@pytest.mark.by_hand
def test_divisions_outlast_changes_and_failures(serve, database_url, world, tmp_path, stack):
    market = serve(database_url=database_url, no_divide=None)
    other = market.client(Seller, "other")
    market.seller.withdraw_stream("weak")
    other.upload(world.streams.weak)
    doomed, plain = world.buy(market.buyer, model="controlled"), world.buy(market.buyer)

    market.seller.upload(world.streams.idle.rename("strong"))
    other.withdraw_stream("weak")
    (tmp_path / "broken").touch()
    env = controlled_environment(tmp_path)
    worker = stack.enter_context(Process("worker", database_url=database_url, env=env))

    with pytest.raises(SettlementError, match=f"{doomed.order_id} .controlled raised ValueError"):
        market.operator.settle()
    assert market.operator.status().set_aside == (doomed.order_id,)
    audit = market.operator.audit()
    assert (audit.ok, audit.payouts, audit.undivided) == (True, plain.payment, doomed.payment)
    assert "cannot fit" not in worker.log

    (tmp_path / "broken").unlink()
    market.assert_sound()
    # Both are divided on the data as it was sold, when `weak` gained 0.155 alone and 0.331 after
    # `strong`, of 0.733. It comes first two times in five, so its weighted share is 0.355.
    assert other.statement().share.tolist() == pytest.approx([0.355, 0.355], abs=0.06)
