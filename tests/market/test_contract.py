"""The path of an order through a real server, on each kind of database."""

import re
import stat
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from gainmarket import Buyer, Operator, RequestConflictError, Seller
from gainmarket_server import LocalMarket
from support.data import BLURRED_GAIN, make_world, rmse
from support.processes import Process


def test_a_purchase_improves_predictions_and_pays_the_sellers(open_market, database_url, world):
    market = open_market(database_url=database_url, fee="0.1")
    sellers = world.stock(market)
    buyer = market.buyer("depot", funds=1000)

    purchase = world.buy(buyer, bid=120)
    market.operator.settle()

    truth = world.truth[world.times]
    pd.testing.assert_index_equal(purchase.predictions.index, world.times)
    assert rmse(purchase.predictions, truth) < 2.2 < 2.8 < rmse(purchase.baseline, truth)
    assert purchase.gain == pytest.approx(BLURRED_GAIN, abs=0.05)
    assert buyer.price().low <= purchase.price <= buyer.price().high < 120
    assert purchase.note.startswith("The streams already cover all the predicted times.")
    assert 0 < purchase.payment <= purchase.price * Decimal(purchase.gain)
    assert buyer.balance() == 1000 - purchase.payment
    earned = {name: seller.balance() for name, seller in sellers.items()}
    assert earned["strong"] > earned["weak"] > purchase.payment / 10 > 10 * earned["idle"]
    audit = market.operator.audit()
    assert audit.ok
    assert audit.fees == (purchase.payment / 10).quantize(Decimal("1e-6"), "ROUND_DOWN")
    assert sum(earned.values()) + audit.fees == purchase.payment
    statement = sellers["strong"].statement().iloc[0]
    assert (statement.order_id, statement.earned) == (purchase.order_id, earned["strong"])
    assert statement.share == pytest.approx(float(statement.earned / audit.payouts), abs=1e-6)
    assert sellers["strong"].earnings().loc["strong"].tolist() == [1, earned["strong"], 0]


@pytest.mark.parametrize("division", ["weighted", "shapley", "robust"])
def test_payouts_sum_exactly_to_payments(open_market, world, division):
    market = open_market(division=division, fee="0.033333333")
    sellers = world.stock(market)
    sellers["twin"] = market.seller("twin")
    sellers["twin"].upload(world.streams.strong * -3 + 7)
    buyer = market.buyer("depot", funds=1000)
    paid = sum(world.buy(buyer, bid).payment for bid in (10.000001, 33.3, 77.777777, 99, 5000))
    market.operator.settle()

    status = market.operator.status()
    earned = sum(seller.balance() for seller in sellers.values())
    withheld = sum(sum(seller.statement().withheld) for seller in sellers.values())
    assert earned + status.fees + status.withheld == paid == status.revenue > 0
    assert withheld == status.withheld
    assert (withheld > 0) == (division == "robust")
    assert abs(sellers["twin"].balance() - sellers["strong"].balance()) <= Decimal("0.000005")
    assert market.operator.withdraw("@fees", status.fees) == 0
    assert market.operator.audit().ok


def test_no_bid_beats_the_true_value(market, world):
    world.stock(market)
    buyer = market.buyer("depot", funds=10_000)
    bids = [0, 9.99, *range(10, 111, 4), 100, 999, 10**9]
    for cap in (None, 15):
        purchases = {bid: world.buy(buyer, bid, max_spend=cap) for bid in bids}
        assert len({purchase.gain for purchase in purchases.values()}) > 3
        for value, truthful in purchases.items():
            best = max(value * other.gain - float(other.payment) for other in purchases.values())
            assert value * truthful.gain - float(truthful.payment) >= best - 1e-6
            assert truthful.payment <= min(value * truthful.gain, cap or np.inf)


@pytest.mark.parametrize(("factor", "bid"), [(-1, 50), (-1e6, 1000)])
def test_data_after_a_predictions_cutoff_changes_nothing_in_it(market, factor, bid):
    world = make_world(ahead=48)
    sellers = world.stock(market)
    buyer = market.buyer("depot", funds=1000)
    own = pd.DataFrame({"own": np.cos(np.arange(len(world.truth)))}, world.truth.index)

    def buy():
        return buyer.buy(world.labels, world.times[:24], bid=bid, features=own)

    before = buy()
    cutoff = world.times[11]
    for name, seller in sellers.items():
        seller.upload(world.streams.loc[world.streams.index > cutoff, name] * factor)
    own.loc[own.index > cutoff] = 1e6
    after = buy()

    if factor == -1:
        assert (after.gain, after.payment) == (before.gain, before.payment)
    else:
        # Wild values are gaps, and the steps that would read them gain nothing.
        assert 0 < after.gain < 0.6 * before.gain
    pd.testing.assert_series_equal(after.predictions[:cutoff], before.predictions[:cutoff])
    assert not np.allclose(after.predictions[13:], before.predictions[13:])


def test_a_stream_is_not_paid_for_what_it_will_know_only_too_late(market, world):
    # It equals the labels hour by hour, but has nothing yet for the hour to predict.
    market.seller("echo").upload(world.labels)
    purchase = market.buyer("depot", funds=100).buy(world.labels, world.times[:1], bid=100)
    assert (purchase.gain, purchase.payment) == (0, 0)


