"""What users have stored opens in every later release, and can be backed up and moved."""

import gzip
import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from gainmarket import Buyer, InvalidInputError, UnavailableError
from gainmarket_server import LocalMarket
from gainmarket_server.market import store
from gainmarket_server.settings import make_settings
from gainmarket_server.storage import streams
from gainmarket_server.storage.database import VERSION_TABLE, Database
from gainmarket_server.storage.schema import metadata
from support.data import make_world
from support.processes import Process, run_command
from support.records import record_of

STORED = sorted((Path(__file__).parent / "formats").glob("*.db.gz"))


def test_the_migrations_build_the_declared_schema(database_url):
    with closing(Database(database_url)) as database, database.read() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
        assert compare_metadata(context, metadata) == []
        assert f"{context.get_current_revision()}.db.gz" in [path.name for path in STORED]


@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_stored_market_of_each_format_opens_whole(stored, tmp_path, database_url):
    expected = json.loads(stored.with_name(stored.name.replace("db.gz", "json")).read_text())
    (tmp_path / "old.db").write_bytes(gzip.decompress(stored.read_bytes()))
    store.restore(tmp_path / "old.db", make_settings(data_dir=tmp_path, database_url=database_url))

    with (
        LocalMarket(database_url=database_url) as market,
        Buyer(market.address, expected["key"]) as buyer,
    ):
        assert buyer.balance() == Decimal(expected["balance"])
        assert market.operator.status().price == Decimal(expected["price"])
        with market._server.market.database.read() as connection:
            sizes = [stream.size for stream in streams.on_sale(connection)]
            assert streams.usage(connection) == (len(sizes), sum(sizes))
        for order_id, predictions in expected["orders"].items():
            assert buyer.order(order_id).predictions.tolist() == predictions
        assert market.seller("strong").upload(make_world(200).streams.strong).unchanged == 224
        assert market.operator.deposit("depot", 5000, request_id="first") == 5000
        # Its queue holds a snapshot of each kind.
        market.operator.settle()
        audit, sales = market.operator.audit(), market.operator.sales()
        assert (audit.ok, audit.undivided, audit.payments) == (True, 0, sales.payment.sum())
        assert sales.payment[sales.account == "depot"].sum() == 5000 - buyer.balance()
        # Streams are blurred whenever they were stored. Without blur the gain is about 0.7.
        blurred = make_world(200).buy(buyer, 1000)
        assert 0.25 < blurred.gain < 0.6
        assert market.seller("strong").participation().entered.item() == (sales.gain > 0).sum() + 1
        if stored.name >= "0002":
            assert market.seller("weak").terms().never.item() == ("rival",)
            assert buyer.grants().series.item() == "demand"
            with Buyer(market.address, expected["subscriber"]) as chain:
                assert chain.periods("meter").forecasts.item() == 1
                forecasts = chain.attach("store")
                forecasts.send(make_world(200).truth[200:201])
                starts = [next(forecasts).predictions.index[0] for _ in range(2)]
                assert starts == list(make_world(200).times[:2])
        if stored.name >= "0006":
            assert not market.operator.accounts().trusted["met"]
            record = record_of(market, "heat")
            assert record.revisions.exact.tolist() == list(range(519))
            assert record.arrivals.known_at.tolist() == make_world(520).labels.index.asi8.tolist()
        if stored.name >= "0002":
            assert (
                record_of(market, "idle").revisions.exact[0] == make_world(200).streams.idle.iloc[5]
            )
        states = market.operator.accounts().state
        inactive = {"cheat": "suspended", "leaver": "closed"} if stored.name >= "0003" else {}
        assert states[states != "active"].to_dict() == inactive
        for name in ("strong", "weak"):
            market.seller(name).set_terms(name, blur=0)
        assert make_world(200).buy(buyer, 1000).gain > 0.6


