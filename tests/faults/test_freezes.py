"""A process or a database that stops without closing its connections holds up no one for long."""

import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psycopg
import pytest
import sqlalchemy as sa

from gainmarket import Operator, UnavailableError
from gainmarket_server.storage.database import Database
from support import wire
from support.processes import wait_until
from support.relay import Relay

TIMEOUT = 0.5


@pytest.fixture
def url(postgres):
    return postgres.as_ordinary_owner(postgres.new_database())


@pytest.fixture
def relay(stack, postgres):
    return stack.enter_context(Relay(postgres.address))


@pytest.fixture
def peers(stack, postgres, url, relay):
    """Two processes' databases. The first freezes when the relay stalls."""
    urls = (postgres.via(relay.address, url), url)
    return [stack.enter_context(closing(Database(each, timeout_seconds=TIMEOUT))) for each in urls]


def lock_waits(url):
    query = "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database()"
    with psycopg.connect(url) as connection:
        return connection.execute(f"{query} AND wait_event_type = 'Lock'").fetchone()[0]


def test_others_trade_while_a_replica_is_frozen_amid_a_deposit(serve, open_market, url, world):
    frozen = serve(database_url=url, database_timeout_seconds=2)
    other = open_market(database_url=url, database_timeout_seconds=2)
    buyer = other.buyer("depot")
    with ThreadPoolExecutor(40) as pool, psycopg.connect(url) as obstacle:
        # It keeps the first deposit inside its transaction, with the rest queued behind.
        obstacle.execute("SELECT * FROM books FOR UPDATE")
        caught = [pool.submit(frozen.operator.deposit, "depot", 1) for _ in range(8)]
        wait_until(lambda: lock_waits(url) >= 2)
        with frozen.server.frozen():
            obstacle.rollback()
            # More than there are connections.
            deposits = [pool.submit(other.operator.deposit, "depot", 10) for _ in range(30)]
            wait_until(lambda: lock_waits(url))
            assert buyer.balance() == 1000
            assert max(deposit.result(30) for deposit in deposits) == 1300
            payment = world.buy(buyer).payment
        assert max(deposit.result(30) for deposit in caught) == 1308 - payment
    frozen.assert_sound()


@pytest.mark.parametrize("size", [0, 4 << 20], ids=["between statements", "amid a statement"])
def test_a_frozen_writer_loses_its_lock_and_commits_nothing(peers, relay, size):
    frozen, other = peers
    insert = sa.text("INSERT INTO learners VALUES (:name, :state)")

    def write_and_freeze():
        with frozen.write() as connection:
            relay.stall_when = lambda sent, start=relay.sent: sent > start + size // 2
            connection.execute(insert, {"name": "frozen", "state": bytes(size)})

    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write_and_freeze)
        wait_until(lambda: relay.is_stalled)
        try:
            with other.write() as connection:
                connection.execute(insert, {"name": "other", "state": b""})
        finally:
            relay.resume()
        with pytest.raises(UnavailableError, match="not answering"):
            writing.result()
    with frozen.read() as connection:
        assert connection.scalars(sa.text("SELECT signature FROM learners")).all() == ["other"]


def test_a_slow_writer_keeps_its_lock(peers):
    slow, other = peers

    def count():
        with other.write() as connection:
            return connection.scalar(sa.text("SELECT count(*) FROM learners"))

    with ThreadPoolExecutor(1) as pool:
        with slow.write() as connection:
            counting = pool.submit(count)
            connection.execute(sa.select(sa.func.pg_sleep(2 * TIMEOUT)))
            connection.execute(sa.text("INSERT INTO learners VALUES ('slow', '')"))
        assert counting.result() == 1


def test_a_claim_outlasts_a_long_job_but_not_a_freeze(peers, relay):
    frozen, other = peers

    def is_free():
        with other.claim(7) as claimed:
            return claimed

    with frozen.claim(7) as claimed:
        time.sleep(2 * TIMEOUT)
        assert (claimed, is_free()) == (True, False)
        relay.stall()
        try:
            wait_until(is_free)
        finally:
            relay.resume()


def test_a_frozen_database_fails_calls_and_the_health_check(open_market, postgres, url, relay):
    database_url = postgres.via(relay.address, url)
    market = open_market(database_url=database_url, database_timeout_seconds=1)
    market.buyer("depot", funds=7)
    with Operator(market.address, market.operator.api_key, retry_seconds=0) as hasty:
        relay.stall()
        try:
            with pytest.raises(UnavailableError, match="database is not answering"):
                hasty.deposit("depot", 1)
            wait_until(lambda: not wire.is_serving(market.address))
        finally:
            relay.resume()
    wait_until(lambda: wire.is_serving(market.address))
    assert market.operator.deposit("depot", 1) == 8


def test_a_lock_that_never_comes_fails_the_call_and_does_not_delay_a_stop(
    serve, open_market, tmp_path
):
    url = f"sqlite:///{tmp_path / 'market.db'}"
    patient = serve(database_url=url, drain_seconds=0)
    brief = open_market(database_url=url, database_timeout_seconds=0.1)
    with (
        closing(sqlite3.connect(tmp_path / "market.db")) as frozen,
        Operator(brief.address, brief.operator.api_key, retry_seconds=0) as hasty,
        Operator(patient.address, brief.operator.api_key, retry_seconds=0) as waiter,
        ThreadPoolExecutor(1) as pool,
    ):
        frozen.execute("BEGIN IMMEDIATE")
        waiting = pool.submit(waiter.deposit, "depot", 1)
        with pytest.raises(UnavailableError, match="locked by another write"):
            hasty.deposit("depot", 1)
        assert patient.server.stop(signal.SIGTERM) == 0
        with pytest.raises(UnavailableError):
            waiting.result()
    assert brief.operator.deposit("depot", 1) == 1001
