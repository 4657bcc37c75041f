"""A batch against its oracle: a loop of single purchases, each with what is left of the cap."""

import asyncio
import shutil
import time
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from gainmarket import (
    AsyncBuyer,
    Buyer,
    FailedSeriesWarning,
    InsufficientFundsError,
    InvalidInputError,
    LimitError,
    NotFoundError,
    RequestConflictError,
    Witnessed,
    _buy_many,
)
from gainmarket_server.market.buying import dispatch
from gainmarket_server.market.buying.checkout import Checkout
from gainmarket_server.market.buying.order_form import OrderParts
from gainmarket_server.storage import learners
from gainmarket_server.storage.schema import learners as learner_table
from support.data import make_world
from support.processes import wait_until
from support.relay import Relay

WORLD = make_world(rows=300, ahead=2)
NOISE = np.random.default_rng(1).normal(size=(300, 5))
STORES = pd.DataFrame({f"store-{n}": WORLD.labels + NOISE[:, n] * n / 10 for n in range(5)})
STORES = STORES.rename_axis("ds")
THREE = STORES.iloc[:, :3]


@pytest.fixture
def market(open_market):
    return stocked(open_market(divide=False))


def stocked(market):
    market.seller("shop").upload(WORLD.streams)
    return market


def one_by_one(buyer, series, bids, cap=None, **options):
    orders = {}
    for name, labels in series.items():
        orders[name] = buyer.buy(labels, horizon=2, bid=bids[name], max_spend=cap, **options)
        cap = None if cap is None else cap - orders[name].payment
    return orders


def assert_same(orders, expected):
    assert list(orders) == list(expected)
    for name, single in expected.items():
        assert orders[name].name == name
        pd.testing.assert_frame_equal(orders[name].to_frame(), single.to_frame(), check_exact=True)
        for field in ("gain", "bid", "price", "payment", "note"):
            assert getattr(orders[name], field) == getattr(single, field), (name, field)


def test_each_series_of_a_long_table_gets_what_a_single_purchase_would(market):
    series = {"all": STORES.iloc[:, 0], "late": STORES.iloc[50:, 1], "old": STORES.iloc[:-30, 2]}
    table = pd.concat(series, names=["unique_id", "ds"]).rename("y").reset_index()
    bids = pd.Series({"old": 120, "all": 50, "late": 5})
    options = {"interval": [0.5, 0.9], "holidays": "US", "features": WORLD.streams[["weak"]]}
    buyer = market.buyer("depot", funds=1000)
    orders = buyer.buy_many(table, horizon=2, bid=bids, **options)
    assert buyer.balance() == 1000 - orders.payment < 1000
    assert buyer.orders("late").index.tolist() == [orders["late"].order_id]
    assert orders.to_frame().loc["old"].index.tolist() == STORES.index[-30:-28].tolist()
    assert orders.summary().payment.sum() == orders.payment
    assert_same(orders, one_by_one(buyer, series, bids, **options))
    assert (len(buyer.orders()), len(buyer.orders(""))) == (6, 3)


def test_series_may_have_their_own_features_times_and_witness(market):
    market.seller("grid").upload(WORLD.labels.rename("meter"))
    market.operator.set_witness("grid")
    buyer = market.buyer("depot", funds=1000)
    market.seller("grid").grant("meter", "depot")
    labels = {7: STORES.iloc[:, 3], "meter": Witnessed("grid", "meter")}
    features = WORLD.streams[["strong"]].rename_axis("ds").reset_index().assign(unique_id=7)

    async def buy():
        async with AsyncBuyer(market.address, buyer.api_key) as client:
            steps = {7: 2, "meter": 1}
            return await client.buy_many(labels, horizon=steps, bid=100, features=features)

    expected = {
        "7": buyer.buy(labels[7], horizon=2, bid=100, features=WORLD.streams[["strong"]]),
        "meter": buyer.buy(labels["meter"], horizon=1, bid=100),
    }
    orders = asyncio.run(buy())
    assert_same(orders, expected)
    assert orders[7] is orders["7"]