def test_as_of_leaves_out_a_stream_whose_arrivals_a_release_has_pruned(open_market, tmp_path):
    world = make_world(200)
    oldest_kept = world.truth.index[210]
    micros = oldest_kept.value // 1000
    (tmp_path / "market.db").write_bytes(gzip.decompress(STORED[3].read_bytes()))
    with closing(sqlite3.connect(tmp_path / "market.db")) as old, old:
        old.execute("UPDATE streams SET version = version + 5000")
        old.execute(
            "UPDATE arrivals SET version = version + 5000, first_time = ?, arrived_at = ?",
            (micros, micros),
        )
    buyer = open_market(tmp_path).buyer("newcomer", funds=1000)
    too_early = world.buy(buyer, 1000, as_of=world.labels.index[-1])
    assert (too_early.payment, "no record of how it stood" in too_early.note) == (0, True)
    assert world.buy(buyer, 1000, as_of=oldest_kept).gain > 0.25


def test_a_store_from_a_newer_version_is_refused(database_url):
    with closing(Database(database_url)) as database, database.write() as connection:
        connection.exec_driver_sql(f"UPDATE {VERSION_TABLE} SET version_num = '9999'")
    with pytest.raises(InvalidInputError, match=r"format 9999, from a newer version\. Upgrade"):
        LocalMarket(database_url=database_url)


def test_a_file_that_is_no_database_is_refused_and_left_alone(tmp_path):
    (tmp_path / "market.db").write_text("my notes " * 100)
    with pytest.raises(UnavailableError, match=r"Cannot open .*market\.db: file is not a database"):
        LocalMarket(tmp_path)
    assert (tmp_path / "market.db").read_text() == "my notes " * 100


def test_a_backup_of_a_busy_market_restores_clean(open_market, database_url, world, tmp_path):
    market = open_market(database_url=database_url)
    world.stock(market)
    buyer = market.buyer("depot", funds=10**6)
    first = world.buy(buyer)
    with ThreadPoolExecutor(1) as pool:
        backing_up = pool.submit(
            run_command, "backup", tmp_path / "b.db", "--database-url", database_url
        )
        while not backing_up.done():
            world.buy(buyer)
    assert "is clean" in backing_up.result().stdout
    assert not (tmp_path / "b.db").stat().st_mode & 0o077

    assert (
        "is clean"
        in run_command("restore", tmp_path / "b.db", "--data-dir", tmp_path / "new").stdout
    )
    restored = open_market(tmp_path / "new")
    restored.operator.settle()
    assert restored.operator.audit().ok
    with Buyer(restored.address, buyer.api_key) as same:
        orders = same.orders()
        assert orders.equals(buyer.orders()[: len(orders)])
        assert same.balance() == 10**6 - sum(orders.payment)
        assert world.buy(same, 70).predictions.equals(world.buy(buyer, 70).predictions)
        assert same.order(first.order_id).gain == first.gain


def test_backup_and_restore_overwrite_nothing(open_market, tmp_path):
    open_market(tmp_path / "live")
    live, file = make_settings(data_dir=tmp_path / "live"), tmp_path / "b.db"
    store.back_up(live, file)
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE recipes (name)")
    for act, message in [
        (lambda: store.back_up(live, file), "exists already"),
        (lambda: store.restore(file, live), "already holds a market"),
        (
            lambda: store.restore(tmp_path / "other.db", make_settings(data_dir=tmp_path / "n")),
            "no market",
        ),
        (
            lambda: store.back_up(make_settings(data_dir=tmp_path / "typo"), tmp_path / "c.db"),
            "no market",
        ),
    ]:
        with pytest.raises(InvalidInputError, match=message):
            act()


@pytest.mark.by_hand
def test_a_stopped_market_moves_to_postgresql(open_market, postgres, world, tmp_path):
    url = postgres.new_database()
    with LocalMarket(tmp_path, price=100, noise_scale=20) as market:
        world.stock(market)
        before = world.buy(market.buyer("depot", funds=1000), 70)
    with Process("serve", port=0, data_dir=tmp_path) as server:
        refused = run_command("move", url, "--data-dir", tmp_path)
        assert (refused.returncode != 0, "Stop the server first" in refused.stderr) == (True, True)
        server.stop()
    assert run_command("move", url, "--data-dir", tmp_path).returncode == 0

    moved = open_market(database_url=url, default_blur=0.5)
    moved.seller("newcomer")
    assert world.buy(moved.buyer("depot"), 70).predictions.equals(before.predictions)
    moved.operator.settle()
    assert moved.operator.audit().payouts == 2 * before.payment
