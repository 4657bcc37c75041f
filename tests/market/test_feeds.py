"""Commits that share a transaction must end as they would have alone."""

import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from gainmarket import (
    AsyncSeller,
    AuthenticationError,
    DeadlineError,
    LimitError,
    Receipt,
    RequestConflictError,
    Seller,
)
from gainmarket_server.market.selling import ingest
from gainmarket_server.rpc.seller import SellerServicer
from gainmarket_server.storage import accounts, schema, streams
from gainmarket_server.storage.database import Database
from support.live import Clock
from support.processes import wait_until

HOURS = pd.date_range("2024", periods=1000, freq="h")


def rows(start, count=1, name="door", value=1.0):
    return pd.Series(value, HOURS[start : start + count], name=name)


class Gate:
    """Keeps one group running until some calls have queued behind it, so that they share the next.

    Attributes:
        stored: For each commit of the latest group, whether the group stored it.
        statements: How many that group ran.
    """

    def __init__(self, market):
        self._groups = market._server.market.ingest._groups
        self._store = self._groups._run
        self._groups._run = self._run
        self._open = threading.Event()
        self._open.set()
        self._plug = market.seller("plug")
        self._thread = None
        self.statements = 0
        engine = market._server.market.database._backend.engine
        sa.event.listen(engine, "before_cursor_execute", self._count)

    def together(self, *calls):
        """Each one's result, or the type of its error. They queue in this order."""
        self._open.clear()
        with ThreadPoolExecutor(len(calls) + 1) as pool:
            futures = []
            for call in (partial(self._plug.upload, rows(0)), *calls):
                futures.append(pool.submit(call))
                wait_until(lambda: len(self._groups._queue) == len(futures))
            self._open.set()
        return [type(f.exception()) if f.exception() else f.result() for f in futures[1:]]

    def _run(self, group):
        self._open.wait(30)
        self._thread, self.statements = threading.current_thread(), 0
        answers = self._store(group)
        self._thread, self.stored = None, [answer is not None for answer in answers]
        return answers

    def _count(self, *_):
        self.statements += threading.current_thread() is self._thread


def test_a_bad_or_repeated_commit_harms_no_other_in_its_group(open_market, database_url):
    market = open_market(database_url=database_url, max_stored_values=12, max_streams=2)
    gate = Gate(market)
    names = ("good", "again", "twice", "full", "many", "revoked", "suspended")
    good, again, twice, full, many, revoked, suspended = sellers = list(map(market.seller, names))
    for seller in sellers:
        seller.upload(rows(0, 10), request_id="first")
    with revoked.feed() as unkeyed, suspended.feed() as stopped:
        unkeyed.send(rows(0))
        stopped.send(rows(0))
        market.operator.revoke_key(market.operator.keys("revoked").index[0])
        market.operator.suspend_account("suspended")
        one = Receipt(added=1)
        cases = [
            (partial(again.upload, rows(0, 10), request_id="first"), Receipt(added=10), False),
            (partial(again.upload, rows(10), request_id="first"), RequestConflictError, False),
            (partial(good.upload, rows(10), request_id="shared"), one, True),
            (partial(twice.upload, rows(10), request_id="shared"), one, True),
            (partial(twice.upload, rows(10), request_id="shared"), one, False),
            (
                partial(twice.upload, rows(0, name="x"), request_id="shared"),
                RequestConflictError,
                False,
            ),
            (partial(good.upload, rows(10)), Receipt(unchanged=1), False),
            (partial(full.upload, rows(10, 2)), Receipt(added=2), True),
            (partial(full.upload, rows(0, name="x")), LimitError, False),
            (partial(full.upload, rows(0, 3)), Receipt(unchanged=3), False),
            (partial(many.upload, rows(0, name="x")), one, True),
            (partial(many.upload, rows(0, name="y")), LimitError, False),
            (partial(unkeyed.send, rows(10)), AuthenticationError, False),
            (partial(stopped.send, rows(10)), AuthenticationError, False),
        ]
        calls, outcomes, stored = map(list, zip(*cases, strict=True))
        assert gate.together(*calls) == outcomes
    assert gate.stored == stored
    sizes = [seller.streams().rows.to_dict() for seller in sellers[:5]]
    assert sizes == [{"door": n} for n in (11, 10, 11, 12)] + [{"door": 10, "x": 1}]
    # What it has withdrawn counts no more.
    full.withdraw_stream("door")
    assert full.upload(rows(0, 12, name="x")).added == 12