def test_the_cap_gives_the_same_orders_here_and_in_worker_processes(market, monkeypatch):
    market.seller("shop").set_terms("weak", min_payment=30)
    buyer = market.buyer("depot", funds=10_000)
    bids = dict.fromkeys(STORES, 100)
    expected = one_by_one(buyer, STORES, bids, cap=Decimal(80))
    payments = [order.payment for order in expected.values()]
    assert payments[-1] < 20 < payments[0]
    assert "max_spend" in expected["store-4"].note
    assert_same(buyer.buy_many(STORES, horizon=2, bid=100, max_spend=80), expected)

    dispatcher = market._server.market._dispatcher
    if dispatcher.workers.size() < 2:
        pytest.skip("one core has no worker processes")
    wait_until(dispatcher.workers.warm_up, 120)
    monkeypatch.setattr(dispatch, "_SHORTEST_QUEUE", 0)
    # So that only a worker can compute.
    monkeypatch.setattr(dispatcher, "_quoter", None)
    assert_same(buyer.buy_many(STORES, horizon=2, bid=100, max_spend=80), expected)


def test_bad_series_fail_alone_and_a_repeat_buys_only_the_mended(market, monkeypatch):
    series = {"first": STORES.iloc[:, 0]}
    series |= {"infinite": STORES.iloc[:, 3] * np.inf, "short": STORES.iloc[-9:, 4]}
    series |= {"unbid": STORES.iloc[:, 1], "crash": STORES.iloc[:, 1], "last": STORES.iloc[:, 2]}
    bids = {name: 100 for name in series if name != "unbid"}
    buyer = market.buyer("depot", funds=1000)
    finish = OrderParts.finish
    monkeypatch.setattr(
        OrderParts, "finish", lambda *a: 1 / 0 if a[-1].name == "crash" else finish(*a)
    )
    with pytest.warns(FailedSeriesWarning, match="4 of the 6"):
        first = buyer.buy_many(series, horizon=2, bid=bids)
    monkeypatch.undo()
    assert list(first) == ["first", "last"]
    assert {name: (error.reason, error.field) for name, error in first.failures.items()} == {
        "infinite": ("INVALID_INPUT", "labels"),
        "short": ("INVALID_INPUT", "labels"),
        "unbid": ("INVALID_INPUT", "bid"),
        "crash": ("INTERNAL", None),
    }
    with pytest.raises(KeyError, match="infinite value"):
        first["infinite"]

    series |= {"infinite": STORES.iloc[:, 3], "short": STORES.iloc[:, 4]}
    again = buyer.buy_many(series, horizon=2, bid=100, request_id=first.request_id)
    assert all(again[name].order_id == order.order_id for name, order in first.items())
    assert (len(buyer.orders()), buyer.balance()) == (6, 1000 - again.payment)
    for change in ({"bid": 90}, {"bid": 100, "max_spend": 5}):
        with pytest.raises(RequestConflictError):
            buyer.buy_many(series, horizon=2, request_id=first.request_id, **change)
    with pytest.raises(NotFoundError, match="a batch"):
        buyer.order(request_id=first.request_id)
    with pytest.raises(InvalidInputError, match="metric"):
        buyer.buy_many(THREE, horizon=2, bid=100, metric="luck")


def test_funds_that_run_out_stop_the_rest_until_there_are_more(open_market, database_url):
    market = stocked(open_market(divide=False, database_url=database_url))
    buyer = market.buyer("depot", funds=1000)
    expected = one_by_one(buyer, THREE, dict.fromkeys(THREE, 100))
    enough_for_one = buyer.price().low + 10
    market.operator.withdraw("depot", buyer.balance() - enough_for_one)
    with pytest.warns(FailedSeriesWarning, match="repeat the batch"):
        first = buyer.buy_many(THREE, horizon=2, bid=100)
    assert list(first) == ["store-0"]
    assert {type(error) for error in first.failures.values()} == {InsufficientFundsError}
    market.operator.deposit("depot", 500)
    orders = buyer.buy_many(THREE, horizon=2, bid=100, request_id=first.request_id)
    assert_same(orders, expected)
    assert buyer.balance() == enough_for_one + 500 - orders.payment
    assert market.operator.audit().ok


@pytest.mark.parametrize("call", ["buy", "buy_many", "subscribe"])
def test_money_that_leaves_between_a_quote_and_its_sale_is_not_spent(market, monkeypatch, call):
    buyer = market.buyer("depot", funds=1000)
    sell = Checkout._sell

    def withdraw_first(*arguments):
        market.operator.withdraw("depot", 990, request_id="once")
        return sell(*arguments)

    monkeypatch.setattr(Checkout, "_sell", withdraw_first)
    with pytest.raises(InsufficientFundsError):
        getattr(buyer, call)(THREE if call == "buy_many" else WORLD.labels, horizon=2, bid=100)
    assert (buyer.balance(), len(buyer.orders())) == (10, 0)


