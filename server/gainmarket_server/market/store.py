"""Where a market is kept: opening it, backing it up, restoring it and moving it.

A copy is checked first, and then appears in one step: a new file gets its name, or a database that
was there already commits. So a failure leaves nothing behind.
"""

import shutil
import stat
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError, UnavailableError

from ..settings import Settings
from ..storage import copying
from ..storage.database import Database, checked_url, failing_as, shown_url, sqlite_url
from .accounts.audit import Audit, audit

DATABASE_FILE = "market.db"
# A copy's target has no other user to hold up, and waits while each large value is read.
_COPY_TIMEOUT_SECONDS = 600
_CHECK_BOTH_ENDS = (
    "Check that the target can be reached and written to, and that the original is not damaged."
)


def open_database(settings: Settings, *, create: bool) -> Database:
    """With `create`, a missing market is made and an old one migrated."""
    if create:
        _make_private_folder(settings.data_dir)
    timeout_seconds = settings.database_timeout_seconds
    return Database(_url(settings), migrate=create, timeout_seconds=timeout_seconds)


def back_up(settings: Settings, file: Path) -> Audit:
    """Write the market as of one moment to a new SQLite file. It may be serving meanwhile."""
    with (
        closing(open_database(settings, create=False)) as source,
        source.read() as original,
        _blaming("file"),
    ):
        return _copy_to_file(original, file)


def restore(file: Path, settings: Settings) -> Audit:
    """Fill an empty store from a backup of this or any earlier version."""
    with (
        _provisional_folder(settings.data_dir),
        _read_backup(file, settings.data_dir) as original,
    ):
        return _copy(original, _url(settings))


def move(settings: Settings, url: str) -> Audit:
    """Copy a stopped market into an empty database."""
    with closing(open_database(settings, create=False)) as source:
        if source.is_open_elsewhere():
            raise InvalidInputError(
                f"The store at {source} is in use, and later sales would be left behind. "
                "Stop the server first."
            )
        # The setting `database_url` names the source, which is not at fault.
        with source.read() as original, _blaming("url"):
            return _copy(original, url)


def _url(settings: Settings) -> str:
    return settings.database_url or sqlite_url(settings.data_dir / DATABASE_FILE)


def _copy(original: Connection, url: str) -> Audit:
    target = checked_url(url)
    file = Path(str(target.database))
    if target.get_backend_name() == "sqlite" and not file.exists():
        return _copy_to_file(original, file)
    with (
        failing_as(f"Cannot copy the market to {shown_url(target)}", _CHECK_BOTH_ENDS),
        _filled(url, original) as copy,
    ):
        return _check(copy, original)


def _copy_to_file(original: Connection, file: Path) -> Audit:
    with failing_as(f"Cannot copy the market to {file}", _CHECK_BOTH_ENDS):
        copying.check_vacant(file)
        with copying.scratch_file(file) as draft:
            with _filled(sqlite_url(draft), original):
                pass
            copying.sync_file(draft)
            with _read_file(draft) as (_, copy):
                findings = _check(copy, original)
            copying.publish(draft, file)
    return findings


@contextmanager
def _filled(url: str, original: Connection) -> Iterator[Connection]:
    """The transaction that has made the schema and copied every row. It commits on leaving."""
    with (
        closing(Database(url, timeout_seconds=_COPY_TIMEOUT_SECONDS, use="target")) as target,
        target.write() as copy,
    ):
        target.upgrade(copy)
        if not copying.is_empty(copy):
            raise InvalidInputError(
                f"The store at {target} already holds a market. Use an empty folder or database."
            )
        copying.copy_tables(original, copy)
        yield copy


def _check(copy: Connection, original: Connection) -> Audit:
    """Audit a copy. If it is not whole, raise the cause, for `failing_as` to report.

    Books that were wrong already are no fault of the copy, which is then needed all the more.
    """
    if damage := copying.find_damage(copy):
        raise UnavailableError(f"the copy is damaged ({damage})")
    counts = copying.count_rows(copy)
    for table, count in copying.count_rows(original).items():
        if counts[table] != count:
            raise UnavailableError(f"the copy has {counts[table]:,} of {count:,} rows of {table}")
    findings = audit(copy)
    if findings.problems and not audit(original).problems:
        raise UnavailableError("the copy fails an audit that the original passes")
    return findings


@contextmanager
def _read_file(file: Path) -> Iterator[tuple[Database, Connection]]:
    with (
        closing(Database(sqlite_url(file), migrate=False, use="source")) as database,
        database.read() as connection,
    ):
        yield database, connection


@contextmanager
def _read_backup(file: Path, scratch_folder: Path) -> Iterator[Connection]:
    """Read a backup in today's format, and leave the file as it is."""
    if not file.is_file():
        raise InvalidInputError(f"There is no file at {file}. Give a backup's path.", field="file")
    if log := copying.find_log(file.resolve()):
        raise InvalidInputError(
            f"The file {file} is no backup: its latest changes are in {log}. "
            "Take a backup of that market with `gainmarket backup`, and restore that.",
            field="file",
        )
    with ExitStack() as stack:
        mend = "It is unreadable, damaged, cut short or no backup. Check it, or restore another."
        with failing_as(f"Cannot open {file}", mend):
            backup, connection = stack.enter_context(_read_file(file))
            if damage := copying.find_damage(connection):
                raise UnavailableError(damage)
            is_current = backup.is_current(connection)
        if not is_current:
            mend = "Check that the folder can be written to."
            with failing_as(f"Cannot convert {file} to today's format in {scratch_folder}", mend):
                draft = stack.enter_context(copying.scratch_file(scratch_folder / DATABASE_FILE))
                shutil.copyfile(file, draft)
                converted = stack.enter_context(closing(Database(sqlite_url(draft), use="target")))
                connection = stack.enter_context(converted.write())
                converted.upgrade(connection)
                # Now, since nothing may fail once the restored market has appeared.
                connection.commit()
        if copying.is_empty(connection):
            raise InvalidInputError(
                f"The file {file} holds no market. Give one that `gainmarket backup` wrote.",
                field="file",
            )
        yield connection


@contextmanager
def _blaming(field: str) -> Iterator[None]:
    try:
        yield
    except InvalidInputError as error:
        error.field = field
        raise


@contextmanager
def _provisional_folder(folder: Path) -> Iterator[None]:
    """Make a private folder, and undo that if the block fails."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    mode = None if missing else folder.stat().st_mode
    try:
        _make_private_folder(folder)
        for path in missing:
            copying.sync_folder(path.parent)
        yield
    except BaseException:
        for path in missing:
            with suppress(OSError):
                path.rmdir()
        if mode is not None:
            with suppress(OSError):
                folder.chmod(mode)
        raise


def _make_private_folder(folder: Path) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        is_ours_alone = all(path.name.startswith(DATABASE_FILE) for path in folder.iterdir())
    except OSError as error:
        raise InvalidInputError(
            f"Cannot use {folder} as a folder ({error.strerror}). Choose another path.",
            field="data_dir",
        ) from None
    # A folder that holds other things keeps its permissions. The market's files are private anyway.
    if is_ours_alone and not folder.stat().st_mode & stat.S_ISVTX:
        with suppress(OSError):
            folder.chmod(0o700)
