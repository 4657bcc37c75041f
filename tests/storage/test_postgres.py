"""A market works, or says why not, however its PostgreSQL database was set up."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest

from gainmarket import InvalidInputError, Operator, UnavailableError
from gainmarket_server import LocalMarket
from gainmarket_server.market import store
from gainmarket_server.settings import make_settings
from gainmarket_server.storage.database import Database
from gainmarket_server.storage.postgres import Postgres
from support import wire
from support.processes import wait_until

NAME = "Māngere 東京"


@pytest.mark.parametrize("isolation", ["repeatable read", "serializable"])
def test_concurrent_deposits_under_any_default_isolation(open_market, postgres, isolation):
    url = postgres.new_database(default_transaction_isolation=isolation)
    market = open_market(database_url=url)
    market.operator.open_account("depot")
    with (
        Operator(market.address, market.operator.api_key, retry_seconds=0) as hasty,
        ThreadPoolExecutor(8) as pool,
    ):
        balances = list(pool.map(lambda _: hasty.deposit("depot", 1), range(40)))
    assert sorted(balances) == list(range(1, 41))


@pytest.mark.parametrize(("default", "used"), [("off", "on"), ("remote_apply", "remote_apply")])
def test_a_commit_waits_for_the_disk(postgres, default, used):
    url = postgres.new_database(synchronous_commit=default)
    with closing(Database(url)) as database, database.write() as connection:
        assert connection.exec_driver_sql("SHOW synchronous_commit").scalar() == used


@pytest.mark.parametrize(
    "setup",
    [
        {"encoding": "SQL_ASCII"},
        {"client_encoding": "LATIN1", "extra_float_digits": -3, "bytea_output": "escape"},
    ],
    ids=["SQL_ASCII", "unusual output"],
)
def test_names_and_numbers_come_back_whole(open_market, postgres, world, setup):
    market = open_market(database_url=postgres.new_database(**setup))
    seller = market.seller(NAME)
    seller.upload(world.streams.strong.rename(NAME), request_id=NAME)
    buyer = market.buyer("depot", funds=100)
    purchase = world.buy(buyer)
    market.operator.settle()
    assert seller.earnings().earned.to_dict() == {NAME: purchase.payment}
    stored = buyer.order(purchase.order_id)
    assert stored.gain == purchase.gain
    assert stored.predictions.to_dict() == purchase.predictions.to_dict()


def test_a_new_market_is_refused_an_encoding_that_lacks_characters(postgres):
    url = postgres.new_database("LATIN1")
    with pytest.raises(InvalidInputError, match=r"encoding LATIN1.*createdb --encoding UTF8"):
        LocalMarket(database_url=url)
    with psycopg.connect(url) as connection:
        assert not connection.execute("SELECT * FROM pg_stat_user_tables").fetchall()


def test_a_market_already_in_such_an_encoding_opens_and_moves(open_market, postgres, monkeypatch):
    url = postgres.new_database("LATIN1")
    with monkeypatch.context() as as_released:
        as_released.setattr(Postgres, "check_suitable", lambda *_, **__: None)
        Database(url).close()
    with LocalMarket(database_url=url) as market:
        market.buyer("café", funds=7)
        with pytest.raises(InvalidInputError, match="move the market to a UTF8 database"):
            market.operator.open_account(NAME)

    target = postgres.new_database()
    store.move(make_settings(database_url=url), target)
    moved = open_market(database_url=target)
    assert (moved.buyer("café").balance(), moved.buyer(NAME).balance()) == (7, 0)


def test_a_read_only_database_is_unhealthy_but_can_be_backed_up(open_market, postgres, tmp_path):
    url = postgres.new_database()
    market = open_market(database_url=url)
    buyer = market.buyer("depot", funds=7)
    postgres.set_defaults(url, default_transaction_read_only="on")
    postgres.end_sessions(url)
    wait_until(lambda: not wire.is_serving(market.address))
    with (
        Operator(market.address, market.operator.api_key, retry_seconds=0.3) as operator,
        pytest.raises(UnavailableError, match="database is read-only"),
    ):
        operator.deposit("depot", 1)
    assert not wire.is_serving(market.address)
    assert buyer.balance() == 7
    assert store.back_up(make_settings(database_url=url), tmp_path / "backup.db").cash == 7_000_000

    postgres.set_defaults(url, default_transaction_read_only="off")
    wait_until(lambda: wire.is_serving(market.address))
    assert market.operator.deposit("depot", 1) == 8


def test_the_urls_own_connection_options_win(postgres):
    url = f"{postgres.new_database()}?keepalives_idle=77"
    with closing(Database(url)) as database, database.read() as connection:
        options = connection.connection.driver_connection.info.get_parameters()
    assert (options["keepalives_idle"], options["tcp_user_timeout"]) == ("77", "15000")
