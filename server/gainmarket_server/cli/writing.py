"""Files that commands write."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gainmarket import InvalidInputError


def check_writable(path: Path, *inputs: Path | None, field: str) -> None:
    """Fail now, before any work or money is spent, and leave the file as it is."""
    with writing(path, field=field):
        if not path.exists():
            path.touch()
            path.resolve().unlink()
        elif path.is_dir():
            raise OSError(errno.EISDIR, "it is a folder")
        elif any(source and source.exists() and source.samefile(path) for source in inputs):
            raise OSError(errno.EEXIST, "this command reads it")
        elif path.is_file():
            # Opening also finds the lock that Excel holds on an open file.
            path.open("ab").close()
        elif not os.access(path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES))


def write_text(path: Path, text: str, *, field: str) -> None:
    with writing(path, field=field):
        path.write_bytes(text.encode())


@contextmanager
def writing(path: Path, *, field: str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InvalidInputError(
            f"Cannot write {str(path)!r} ({error.strerror}). Choose another path.", field=field
        ) from None