@pytest.mark.filterwarnings("ignore:This upload replaced")
def test_a_group_leaves_the_store_as_lone_commits_would(open_market, database_url, monkeypatch):
    monkeypatch.setattr(streams, "_OPEN_BLOCK_ROWS", 8)
    rng, clock = np.random.default_rng(0), Clock()
    grouped = open_market(database_url=database_url, clock=clock)
    alone = open_market(clock=clock)
    gate = Gate(grouped)
    alone.seller("plug").upload(rows(0))
    grouped.seller("plug").upload(rows(0))
    pairs = [(grouped.seller(name), alone.seller(name)) for name in "abc"]
    ends, kinds = [0, 0, 0], set()
    for turn in range(12):
        clock.add("1h")
        tables = []
        for number, end in enumerate(ends):
            # Mostly the next rows, and sometimes after a gap or over stored ones.
            start = max(0, end + rng.choice([0, 0, 0, 2, -3]))
            count = rng.choice([1, 1, 5, 40])
            tables.append(rows(start, count, value=2**turn * rng.normal(size=count)))
            ends[number] = max(end, start + count)
        uploads = [
            partial(pair[0].upload, t, request_id=turn)
            for pair, t in zip(pairs, tables, strict=True)
        ]
        receipts = gate.together(*uploads)
        kinds |= set(zip(gate.stored, (bool(r.corrected) for r in receipts), strict=True))
        with monkeypatch.context() as patch:
            patch.setattr(ingest, "_MOST_GROUPED_VALUES", -1)
            assert receipts == [
                pair[1].upload(t, request_id=turn) for pair, t in zip(pairs, tables, strict=True)
            ]

    # Appends and corrections of an open block were grouped, and older corrections were not.
    assert kinds == {(True, False), (True, True), (False, True)}

    def content(market, table):
        with market._server.market.database.read() as connection:
            return connection.execute(table.select().order_by(*table.primary_key)).all()

    for name in ("streams", "usage", "blocks", "arrivals", "revisions", "blur_scales"):
        table = getattr(schema, name)
        assert content(grouped, table) == content(alone, table) != []


def test_many_appends_take_no_more_statements_than_one(open_market, database_url):
    market = open_market(database_url=database_url)
    gate, rng = Gate(market), np.random.default_rng(0)
    sellers = [market.seller(str(number)) for number in range(8)]
    for seller in sellers:
        # Of a size at which no summary is due.
        seller.upload(rows(0, 260, value=rng.normal(size=260)))
    gate.together(partial(sellers[0].upload, rows(260)))
    for_one = gate.statements
    receipts = gate.together(*(partial(seller.upload, rows(261)) for seller in sellers))
    assert (receipts, gate.stored) == ([Receipt(added=1)] * 8, [True] * 8)
    assert gate.statements == for_one


def test_a_locked_account_holds_up_no_other(open_market, postgres):
    url = postgres.new_database()
    market = open_market(database_url=url)
    gate, busy, free = Gate(market), market.seller("busy"), market.seller("free")
    with closing(Database(url)) as replica, ThreadPoolExecutor(1) as pool:
        with replica.read() as connection:
            account = accounts.find(connection, "busy")
        with replica.write(account.id):
            both = pool.submit(gate.together, *(partial(s.upload, rows(0)) for s in (busy, free)))
            wait_until(lambda: len(free.streams()))
            assert busy.streams().empty
        assert (both.result(), gate.stored) == ([Receipt(added=1)] * 2, [False, True])


def test_a_commit_that_the_database_refuses_fails_alone(open_market, postgres):
    url = postgres.new_database()
    market = open_market(database_url=url)
    gate, seller = Gate(market), market.seller("shop")
    with market._server.market.database.write() as connection:
        connection.exec_driver_sql("ALTER TABLE requests ADD CHECK (request_id <> 'refused')")
    bad = partial(seller.upload, rows(0, name="bad"), request_id="refused")
    outcomes = gate.together(bad, partial(seller.upload, rows(0)))
    assert outcomes == [RequestConflictError, Receipt(added=1)]
    assert list(seller.streams().index) == ["door"]


