"""`backup`, `restore` and `move` make a whole copy, or say why not and leave nothing behind."""

import errno
import gzip
import os
import resource
import shutil
import signal
import sqlite3
import stat
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg
import pytest
import sqlalchemy as sa

from gainmarket import InvalidInputError, UnavailableError
from gainmarket_server import LocalMarket, cli
from gainmarket_server.market import store
from gainmarket_server.settings import make_settings
from gainmarket_server.storage import copying
from gainmarket_server.storage.database import Database
from gainmarket_server.storage.schema import metadata

FIRST_FORMAT = Path(__file__).parent / "formats/0001.db.gz"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A stopped market's file of a few megabytes, which also serves as a backup."""
    folder = tmp_path_factory.mktemp("original")
    hours = pd.date_range("2020", periods=50_000, freq="h")
    values = np.random.default_rng(0).normal(size=(len(hours), 6))
    with LocalMarket(folder, price=100, noise_scale=20, default_blur=0) as market:
        market.seller("shop").upload(pd.DataFrame(values, hours).add_prefix("door "))
        market.buyer("depot", funds=7)
    return folder / "market.db"


@pytest.fixture(params=["backup", "restore", "move"])
def command(request, original, tmp_path):
    """The words of a command that copies the original to market.db in `tmp_path`."""
    file = tmp_path / "market.db"
    words = {
        "backup": [file, "--data-dir", original.parent],
        "restore": [original, "--data-dir", tmp_path],
        "move": [f"sqlite:///{file}", "--data-dir", original.parent],
    }
    return [request.param, *map(str, words[request.param])]


def dump(file):
    """Every row of a SQLite file, read without the product and without any log beside it."""
    with closing(sqlite3.connect(f"{file.as_uri()}?immutable=1", uri=True)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return {
            table: set(connection.execute(f"SELECT * FROM {table}")) for table in metadata.tables
        }


def names(folder):
    return [path.name for path in folder.iterdir()]


def tree(folder):
    return {
        path: (path.stat().st_mode, path.is_file() and path.read_bytes())
        for path in (folder, *folder.rglob("*"))
    }


def change(file, statement):
    with closing(sqlite3.connect(file)) as connection:
        connection.executescript(statement)


def after(monkeypatch, name, action):
    """Call `action` with the same arguments after each call of a function of `copying`."""
    function = getattr(copying, name)

    def both(*arguments):
        function(*arguments)
        action(*arguments)

    monkeypatch.setattr(copying, name, both)


@contextmanager
def small_disk(folder, room):
    """Make writes fail as if the folder's disk held so many bytes. It needs no privileges.

    The system limits only each file's size. So whenever SQLite is about to close a database, and
    merge its log into it, the limit is lowered by what the logs take.
    """
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)

    def limit(*_):
        logs = sum(log.stat().st_size for log in folder.rglob("*-wal"))
        resource.setrlimit(resource.RLIMIT_FSIZE, (max(int(room) - logs, 0), usual[1]))

    sa.event.listen(sa.Pool, "close", limit)
    limit()
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        sa.event.remove(sa.Pool, "close", limit)


@pytest.mark.parametrize("copies", [1.1, 1.9])
def test_room_for_one_copy_is_enough(command, original, tmp_path, copies):
    with small_disk(tmp_path, copies * original.stat().st_size):
        code = cli.run(command)
    assert code == 0
    assert dump(tmp_path / "market.db") == dump(original)
    assert names(tmp_path) == names(original.parent) == ["market.db"]
    assert not (tmp_path / "market.db").stat().st_mode & 0o077


@pytest.mark.parametrize("copies", [0.1, 0.9])
def test_a_full_disk_is_named_and_a_retry_works(command, original, tmp_path, copies, capsys):
    tmp_path.chmod(0o755)
    before = tree(tmp_path)
    with small_disk(tmp_path, copies * original.stat().st_size):
        code = cli.run(command)
    error = capsys.readouterr().err
    assert code == 7
    assert f"Cannot copy the market to {tmp_path / 'market.db'}" in error
    assert "Make room" in error
    assert tree(tmp_path) == before
    assert cli.run(command) == 0
    assert dump(tmp_path / "market.db") == dump(original)