def test_a_budget_that_shrinks_after_the_quote_buys_what_it_still_can(market, monkeypatch):
    market.seller("shop").set_terms("strong", min_payment=150)
    buyer = market.buyer("depot", funds=1000)
    full, capped = (buyer.buy(WORLD.labels, horizon=2, bid=900, max_spend=n) for n in (None, 120))
    assert full.payment >= 150 > capped.payment > 0
    excess = buyer.balance() - 120
    sell = Checkout._sell

    def withdraw_first(*arguments):
        market.operator.withdraw("depot", excess, request_id="once")
        return sell(*arguments)

    monkeypatch.setattr(Checkout, "_sell", withdraw_first)
    late = buyer.buy(WORLD.labels, horizon=2, bid=900)
    assert (late.payment, late.gain) == (capped.payment, capped.gain)
    assert late.predictions.equals(capped.predictions)


def test_cut_connections_and_many_calls_keep_one_cap_and_charge_once(market, monkeypatch):
    direct = market.buyer("depot", funds=1000)
    expected = one_by_one(direct, STORES, dict.fromkeys(STORES, 100), cap=Decimal(70))
    assert "max_spend" in expected["store-4"].note
    funds = direct.balance()
    monkeypatch.setattr(_buy_many, "_CALL_BYTES", 2 * _buy_many._LEAST_SERIES_BYTES)
    sell = Checkout._sell
    cuts = ["store-1", "store-3"]
    with Relay(market.address) as relay, Buyer(relay.address, direct.api_key) as buyer:

        def lose_the_reply(self, order, *rest):
            sale = sell(self, order, *rest)
            if order.form.terms.name in cuts:
                cuts.remove(order.form.terms.name)
                relay.cut()
            return sale

        monkeypatch.setattr(Checkout, "_sell", lose_the_reply)
        orders = buyer.buy_many(STORES, horizon=2, bid=100, max_spend=70)
        assert_same(orders, expected)
        assert (relay.connections, len(buyer.orders())) == (3, 5 + 5)
        assert funds - 70 <= buyer.balance() == funds - orders.payment


def test_a_batch_has_one_price_and_moves_it_as_its_orders_would_singly(open_market, tmp_path):
    settings = {"divide": False, "clock": lambda: 1e9}
    stocked(open_market(tmp_path / "batch", **settings)).close()
    shutil.copytree(tmp_path / "batch", tmp_path / "loop")
    states = {}
    for way in ("batch", "loop"):
        market = open_market(tmp_path / way, **settings)
        buyer = market.buyer("depot", funds=10_000)
        if way == "batch":
            buyer.buy_many(THREE, horizon=2, bid=700)
            assert buyer.orders().price.nunique() == 1
        else:
            one_by_one(buyer, THREE, dict.fromkeys(THREE, 700))
        with market._server.market.database.read() as connection:
            signature = connection.scalar(learner_table.select())
            states[way] = learners.load(connection, signature)
    assert states["batch"].any()
    np.testing.assert_array_equal(states["batch"], states["loop"])


@pytest.mark.parametrize(("delay", "waiting"), [(60, 2), (0, 0)])
def test_divisions_wait_for_a_batch_but_only_so_long(open_market, monkeypatch, delay, waiting):
    market = stocked(open_market(division_delay_seconds=delay))
    sell = Checkout._sell
    seen = []

    def look_first(self, order, *rest):
        if order.form.terms.name == "store-2":
            market._server.market.settlement.wake()
            time.sleep(0.2)
            wait_until(lambda: market.operator.status().pending <= waiting)
            seen.append(market.operator.status().pending)
        return sell(self, order, *rest)

    monkeypatch.setattr(Checkout, "_sell", look_first)
    market.buyer("depot", funds=1000).buy_many(THREE, horizon=2, bid=100)
    assert seen == [waiting]
    wait_until(lambda: market.operator.status().pending == 0)


def test_a_call_has_a_limit_and_a_bar(open_market, capsys):
    buyer = open_market(max_batch_megabytes=1).buyer("depot", funds=100)
    with pytest.raises(LimitError, match="1 MB of series"):
        buyer.buy_many(dict.fromkeys(range(250), WORLD.labels), horizon=2, bid=1)
    assert buyer.orders().empty
    buyer.buy_many(THREE, horizon=2, bid=1, progress=True)
    assert "Buying 3 series" in (shown := capsys.readouterr().err)
    assert "100%" in shown
