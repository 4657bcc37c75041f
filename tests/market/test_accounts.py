"""Accounts are renamed, suspended and closed, and the books stay whole."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal
from typing import ClassVar

import pytest
import sqlalchemy as sa
from sklearn.linear_model import Ridge

from gainmarket import (
    AuthenticationError,
    InvalidInputError,
    NotFoundError,
    RequestConflictError,
    Witnessed,
)
from gainmarket_server.market import lifecycle
from gainmarket_server.market.selling.batch import Batch
from gainmarket_server.storage import accounts, schema, streams
from gainmarket_server.storage.database import Database
from support.data import make_world
from support.live import METER, Clock, Live
from support.processes import wait_until

WORLD = make_world(200)


class Interrupted(Ridge):
    """Does what is in `actions` in the middle of an order."""

    actions: ClassVar[list] = []

    def fit(self, features, labels):
        while self.actions:
            self.actions.pop()()
        return super().fit(features, labels)


def assert_books_whole(operator):
    operator.settle()
    audit = operator.audit()
    accounts = operator.accounts()
    assert (audit.problems, audit.undivided) == ((), 0)
    assert accounts.balance.sum() + accounts.held.sum() + audit.fees == audit.cash


def stored_values(market):
    with market._server.market.database.read() as connection:
        tables = (schema.blocks, schema.revisions, schema.subscription_blocks)
        return sum(len(row.data) // 8 for t in tables for row in connection.execute(t.select()))


def test_a_renamed_account_keeps_everything_and_its_old_name_nothing(open_market, database_url):
    market = open_market(database_url=database_url)
    operator = market.operator
    shop = market.seller("shop")
    shop.upload(WORLD.streams[["strong", "weak"]])
    rival = market.buyer("rival", funds=500)
    fund = market.buyer("fund", funds=500)
    shop.set_terms("strong", never=["rival"])
    shop.set_terms("weak", only=["fund"])
    before = WORLD.buy(fund)

    for old, new in [("rival", "friend"), ("fund", "rival"), ("shop", "store")]:
        operator.rename_account(old, new, request_id=f"rename {old}")
    newcomer = market.buyer("fund", funds=300)
    # The name now belongs to another account, which a repeat must leave alone.
    operator.rename_account("fund", "rival", request_id="rename fund")

    assert shop.terms()[["only", "never"]].to_dict("index") == {
        "strong": {"only": (), "never": ("friend",)},
        "weak": {"only": ("rival",), "never": ()},
    }
    assert (newcomer.balance(), len(newcomer.orders())) == (300, 0)
    assert WORLD.buy(rival).gain == 0
    assert WORLD.buy(fund).predictions.equals(before.predictions)
    assert 0 < WORLD.buy(newcomer).gain < before.gain
    assert operator.sales().account.tolist() == ["rival", "friend", "rival", "fund"]
    assert_books_whole(operator)
    assert operator.accounts().earned["store"] == shop.balance() == operator.status().revenue
    assert market.seller("shop").streams().empty


def test_a_subscription_follows_its_witness_and_not_the_name(market):
    live = Live(market)
    live.witness()
    with live.buyer.subscribe(METER, horizon=1, bid=120) as forecasts:
        next(forecasts)
        market.operator.rename_account("grid", "meters")
        impostor = market.seller("grid")
        market.operator.set_witness("grid")
        impostor.upload(live.world.truth + 1000)
        impostor.grant("demand", "depot")
        live.tick()
        bought = live.buyer.buy(Witnessed("meters", "demand"), horizon=1, bid=120)
        assert next(forecasts).predictions.item() == pytest.approx(bought.predictions.item(), abs=1)


def test_a_rename_that_waits_for_an_upload_holds_up_no_money(open_market, postgres):
    url = postgres.new_database()
    operator = open_market(database_url=url).operator
    operator.open_account("shop")
    with pytest.raises(InvalidInputError, match="Another account has the name"):
        operator.rename_account("shop", operator.open_account("taken").name)
    with closing(Database(url)) as database, ThreadPoolExecutor(1) as pool:
        with database.read() as connection:
            account_id = accounts.find(connection, "shop").id
        with database.write(account_id) as upload:
            streams.add(upload, account_id, "door")
            renaming = pool.submit(operator.rename_account, "shop", "store")
            wait_until(lambda: upload.scalar(sa.text("SELECT NOT bool_and(granted) FROM pg_locks")))
            assert operator.deposit("shop", 5) == 5
        renaming.result()
    assert operator.accounts().balance.to_dict() == {"store": 5, "taken": 0}


def test_a_suspension_holds_on_every_replica_and_is_undone_whole(open_market, database_url):
    one = open_market(database_url=database_url, divide=False)
    operator = one.operator
    sellers = WORLD.stock(one)
    buyer = one.buyer("depot", funds=1000)
    before = WORLD.buy(buyer)
    with sellers["weak"].feed() as feed:
        feed.send(WORLD.streams.weak[-1:])
        operator.suspend_account("weak")
        other = open_market(database_url=database_url)
        for call in (sellers["weak"].balance, lambda: feed.send(WORLD.streams.weak[-1:])):
            with pytest.raises(AuthenticationError, match="suspended"):
                call()

    # The order from before the suspension still pays it.
    operator.settle()
    earned = operator.accounts().balance["weak"]
    assert earned > before.payment / 10
    assert (operator.status().streams, operator.status().accounts) == (2, 4)
    without = WORLD.buy(buyer)
    assert 0 < without.gain < before.gain
    operator.settle()
    assert operator.deposit("weak", 1) == earned + 1
    assert operator.withdraw("weak", earned) == 1
    assert operator.open_account("weak").state == "suspended"

    other.operator.resume_account("weak")
    assert sellers["weak"].balance() == 1
    assert WORLD.buy(buyer).predictions.equals(before.predictions)
    other.operator.suspend_account("depot")
    with pytest.raises(AuthenticationError, match="suspended"):
        WORLD.buy(buyer)
    assert_books_whole(operator)


@pytest.mark.parametrize("call", ["buy", "buy_many", "subscribe"])
def test_an_order_in_progress_holds_no_money_and_is_not_charged_after_a_suspension(
    open_market, call
):
    market = open_market(models={"interrupted": Interrupted()})
    operator = market.operator
    market.seller("shop").upload(WORLD.streams.strong)
    buyer = market.buyer("depot", funds=1000)
    balances = []

    def suspend():
        balances.append(buyer.balance())
        operator.suspend_account("depot")

    Interrupted.actions.append(suspend)
    labels = WORLD.labels.to_frame() if call == "buy_many" else WORLD.labels
    with pytest.raises(AuthenticationError, match="suspended"):
        getattr(buyer, call)(labels, horizon=1, bid=100, model="interrupted")
    operator.resume_account("depot")
    assert (buyer.balance(), len(buyer.orders()), len(buyer.subscriptions())) == (1000, 0, 0)
    assert balances == [1000]
    assert_books_whole(operator)


def test_a_forecast_that_a_suspension_cuts_short_comes_once_it_is_over(open_market):
    market = open_market(models={"interrupted": Interrupted()})
    buyer = market.buyer("depot", funds=1000)
    with buyer.subscribe(WORLD.labels[:-1], horizon=1, bid=100, model="interrupted") as forecasts:
        next(forecasts)
        Interrupted.actions.append(lambda: market.operator.suspend_account("depot"))
        forecasts.send(WORLD.labels[-1:])
        with pytest.raises(AuthenticationError, match="suspended"):
            next(forecasts)
        assert len(market.operator.sales()) == 1
        market.operator.resume_account("depot")
        assert buyer.subscriptions().state.item() == "active"
        assert next(forecasts).predictions.index[0] == WORLD.times[0]


def test_an_upload_in_progress_stores_nothing_in_a_closed_account(market, monkeypatch):
    seller = market.seller("shop")
    add = Batch.add

    def close_midway(self, *arguments):
        market.operator.close_account("shop")
        return add(self, *arguments)

    monkeypatch.setattr(Batch, "add", close_midway)
    with pytest.raises(AuthenticationError, match="closed"):
        seller.upload(WORLD.streams.strong)
    assert stored_values(market) == 0


def test_a_subscription_waits_out_a_suspension_and_pays_for_no_missed_forecast(market):
    live = Live(market)
    live.witness()
    operator = market.operator
    with live.buyer.subscribe(METER, horizon=1, bid=120) as forecasts:
        next(forecasts)
        assert forecasts.poll(0.01) is None
        operator.suspend_account("depot")
        with pytest.raises(AuthenticationError, match="suspended"):
            next(forecasts)
        for _ in range(3):
            live.tick()
        market._server.market.subscriptions.poll()
        operator.resume_account("depot")
        assert next(forecasts).predictions.index[0] == live.world.truth.index[live.now]
        assert len(operator.sales()) == 2

        operator.suspend_account("grid")
        assert live.buyer.grants().empty
        with pytest.raises(NotFoundError, match="paused"):
            next(forecasts)
        operator.resume_account("grid")
        live.tick()
        assert next(forecasts).gain > 0

        operator.suspend_account("weak")
        live.sellers.pop("weak")
        live.tick()
        last = next(forecasts)
    operator.resume_account("weak")
    assert_books_whole(operator)
    assert last.payment > 0
    assert last.order_id not in set(market.seller("weak").statement().order_id)


def test_closing_pays_out_erases_and_leaves_late_money_to_withdraw(
    open_market, database_url, monkeypatch
):
    monkeypatch.setattr(lifecycle, "_STREAMS_AN_ERASURE", 2)
    market = open_market(database_url=database_url, divide=False, fee="0.1")
    operator = market.operator
    shop = market.seller("shop")
    shop.upload(WORLD.streams)
    buyer = market.buyer("depot", funds=1000)
    purchase = WORLD.buy(buyer)
    operator.deposit("shop", "7.5")

    with pytest.raises(InvalidInputError, match=r"balance of 7\.5\. Withdraw"):
        operator.close_account("shop")
    assert len(shop.streams()) == 3
    for _ in range(2):
        assert operator.close_account("shop", withdraw=True, request_id="bye") == Decimal("7.5")
    with pytest.raises(AuthenticationError, match="closed"):
        shop.balance()
    assert operator.keys("shop").revoked.all()
    assert (stored_values(market), operator.status().streams) == (0, 0)
    assert (WORLD.buy(buyer).gain, operator.status().accounts) == (0, 1)

    open_market(database_url=database_url)
    assert_books_whole(operator)
    owed = purchase.payment - operator.status().fees
    assert operator.accounts().loc["shop", ["state", "balance"]].tolist() == ["closed", owed]
    assert operator.withdraw("shop", owed) == 0
    operator.rename_account("shop", "shop (closed)")
    assert market.seller("shop").earnings().empty
    assert_books_whole(operator)


def test_a_closed_buyer_is_still_billed_on_outcomes_and_opens_no_stream_to_others(open_market):
    clock = Clock()
    market = open_market(clock=clock)
    operator = market.operator
    live = Live(market)
    live.witness()
    for seller in live.sellers.values():
        seller.set_terms(only=["depot"])
    live.buyer.subscribe(METER, horizon=1, bid=120, pay_on_outcomes="1D").close()
    held = operator.accounts().held["depot"]
    assert operator.close_account("depot", withdraw=True) == 10_000 - held < 10_000

    assert live.grid.grants().empty
    with pytest.raises(InvalidInputError, match="closed"):
        live.grid.grant("demand", "depot")
    assert market.buyer("other", funds=200).buy(live.labels, horizon=1, bid=120).gain == 0
    live.tick()
    assert_books_whole(operator)
    (payment,) = operator.sales().query("account == 'depot'").payment
    assert operator.accounts().loc["depot", ["balance", "held"]].tolist() == [held - payment, 0]


def test_what_cannot_be_done_says_why_and_changes_nothing(market):
    operator = market.operator
    for name in ("shop", "gone"):
        operator.open_account(name)
    operator.close_account("gone", request_id="used")
    before = operator.accounts()
    changes = (operator.suspend_account, operator.resume_account, operator.close_account)
    refusals = [
        *((change, ["@fees"], "market's own") for change in changes),
        *((change, ["gone"], "closed, which is final") for change in changes[:2]),
        (operator.rename_account, ["@operator", "boss"], "market's own"),
        (operator.rename_account, ["shop", "@fees"], "new_name: Names with a leading @"),
        (operator.rename_account, ["shop", ""], "new_name: "),
        (operator.rename_account, ["shop", "gone"], "Another account has the name"),
        (operator.open_account, ["gone"], "rename that account"),
        (operator.deposit, ["gone", 1], "closed"),
        (operator.create_key, ["gone", "buyer"], "closed"),
        (operator.set_witness, ["gone"], "closed"),
    ]
    for call, arguments, message in refusals:
        with pytest.raises(InvalidInputError, match=message):
            call(*arguments)
    for change in changes:
        with pytest.raises(NotFoundError):
            change("nobody")
        with pytest.raises(RequestConflictError):
            change("shop", request_id="used")
    operator.rename_account("shop", "shop")
    operator.resume_account("shop")
    assert operator.close_account("gone") == 0
    assert operator.accounts().equals(before)