def cut_short(file):
    os.truncate(file, file.stat().st_size // 2)


def lose_a_page(file):
    """One of an index that neither an audit nor a count of rows needs."""
    with closing(sqlite3.connect(file)) as connection:
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'orders_by_time'"
        (page,) = connection.execute(query).fetchone()
        (size,) = connection.execute("PRAGMA page_size").fetchone()
    with file.open("rb+") as opened:
        opened.seek((page - 1) * size)
        opened.write(bytes(size))


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (cut_short, "malformed"),
        (lose_a_page, "damaged ("),
        (lambda file: change(file, "DELETE FROM usage"), "0 of 1 rows of usage"),
        (lambda file: change(file, "UPDATE books SET balance = 1"), "fails an audit"),
    ],
    ids=["cut short", "page lost", "row lost", "value changed"],
)
def test_the_finished_file_is_checked(command, tmp_path, monkeypatch, capsys, harm, cause):
    after(monkeypatch, "sync_file", harm)
    assert cli.run(command) == 7
    assert cause in capsys.readouterr().err
    assert names(tmp_path) == []


def test_books_that_were_wrong_already_are_copied_and_reported(original, tmp_path, capsys):
    file = shutil.copyfile(original, tmp_path / "market.db")
    change(file, "UPDATE books SET balance = 1")
    assert cli.run(["backup", str(tmp_path / "b.db"), "--data-dir", str(tmp_path)]) == 8
    assert "but the audit fails" in capsys.readouterr().err
    assert dump(tmp_path / "b.db") == dump(file)


