"""Blocks and their cache against a plain dictionary."""

from contextlib import closing

import numpy as np
import pytest

from gainmarket.shared.series import Series
from gainmarket_server.market.buying.supply import Reading, Supply
from gainmarket_server.storage import accounts, streams
from gainmarket_server.storage.bulk import Writes
from gainmarket_server.storage.database import Database


def write(connection, stream, new):
    with Writes(connection) as writes:
        return streams.write(writes, stream, new)[0]


def read(cache, connection, stream, first, last):
    return next(cache.read(connection, [Reading(stream, 0, first, last)])).series


@pytest.mark.parametrize("capacity", [1 << 20, 40_000, 1])
def test_any_run_of_writes_reads_back_as_a_dictionary_would(database_url, monkeypatch, capacity):
    monkeypatch.setattr(streams, "_BLOCK_ROWS", 16)
    monkeypatch.setattr(streams, "_OPEN_BLOCK_ROWS", 4)
    rng, cache, model = np.random.default_rng(0), Supply(b"", capacity), {}
    with closing(Database(database_url)) as database, database.write() as connection:
        account = accounts.add(connection, "shop", 0)
        streams.add(connection, account.id, "s")
        for _ in range(300):
            stream = streams.find(connection, account.id, "s")
            if model and rng.random() < 0.04:
                streams.withdraw(connection, stream)
                model = {}
                continue
            start = max(model, default=0) + 1 if rng.random() < 0.4 else rng.integers(-200, 200)
            steps = rng.integers(1, rng.choice([2, 9]), rng.choice([1, 3, 40]))
            new = Series(start + np.cumsum(steps), rng.integers(3, size=len(steps)) * 0.1)
            pairs = dict(zip(new.times.tolist(), new.values.tolist(), strict=True))
            added, same = len(pairs.keys() - model.keys()), len(pairs.items() & model.items())
            is_later = not model or min(pairs) > max(model)
            replaced = [model.get(time, np.nan) for time in pairs]
            model |= pairs

            with Writes(connection) as writes:
                if is_later and rng.random() < 0.7:
                    (tail,) = streams.tails(connection, [(account.id, "s")]).values()
                    stream = streams.append(writes, tail, new).stream
                else:
                    stream, changes, old = streams.write(writes, stream, new)
                    assert changes == streams.Changes(added, len(new) - added - same, same)
                    np.testing.assert_array_equal(old, replaced)

            assert streams.usage(connection) == (1, len(model))
            assert stream == streams.find(connection, account.id, "s")
            assert (stream.size, stream.first_time, stream.last_time) == (
                len(model),
                min(model),
                max(model),
            )
            if rng.random() < 0.5:
                first, last = sorted(rng.integers(-250, 600, 2).tolist())
                found = read(cache, connection, stream, first, last)
                expected = sorted(item for item in model.items() if first <= item[0] <= last)
                assert list(zip(found.times, found.values, strict=True)) == expected


def test_an_older_transaction_never_sees_a_newer_cached_stream(database_url):
    cache = Supply(b"", 1 << 20)
    with closing(Database(database_url)) as database:
        with database.write() as writer:
            (stream,) = streams.add(writer, accounts.add(writer, "shop", 0).id, "s")
            stream = write(writer, stream, Series(np.arange(3), np.zeros(3)))
        with database.read() as older:
            (listed,) = streams.on_sale(older)
            with database.write() as writer:
                stream = write(writer, stream, Series(np.arange(3), np.ones(3)))
            with database.read() as newer:
                assert read(cache, newer, stream, 0, 9).values.tolist() == [1, 1, 1]
            assert read(cache, older, listed, 0, 9).values.tolist() == [0, 0, 0]
