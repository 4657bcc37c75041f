"""An order's largest records are read back whole, or are refused before the buyer is charged."""

from contextlib import closing

import numpy as np
import pytest

from gainmarket import LimitError
from gainmarket_server.market import store
from gainmarket_server.settings import make_settings
from gainmarket_server.storage import blobs, copying, divisions
from gainmarket_server.storage.database import Database, sqlite_url
from gainmarket_server.storage.schema import snapshots

AROUND_A_PIECE = [0, 999, 1000, 1001, 3000]
LARGEST = pytest.param([blobs.MOST_BYTES], marks=pytest.mark.slow)


@pytest.mark.parametrize("sizes", [AROUND_A_PIECE, LARGEST], ids=["small", "largest"])
def test_a_snapshot_of_any_size_is_read_and_backed_up(
    open_market, database_url, world, tmp_path, monkeypatch, sizes
):
    if sizes == AROUND_A_PIECE:
        monkeypatch.setattr(blobs, "_PIECE_BYTES", 1000)
        monkeypatch.setattr(copying, "_LARGEST_FETCHED_BLOB", 999)
    market = open_market(database_url=database_url, divide=False)
    market.seller("shop").upload(world.streams)
    buyer = market.buyer("depot", funds=1000)
    for _ in sizes:
        purchase = world.buy(buyer)
    assert buyer.order(purchase.order_id).predictions.to_dict() == purchase.predictions.to_dict()
    market.close()

    written = [np.random.default_rng(size).bytes(size) for size in sizes]
    with closing(Database(database_url)) as database, database.write() as connection:
        connection.execute(snapshots.delete())
        for number, blob in enumerate(written, 1):
            blobs.add(connection, snapshots, number, blob)
    backup = tmp_path / "backup.db"
    assert not store.back_up(make_settings(database_url=database_url), backup).problems
    for url in (database_url, sqlite_url(backup)):
        with closing(Database(url)) as database, database.read() as connection:
            for number, blob in enumerate([*written, None], 1):
                # Compared apart, since pytest would print both.
                is_whole = divisions.snapshot(connection, number) == blob
                assert is_whole


def test_an_order_too_large_to_keep_is_refused_and_free(market, world, monkeypatch):
    monkeypatch.setattr(blobs, "MOST_BYTES", 3000)
    world.stock(market)
    buyer = market.buyer("depot", funds=100)
    with pytest.raises(LimitError, match=r"not charged\. Send a shorter history"):
        world.buy(buyer)
    assert (buyer.balance(), len(buyer.orders())) == (100, 0)
    assert market.operator.audit().ok