@pytest.fixture(params=["links", "no links"])
def _any_disk(request, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if request.param == "no links":
        monkeypatch.setattr(os, "link", refuse)


@pytest.mark.usefixtures("_any_disk")
def test_a_file_that_appears_meanwhile_is_kept(command, tmp_path, monkeypatch, capsys):
    file = tmp_path / "market.db"
    after(monkeypatch, "copy_tables", lambda *_: file.write_text("notes"))
    assert cli.run(command) == 2
    assert "exists already" in capsys.readouterr().err
    assert (names(tmp_path), file.read_text()) == (["market.db"], "notes")


@pytest.mark.usefixtures("_any_disk")
def test_the_file_is_synced_before_it_is_named_and_its_folder_after(command, tmp_path, monkeypatch):
    file = tmp_path / "market.db"
    synced = []
    monkeypatch.setattr(os, "fsync", lambda it: synced.append((os.fstat(it).st_ino, file.exists())))
    assert cli.run(command) == 0
    assert synced == [(file.stat().st_ino, False), (tmp_path.stat().st_ino, True)]


def test_a_name_that_cannot_be_synced_is_taken_back(command, tmp_path, monkeypatch, capsys):
    def fail_for_folders(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(os, "fsync", fail_for_folders)
    assert cli.run(command) == 7
    assert "Input/output error" in capsys.readouterr().err
    assert names(tmp_path) == []


def test_the_log_of_an_earlier_database_is_not_adopted(command, tmp_path, capsys):
    (tmp_path / "market.db-wal").write_text("its last sales")
    before = tree(tmp_path)
    assert cli.run(command) == 2
    assert "market.db-wal is left from an earlier database" in capsys.readouterr().err
    assert tree(tmp_path) == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
def test_a_copy_that_is_stopped_leaves_nothing(command, tmp_path, monkeypatch, number):
    after(monkeypatch, "copy_tables", lambda *_: signal.getsignal(number)(number, None))
    # A test run in the background starts with Ctrl-C ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert cli.run(command) == 130
    finally:
        signal.signal(signal.SIGINT, usual)
    assert names(tmp_path) == []


@pytest.mark.parametrize("harm", [cut_short, lose_a_page])
def test_a_damaged_backup_is_refused_and_no_folder_is_left(original, tmp_path, harm):
    file = shutil.copyfile(original, tmp_path / "b.db")
    harm(file)
    before = tree(tmp_path)
    with pytest.raises(UnavailableError, match=r"Cannot open .*b\.db: .*restore another"):
        store.restore(file, make_settings(data_dir=tmp_path / "new/market"))
    assert tree(tmp_path) == before


def test_a_database_whose_log_holds_changes_is_no_backup(original, tmp_path):
    file = shutil.copyfile(original, tmp_path / "b.db")
    with closing(sqlite3.connect(file)) as server:
        server.executescript("UPDATE accounts SET name = 'store' WHERE name = 'shop'")
        with pytest.raises(InvalidInputError, match=r"latest changes are in .*b\.db-wal"):
            store.restore(file, make_settings(data_dir=tmp_path / "new"))


def test_an_older_backup_is_converted_aside(tmp_path):
    file = tmp_path / "50% of #1?.db"
    file.write_bytes(gzip.decompress(FIRST_FORMAT.read_bytes()))
    before = tree(tmp_path)
    settings = make_settings(data_dir=tmp_path / "new")
    with (
        pytest.raises(UnavailableError, match=r"Cannot convert .* Make room"),
        small_disk(tmp_path, file.stat().st_size / 2),
    ):
        store.restore(file, settings)
    assert tree(tmp_path) == before
    assert store.restore(file, settings).problems == []
    assert names(tmp_path / "new") == ["market.db"]
    assert tree(tmp_path).items() >= before.items()


@pytest.mark.parametrize(
    "prepare",
    [
        Path.touch,
        lambda file: change(file, "CREATE TABLE recipes (name)"),
        lambda file: Database(f"sqlite:///{file}").close(),
    ],
    ids=["empty file", "other tables", "empty schema"],
)
def test_a_file_that_was_there_is_filled_or_left_as_it_was(original, tmp_path, prepare):
    prepare(tmp_path / "market.db")
    before = tree(tmp_path)
    settings = make_settings(data_dir=tmp_path)
    with (
        pytest.raises(UnavailableError, match="Make room"),
        small_disk(tmp_path, 0.5 * original.stat().st_size),
    ):
        store.restore(original, settings)
    assert tree(tmp_path) == before
    store.restore(original, settings)
    assert dump(tmp_path / "market.db") == dump(original)


def test_an_older_market_in_the_way_is_not_converted(original, tmp_path):
    (tmp_path / "market.db").write_bytes(gzip.decompress(FIRST_FORMAT.read_bytes()))
    before = tree(tmp_path)
    with pytest.raises(InvalidInputError, match="already holds a market"):
        store.restore(original, make_settings(data_dir=tmp_path))
    assert tree(tmp_path) == before


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("DO $$ BEGIN RAISE disk_full; END $$", "Make room"),
        ("SELECT pg_terminate_backend(pg_backend_pid())", "can be reached"),
        ("DELETE FROM usage", "0 of 1 rows of usage"),
        ("UPDATE books SET balance = 1", "fails an audit"),
    ],
    ids=["disk full", "connection lost", "row lost", "value changed"],
)
@pytest.mark.parametrize("verb", ["restore", "move"])
def test_postgresql_is_filled_or_left_empty(
    original, postgres, tmp_path, monkeypatch, capsys, verb, statement, cause
):
    url = postgres.new_database()
    command = {
        "restore": ["restore", original, "--database-url", url, "--data-dir", tmp_path / "new"],
        "move": ["move", url, "--data-dir", original.parent],
    }[verb]
    with monkeypatch.context() as patch:
        after(patch, "copy_tables", lambda _, target: target.exec_driver_sql(statement))
        assert cli.run(list(map(str, command))) == 7
    assert cause in capsys.readouterr().err
    with psycopg.connect(url) as connection:
        assert connection.execute("SELECT relname FROM pg_stat_user_tables").fetchall() == []
    assert names(tmp_path) == []

    assert cli.run(list(map(str, command))) == 0
    store.back_up(make_settings(database_url=url), tmp_path / "b.db")
    assert dump(tmp_path / "b.db") == dump(original)
