"""Past a limit comes a quick, clear refusal, and overload leaves the server answering."""

import itertools
import resource
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pandas as pd
import pytest
from google.rpc import error_details_pb2
from grpc_health.v1 import health_pb2, health_pb2_grpc

from gainmarket import Buyer, InvalidInputError, LimitError, OverloadedError, Seller
from gainmarket.v1 import buyer_pb2, seller_pb2
from support import wire
from support.estimators import Controlled, fits
from support.processes import wait_until

UPLOAD, PURCHASE = wire.method_named("seller", "Upload"), wire.method_named("buyer", "Purchase")


def seconds(count, start="2000"):
    return pd.date_range(start, periods=count, freq="s", unit="us")


@pytest.mark.skipif(sys.platform != "linux", reason="caps a running process with prlimit")
def test_the_default_limits_hold_under_a_cap_on_memory_and_time(serve, stack, world):
    market = serve()
    world.buy(market.buyer)
    with open(f"/proc/{market.server.process.pid}/status") as status:  # noqa: PTH123
        in_use = next(int(line.split()[1]) for line in status if line.startswith("VmData")) << 10
    resource.prlimit(market.server.process.pid, resource.RLIMIT_DATA, (in_use + (600 << 20),) * 2)
    seller, buyer = (market.client(*who, timeout=30) for who in ((Seller, "big"), (Buyer, "depot")))
    rng = np.random.default_rng(0)

    # Seconds apart within bursts, and centuries between them.
    sparse = seconds(300, "1500").append([seconds(300, "2024"), seconds(301, "2900")])
    stream = pd.Series(rng.normal(size=len(sparse)), sparse)
    seller.upload(stream)
    # The blurred stream leaves 1 + 4 / 5 of a variance of 5.
    purchase = buyer.buy((2 * stream + rng.normal(size=len(sparse)))[:-1], sparse[-1:], 100)
    assert purchase.gain == pytest.approx(1 - np.sqrt(1.8 / 5), abs=0.15)
    assert len(buyer.buy(world.labels, seconds(1, "9000"), 100).predictions) == 1

    long = pd.Series(rng.normal(size=2_100_000), seconds(2_100_000))
    with pytest.raises(LimitError, match=r"labels: .*2,000,000 rows"):
        buyer.buy(long, horizon=1, bid=1)
    with pytest.raises(LimitError, match=r"labels: .*rows at most with so many features"):
        buyer.buy(long[:1_990_000], horizon=1, bid=1, features=pd.DataFrame(np.eye(9), seconds(9)))
    with pytest.raises(InvalidInputError, match="1 to 200"):
        market.operator.open_account("n" * 100_000)

    channel = stack.enter_context(wire.channel_to(market.address))
    oversize = wire.upload_requests(long[:300_000].to_frame("s"))
    assert wire.outcome(channel, UPLOAD, oversize, seller.api_key)[0] == "RESOURCE_EXHAUSTED"
    part = buyer_pb2.PurchaseRequest(predict_at=wire.times(seconds(400_000)))
    code, error = wire.outcome(channel, PURCHASE, itertools.repeat(part, 1000), buyer.api_key)
    assert (code, wire.detail(error).reason) == ("RESOURCE_EXHAUSTED", "LIMIT_EXCEEDED")
    assert list(seller.streams().index) == ["value"]
    market.assert_sound()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"max_streams": 4}, "4 streams"),
        ({"max_stored_values": 3000}, "3,000 values"),
        ({"max_upload_values": 2000}, "2,000 values"),
    ],
)
def test_an_accounts_storage_is_limited(open_market, world, setting, message):
    seller = open_market(**setting).seller("shop")
    seller.upload(world.streams)
    with pytest.raises(LimitError, match=message):
        seller.upload(world.streams.join(world.streams.add_suffix(" again")))
    assert (
        seller.upload(world.streams + 1).corrected
        == seller.streams().rows.sum()
        == world.streams.size
    )


def test_an_orders_work_is_limited(open_market, world, tmp_path):
    market = open_market(models={"slow": Controlled(str(tmp_path))}, max_order_seconds=0.5)
    (tmp_path / "slow").touch()
    world.stock(market)
    buyer = market.buyer("depot", funds=100)
    with pytest.raises(LimitError, match=r"0\.5 seconds, and was not charged"):
        world.buy(buyer, model="slow")
    assert (buyer.balance(), len(fits(tmp_path)) < 6) == (100, True)


