"""What keeps a commit to SQLite safe."""

import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa

from gainmarket import InvalidInputError, UnavailableError
from gainmarket_server import LocalMarket
from gainmarket_server.storage.database import Database, sqlite_url
from support.processes import wait_until

MEGABYTE = 1 << 20


@pytest.fixture
def file(tmp_path):
    return tmp_path / "market.db"


@pytest.fixture
def database(file):
    with closing(Database(sqlite_url(file), timeout_seconds=0.1)) as opened:
        with opened.write() as connection:
            connection.exec_driver_sql(f"INSERT INTO learners VALUES ('', zeroblob({MEGABYTE}))")
        yield opened


@pytest.fixture
def outsider(file, database):
    """A connection that knows nothing of this process's locks, as in another process."""
    with closing(sqlite3.connect(file, timeout=0, isolation_level=None)) as connection:
        yield connection


def test_no_checkpoint_starts_during_a_write(file, database, outsider):
    outsider.execute("BEGIN IMMEDIATE")
    with pytest.raises(UnavailableError, match="locked by another write"):
        database.checkpoint_wal()
    assert file.stat().st_size < MEGABYTE
    outsider.execute("COMMIT")
    database.checkpoint_wal()
    assert file.stat().st_size > MEGABYTE


def test_no_write_starts_during_a_checkpoint(database, outsider):
    refusals = []

    def write_meanwhile(connection, cursor, statement, *_):
        if "wal_checkpoint" in statement:
            with pytest.raises(sqlite3.OperationalError) as refusal:
                outsider.execute("BEGIN IMMEDIATE")
            refusals.append(str(refusal.value))

    with database.read() as connection:
        for moment in ("before_cursor_execute", "after_cursor_execute"):
            sa.event.listen(connection.engine, moment, write_meanwhile)
    database.checkpoint_wal()
    assert refusals == ["database is locked"] * 2


def test_commits_are_fully_synced_and_start_no_checkpoint(database):
    expected = {"synchronous": 2, "fullfsync": 1, "wal_autocheckpoint": 0}
    with database.write() as connection:
        found = {name: connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in expected}
    assert found == expected


def test_the_log_is_used_again_after_a_checkpoint(file, database):
    for _ in range(10):
        database.checkpoint_wal()
        with database.write() as connection:
            connection.exec_driver_sql(f"UPDATE learners SET state = randomblob({MEGABYTE})")
    assert file.with_name("market.db-wal").stat().st_size < 3 * MEGABYTE


def test_a_server_checkpoints_by_itself(open_market, file, database):
    open_market(file.parent)
    assert wait_until(lambda: file.stat().st_size > MEGABYTE)


def test_a_sqlite_that_is_too_old_is_refused_by_name(monkeypatch, file):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(InvalidInputError, match=r"SQLite 3\.34\.1, .* SQLite 3\.35 or newer"):
        LocalMarket(file.parent)
    assert not file.exists()