def test_replicas_that_write_the_same_streams_lose_nothing(open_market, postgres):
    url = postgres.new_database()
    replicas = [open_market(database_url=url) for _ in range(2)]
    sellers = [replicas[0].seller(name) for name in "abc"]

    def send(address, seller, first):
        with Seller(address, seller.api_key, timeout=30).feed() as feed:
            return sum(feed.send(rows(hour)).added for hour in range(first, 30, 2))

    with ThreadPoolExecutor(6) as pool:
        sent = [pool.submit(send, replicas[n].address, s, n) for n in (0, 1) for s in sellers]
    assert [future.result() for future in sent] == [15] * 6
    assert [seller.upload(rows(0, 30)) for seller in sellers] == [Receipt(unchanged=30)] * 3
    with replicas[0]._server.market.database.read() as connection:
        assert streams.usage(connection) == (3, 90)


def test_the_default_limits_let_one_seller_open_200_feeds(market):
    seller = market.seller("shop")

    async def main():
        feeds = [AsyncSeller(market.address, seller.api_key, timeout=30).feed() for _ in range(200)]
        for hour in range(2):
            await asyncio.gather(*(f.send(rows(hour, name=n)) for n, f in enumerate(feeds)))
        await asyncio.gather(*(feed.close() for feed in feeds))

    asyncio.run(main())
    assert list(seller.streams().rows) == [2] * 200


@pytest.mark.parametrize("is_older", [False, True])
def test_a_row_goes_in_its_commit_only_if_the_server_takes_that(open_market, monkeypatch, is_older):
    upload, steps = SellerServicer.Upload, []

    def watched(self, requests, context):
        for reply in upload(
            self, (steps.append(r.WhichOneof("step")) or r for r in requests), context
        ):
            reply.takes_chunk_in_commit &= not is_older
            yield reply

    monkeypatch.setattr(SellerServicer, "Upload", watched)
    with open_market().seller("shop").feed() as feed:
        assert [feed.send(rows(hour)).added for hour in range(2)] == [1, 1]
        feed.close()
        assert feed.send(rows(0, 3)) == Receipt(added=1, unchanged=2)
    apart = ["chunk", "commit"]
    assert steps == [*apart, *(apart if is_older else ["commit"]), *apart]


def test_a_feed_outlives_its_timeout_but_a_late_reply_does_not(market):
    gate = Gate(market)
    with Seller(market.address, market.seller("shop").api_key, timeout=1).feed() as feed:
        feed.send(rows(0))
        call = feed._feed_call
        threading.Event().wait(1.1)
        assert (feed.send(rows(1)).added, feed._feed_call) == (1, call)
        gate._open.clear()
        with pytest.raises(DeadlineError):
            feed.send(rows(2))
        gate._open.set()


def test_a_gap_in_any_type_of_column_stays_a_gap(market):
    columns = {"a": [4, 5], "b": pd.Categorical([1, None]), "c": pd.array([None, 2], "Int64")}
    seller = market.seller("shop")
    for names in ("ab", "ac"):
        seller.upload(pd.DataFrame({name: columns[name] for name in names}, HOURS[:2]))
    assert seller.streams().rows.to_dict() == {"a": 2, "b": 1, "c": 1}


def test_a_long_upload_is_stored_whole_or_not_at_all(open_market, database_url):
    market = open_market(database_url=database_url, max_stored_values=300_000)
    seller, rng = market.seller("shop"), np.random.default_rng(0)
    times = pd.to_datetime(np.cumsum(rng.integers(1, 3, 400_000)), unit="s")
    long = pd.Series(rng.normal(size=len(times)), times)
    # So that each run of values starts in the middle of an open block.
    seller.upload(long[:100])
    with pytest.raises(LimitError):
        seller.upload(long[100:])
    assert seller.upload(long[100:300_000]) == Receipt(added=299_900)
    assert seller.upload(long[:300_000]) == Receipt(unchanged=300_000)