def test_slow_orders_hold_up_neither_quick_orders_nor_their_divisions(open_market, world, tmp_path):
    market = open_market(models={"slow": Controlled(str(tmp_path))}, max_open_orders=2)
    (tmp_path / "slow").touch()
    sellers = world.stock(market)
    greedy, modest = market.buyer("greedy", funds=1000), market.buyer("modest", funds=1000)
    with ThreadPoolExecutor(2) as pool, wire.channel_to(market.address) as channel:
        slow = [pool.submit(world.buy, greedy, model="slow") for _ in range(2)]
        wait_until(lambda: fits(tmp_path))
        # One of these may slip in before the second slow order does.
        thirds = (
            wire.purchase_requests(world, request_id=str(number), bid_millionths=0)
            for number in range(20)
        )
        outcomes = (wire.outcome(channel, PURCHASE, each, greedy.api_key) for each in thirds)
        code, error = next(outcome for outcome in outcomes if outcome[0] != "OK")
        assert (code, "2 orders in progress" in error.details()) == ("RESOURCE_EXHAUSTED", True)
        world.buy(modest)
        wait_until(sellers["strong"].balance)
        assert not any(order.done() for order in slow)
        (tmp_path / "slow").unlink()


def test_the_sdk_obeys_the_retry_delay(open_market, monkeypatch):
    market = open_market(max_calls_per_minute=120)
    buyer, method = market.buyer("depot"), wire.method_named("buyer", "GetBalance")
    with wire.channel_to(market.address) as channel:
        calls = (
            wire.outcome(channel, method, [wire.request_class(method)()], buyer.api_key)
            for _ in range(200)
        )
        code, error = next(outcome for outcome in calls if outcome[0] != "OK")
    assert code == "RESOURCE_EXHAUSTED"
    assert 0 < wire.detail(error, error_details_pb2.RetryInfo).retry_delay.ToNanoseconds() <= 5e8
    assert market.buyer("other").balance() == 0

    pauses, sleep = [], time.sleep
    monkeypatch.setattr("gainmarket._blocking.time.sleep", lambda s: sleep(pauses.append(s) or s))
    assert [buyer.balance() for _ in range(3)] == [0, 0, 0]
    assert 1 <= len(pauses) <= 3
    with (
        pytest.raises(OverloadedError, match="120 calls a minute"),
        Buyer(market.address, buyer.api_key, timeout=0.1) as hasty,
    ):
        [hasty.balance() for _ in range(5)]


def test_idle_calls_cannot_use_up_the_servers_threads(open_market, world, stack):
    market = open_market(max_open_calls=4, max_open_transfers=6, idle_seconds=3)
    channel, finished = stack.enter_context(wire.channel_to(market.address)), threading.Event()
    stack.callback(finished.set)

    def silence(*first):
        yield from first
        finished.wait(60)

    chunk = seller_pb2.UploadRequest(chunk=wire.frame(world.streams[:3]))
    keys = [market.seller(name).api_key for name in ("one", "two")]
    idle = [
        wire.start_call(channel, UPLOAD, silence(chunk), key) for key in keys for _ in range(40)
    ]
    # Unary calls whose request never comes, with a key and without.
    balance = wire.method_named("buyer", "GetBalance")
    for api_key in (market.buyer("three").api_key, None):
        idle += [wire.start_call(channel, balance, silence(), api_key) for _ in range(40)]
    wait_until(lambda: sum(not call.done() for call in idle) <= 6 + 4)

    assert market.buyer("depot").balance() == 0
    assert (
        health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=2).status
        == 1
    )
    # This waits, as it is told to, until the idle ones are closed.
    assert market.seller("shop").upload(world.streams).added == world.streams.size
    wait_until(lambda: all(call.done() for call in idle))
    codes = {call.code() for call in idle}
    assert codes == {
        grpc.StatusCode[c] for c in ("RESOURCE_EXHAUSTED", "UNAUTHENTICATED", "CANCELLED")
    }
    assert market.seller("one").streams().empty