def test_the_buyers_own_features_and_streams_are_free(market, world):
    world.stock(market)
    market.seller("shop").upload(world.streams[["strong", "weak"]])
    by_features = world.buy(market.buyer("depot", funds=100), features=world.streams)
    by_streams = world.buy(market.buyer("shop", funds=100))
    for purchase in (by_features, by_streams):
        assert purchase.payment == 0
        assert rmse(purchase.baseline, world.truth[world.times]) < 1.3


@pytest.mark.parametrize(
    ("stock", "why"),
    [
        (lambda streams: None, "no seller has data"),
        (lambda streams: streams.iloc[:100], "stale"),
        (lambda streams: streams.iloc[-60:], "overlaps too little"),
        (lambda streams: streams * 0 + 5, "constant"),
        (lambda streams: streams.idle, "chance"),
    ],
)
def test_without_a_usable_stream_the_baseline_is_free_and_says_why(market, world, stock, why):
    if (data := stock(world.streams)) is not None:
        market.seller("shop").upload(data)
    buyer = market.buyer("depot", funds=100)
    purchase = world.buy(buyer)
    assert (purchase.gain, purchase.payment, buyer.balance()) == (0, 0, 100)
    pd.testing.assert_series_equal(purchase.predictions, purchase.baseline)
    assert why in purchase.note


def test_nan_is_a_gap(market, world):
    rng = np.random.default_rng(1)
    streams = world.streams.mask(rng.random(world.streams.shape) < 0.03)
    streams.iloc[100:200] = np.nan
    assert market.seller("shop").upload(streams).added == streams.count().sum()
    labels = world.labels.mask(rng.random(len(world.labels)) < 0.2)
    purchase = market.buyer("depot", funds=100).buy(labels, world.times, bid=100)
    assert purchase.gain > 0.7 * BLURRED_GAIN
    assert purchase.predictions.notna().all()


def test_a_request_id_gives_one_answer(open_market, database_url, world):
    market = open_market(database_url=database_url)
    seller, buyer, operator = market.seller("shop"), market.buyer("depot"), market.operator
    calls = [
        lambda x: operator.deposit("depot", 100 * x, request_id="d"),
        lambda x: operator.withdraw("depot", x / 10**6, request_id="w"),
        lambda x: operator.open_account(f"new {x}", request_id="o"),
        lambda x: operator.create_key("depot", ["buyer", "seller"][x - 1], request_id="k"),
        lambda x: seller.upload(world.streams * x, request_id="u"),
        lambda x: repr(world.buy(buyer, 50 * x, request_id="p")),
        lambda x: seller.withdraw_stream(["idle", "weak"][x - 1], request_id="s"),
    ]
    for call in calls:
        assert call(1) == call(1)
        with pytest.raises(RequestConflictError, match="request_id"):
            call(2)
    purchase = buyer.order(request_id="p")
    assert list(buyer.orders().index) == [purchase.order_id]
    assert buyer.balance() == Decimal("99.999999") - purchase.payment


def test_everything_survives_a_restart(tmp_path, database_url, world, monkeypatch):
    # So that three orders end the opening, and the price is the learner's.
    monkeypatch.setattr("gainmarket_server.market.buying.pricing.OPENING_BUYERS", 1.5)
    settings = {"database_url": database_url, "clock": lambda: 1e9}
    with LocalMarket(tmp_path, divide=False, **settings) as market:
        world.stock(market)
        buyer = market.buyer("depot", funds=5000)
        purchases = [world.buy(buyer, 700) for _ in range(3)]
        status, balance, api_key = market.operator.status(), buyer.balance(), buyer.api_key
        next_price = world.price_for(buyer, market.operator)
    assert status.pending == 3
    assert status.price > 300

    with LocalMarket(tmp_path, **settings) as market, Buyer(market.address, api_key) as buyer:
        assert buyer.balance() == market.buyer("depot").balance() == balance
        assert market.operator.status().price == status.price
        assert world.price_for(buyer, market.operator) == next_price
        again = buyer.order(purchases[0].order_id)
        assert again.predictions.to_dict() == purchases[0].predictions.to_dict()
        assert world.buy(buyer, 1000).gain == purchases[-1].gain
        market.operator.settle()
        audit = market.operator.audit()
        assert (audit.ok, audit.undivided, audit.payouts) == (True, 0, 5000 - buyer.balance())


def test_serve_needs_no_configuration_and_shows_the_key_once(tmp_path, world):
    with Process("serve", port=0, cwd=tmp_path) as server:
        assert re.fullmatch(r"127\.0\.0\.1:\d+", server.address)
        with Operator(server.address, server.operator_key) as operator:
            operator.open_account("shop")
            api_key = operator.create_key("shop", "seller").api_key
        assert server.stop() == 0
        server.start()
        assert "gm_operator" not in server.output + server.log
        with Seller(server.address, api_key) as seller:
            assert seller.upload(world.streams).added == world.streams.size

        folder = tmp_path / "gainmarket-data"
        for path in (folder, *folder.iterdir()):
            assert not stat.S_IMODE(path.stat().st_mode) & 0o077
        stored = b"".join(path.read_bytes() for path in folder.iterdir())
        assert b"shop" in stored
        assert api_key.encode() not in stored
        assert server.operator_key.encode() not in stored
