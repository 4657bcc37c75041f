"""A market behind PgBouncer and behind nginx, with the settings that the docs give."""

import asyncio
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from gainmarket import AsyncSeller, Buyer, LimitError, Operator, Seller, Tls, UnavailableError
from gainmarket_server.market import store
from gainmarket_server.settings import make_settings
from support.certificates import Authority
from support.data import BEYOND_ONE_STREAM
from support.proxies import nginx, pgbouncer
from support.soak import FAULTS, soak

pytestmark = pytest.mark.slow

TIMES = pd.date_range("2000", periods=2_000_000, freq="s")
LARGE = pd.Series(np.random.default_rng(0).random(len(TIMES)), TIMES)
NGINX_TIMEOUT_SECONDS = 60


@pytest.fixture
def pooled_url(stack, postgres):
    return postgres.via(stack.enter_context(pgbouncer(postgres)), postgres.new_database())


def test_a_market_trades_and_is_backed_up_through_pgbouncer(
    open_market, pooled_url, world, tmp_path
):
    market = open_market(database_url=pooled_url)
    sellers = world.stock(market)
    buyer = market.buyer("depot")
    with (
        Operator(market.address, market.operator.api_key, retry_seconds=0) as hasty,
        ThreadPoolExecutor(8) as pool,
    ):
        balances = list(pool.map(lambda _: hasty.deposit("depot", 100), range(100)))
        paid = sum(pool.map(lambda _: world.buy(buyer).payment, range(16)))
    assert sorted(balances) == list(range(100, 10_001, 100))
    market.operator.settle()
    assert sum(seller.balance() for seller in sellers.values()) == paid > 0
    audit = store.back_up(make_settings(database_url=pooled_url), tmp_path / "backup.db")
    assert (audit.problems, audit.payouts) == ([], paid * 10**6)


def test_faults_lose_nothing_through_pgbouncer(pooled_url, tmp_path):
    figures = soak(tmp_path, pooled_url, 2 * FAULTS, database_timeout_seconds=2)
    assert min(figures["chunks"], figures["orders"], figures["deposits"]) >= 2 * len(FAULTS)


class Gateway:
    """Two replicas, behind nginx as documented and behind nginx with its defaults."""

    def __init__(self, stack, open_market, folder):
        authority = Authority(folder, "authority")
        files = authority.issue("server")
        self.tls = Tls(authority.certificate)
        settings = {"database_timeout_seconds": 60, "max_upload_values": len(LARGE)}
        self.market, self.other = (open_market(folder, **settings) for _ in range(2))
        replicas = [self.market.address, self.other.address]
        self.documented = stack.enter_context(nginx(replicas, *files))
        self.default = stack.enter_context(nginx(replicas, *files, with_defaults=True))
        self._stack = stack

    def client(self, kind, address, name):
        api_key = getattr(self.market, kind.__name__.lower())(name).api_key
        return self._stack.enter_context(kind(address, api_key, tls=self.tls, retry_seconds=0))


@pytest.fixture
def gateway(stack, open_market, tmp_path):
    return Gateway(stack, open_market, tmp_path)


def test_large_uploads_feeds_and_refusals_pass_nginx(gateway):
    with pytest.raises(LimitError, match=r"A proxy .* client_max_body_size"):
        gateway.client(Seller, gateway.default, "shop").upload(LARGE)

    seller = gateway.client(Seller, gateway.documented, "shop")
    assert seller.upload(LARGE).added == len(LARGE)
    with seller.feed() as feed:
        assert [feed.send(LARGE[:200_000]).unchanged for _ in range(3)] == [200_000] * 3

    too_much = pd.concat({"a": LARGE, "b": LARGE}, axis=1)

    async def upload_too_much():
        async with AsyncSeller(seller.address, seller.api_key, tls=gateway.tls) as same:
            await same.upload(too_much)

    for act in (lambda: seller.upload(too_much), lambda: asyncio.run(upload_too_much())):
        with pytest.raises(LimitError, match="at most 2,000,000 values"):
            act()


def test_nginx_passes_over_a_stopped_replica_and_says_when_none_is_left(gateway):
    gateway.market.buyer("depot", funds=7)
    buyer = gateway.client(Buyer, gateway.documented, "depot")
    gateway.market.close()
    assert [buyer.balance() for _ in range(4)] == [7] * 4
    gateway.other.close()
    with pytest.raises(UnavailableError, match="a proxy answers there, but no server behind it"):
        buyer.balance()


def test_a_long_silent_purchase_passes_nginx(gateway, world, tmp_path):
    world.stock(gateway.market)
    gateway.market.buyer("depot", funds=1000)
    cut_off, patient = (
        gateway.client(Buyer, address, "depot") for address in (gateway.default, gateway.documented)
    )
    with closing(sqlite3.connect(tmp_path / "market.db")) as obstacle, ThreadPoolExecutor() as pool:
        obstacle.execute("BEGIN IMMEDIATE")
        failing, buying = (pool.submit(world.buy, buyer) for buyer in (cut_off, patient))
        time.sleep(NGINX_TIMEOUT_SECONDS + 5)
        obstacle.rollback()
        with pytest.raises(UnavailableError, match=r"a proxy .* grpc_read_timeout"):
            failing.result()
        assert buying.result().gain > BEYOND_ONE_STREAM
