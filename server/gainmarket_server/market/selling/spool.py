"""Bytes that wait to be read back, and their hash. They go to disk once they are many."""

import hashlib
import io
import tempfile
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gainmarket.errors import UnavailableError

from ...storage.backend import DISK_FULL

# A feed's batches never touch the disk, and hundreds of open uploads still fit in memory.
_IN_MEMORY_BYTES = 1 << 20


class Spool:
    """Call `add` any number of times, then `finish`, and then `read`.

    Once it is large, a thread of its own hashes and writes it while the next bytes arrive.

    Attributes:
        size: How many bytes of data it has been given.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._hash = hashlib.sha256()
        self._file: BinaryIO = io.BytesIO()
        self._waiting: list[tuple[bytes, bytes]] = []
        self._handed_over = 0
        self._writer: ThreadPoolExecutor | None = None
        self._writing: Future[None] | None = None
        self.size = 0

    def add(self, label: bytes, data: bytes) -> None:
        """The label counts toward the hash, and is not kept."""
        self._waiting.append((label, data))
        self.size += len(data)
        if self.size - self._handed_over > _IN_MEMORY_BYTES:
            with _disk_errors():
                self._hand_over()

    def finish(self) -> str:
        """Returns the hash."""
        with _disk_errors():
            self._write(self._take_waiting())
        return self._hash.hexdigest()

    def read(self, offset: int, size: int) -> bytes:
        with _disk_errors():
            self._file.seek(offset)
            return self._file.read(size)

    def close(self) -> None:
        if self._writer is not None:
            self._writer.shutdown()
        # Closing flushes, which on a full disk would hide the error that matters.
        with suppress(OSError):
            self._file.close()

    def _hand_over(self) -> None:
        if self._writer is None:
            self._file = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            self._writer = ThreadPoolExecutor(1, "gainmarket-spool")
        self._writing = self._writer.submit(self._write, self._take_waiting())
        self._handed_over = self.size

    def _take_waiting(self) -> list[tuple[bytes, bytes]]:
        """Once all that came before it is written."""
        if self._writing is not None:
            self._writing.result()
        taken = self._waiting
        self._waiting = []
        return taken

    def _write(self, parts: list[tuple[bytes, bytes]]) -> None:
        for label, data in parts:
            self._hash.update(label)
            self._hash.update(data)
            self._file.write(data)


@contextmanager
def _disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UnavailableError(DISK_FULL) from error
