"""Where a market is kept: opening it, backing it up, restoring it and moving it."""

import shutil
import stat
import tempfile
from contextlib import closing, suppress
from pathlib import Path

from gainmarket.errors import InvalidInputError, MarketError

from ..settings import Settings
from ..storage.copying import copy_tables, is_empty
from ..storage.database import Database, sqlite_url
from .accounts.audit import Audit, audit

DATABASE_FILE = "market.db"
# A copy's target has no other user to hold up, and waits while each large value is read.
_COPY_TIMEOUT_SECONDS = 600


def open_database(
    settings: Settings, *, create: bool, timeout_seconds: float | None = None
) -> Database:
    """With `create`, a missing market is made and an old one migrated."""
    if create:
        _make_private_folder(settings.data_dir)
    url = settings.database_url or sqlite_url(settings.data_dir / DATABASE_FILE)
    timeout_seconds = timeout_seconds or settings.database_timeout_seconds
    return Database(url, migrate=create, timeout_seconds=timeout_seconds)


def back_up(settings: Settings, file: Path) -> Audit:
    """Write the market as of one moment to a new SQLite file. It may be serving meanwhile."""
    if file.exists():
        raise InvalidInputError(
            f"The file {file} exists already. Choose another path.", field="file"
        )
    if not file.parent.is_dir():
        raise InvalidInputError(
            f"The folder {file.parent} does not exist. Make it, or choose another path.",
            field="file",
        )
    with (
        closing(open_database(settings, create=False)) as source,
        tempfile.TemporaryDirectory(dir=file.parent) as folder,
    ):
        # Written aside first, so that a file of this name is always a whole backup.
        draft = Path(folder) / DATABASE_FILE
        with closing(Database(sqlite_url(draft))) as target:
            findings = _copy(source, target)
        draft.rename(file)
    return findings


def restore(file: Path, settings: Settings) -> Audit:
    """Fill an empty store from a backup of this or any earlier version."""
    if not file.is_file():
        raise InvalidInputError(f"There is no file at {file}. Give a backup's path.", field="file")
    _make_private_folder(settings.data_dir)
    with tempfile.TemporaryDirectory(dir=settings.data_dir) as folder:
        # Opening an old format migrates it, and the backup must stay as it is.
        draft = shutil.copyfile(file, Path(folder) / file.name)
        with closing(_open_copy(draft, file)) as source:
            with source.read() as connection:
                if is_empty(connection):
                    raise InvalidInputError(
                        f"The file {file} holds no market. "
                        "Give one that `gainmarket backup` wrote.",
                        field="file",
                    )
            target = open_database(settings, create=True, timeout_seconds=_COPY_TIMEOUT_SECONDS)
            with closing(target):
                return _copy(source, target)


def move(settings: Settings, url: str) -> Audit:
    """Copy a stopped market into an empty database."""
    with closing(open_database(settings, create=False)) as source:
        if source.is_open_elsewhere():
            raise InvalidInputError(
                f"The store at {source} is in use, and later sales would be left behind. "
                "Stop the server first."
            )
        with closing(_open_target(url)) as target:
            return _copy(source, target)


def _open_copy(copy: Path, original: Path) -> Database:
    try:
        return Database(sqlite_url(copy))
    except MarketError as error:
        # The user knows only the original's path.
        error.message = error.message.replace(str(copy.resolve()), str(original))
        raise


def _open_target(url: str) -> Database:
    try:
        return Database(url, timeout_seconds=_COPY_TIMEOUT_SECONDS)
    except InvalidInputError as error:
        # The setting `database_url` names the source, which is not at fault.
        error.field = "url"
        raise


def _copy(source: Database, target: Database) -> Audit:
    with source.read() as reader, target.write() as writer:
        if not is_empty(writer):
            raise InvalidInputError(
                f"The store at {target} already holds a market. Use an empty folder or database."
            )
        copy_tables(reader, writer)
        return audit(writer)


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
