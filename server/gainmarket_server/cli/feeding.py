"""Rows from a pipe, sent as they arrive."""

import io
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import gainmarket
from gainmarket import InvalidInputError

from .reading import RowFlags

if TYPE_CHECKING:
    from gainmarket import Feed, Receipt

# A piped file goes in large batches, yet a bad row in one is found in some fifteen halvings.
_MOST_BYTES_AT_ONCE = 1 << 20


def feed_rows(source: io.BufferedIOBase, feed: "Feed", flags: RowFlags) -> "Receipt":
    """Send CSV rows until the source ends. A bad row stops it, with all earlier rows stored."""
    total = gainmarket.Receipt()
    header = b""
    line_number = 1
    with tempfile.TemporaryDirectory() as folder:
        # Through a file, so that the rows are read exactly as an upload's are.
        scratch = Path(folder, "rows.csv")

        def send(lines: list[bytes], first: int) -> "Receipt":
            if not any(map(bytes.strip, lines)):
                return gainmarket.Receipt()
            scratch.write_bytes(b"\n".join([header, *lines]))
            try:
                reading = flags.parse(scratch, is_excerpt=True)
                reading.report()
                return feed.send(reading.frame)
            except InvalidInputError as error:
                if len(lines) == 1:
                    raise _at_line(error, first) from None
            half = len(lines) // 2
            return send(lines[:half], first) + send(lines[half:], first + half)

        for lines in _arrivals(source):
            while lines and not header.strip():
                header = lines.pop(0)
                line_number += 1
            total += send(lines, line_number)
            line_number += len(lines)
    return total


def _arrivals(source: io.BufferedIOBase) -> Iterator[list[bytes]]:
    """All the whole lines that are waiting: one from a sensor, thousands from a file."""
    unfinished = b""
    while arrived := source.read1(_MOST_BYTES_AT_ONCE):
        *lines, unfinished = (unfinished + arrived).split(b"\n")
        yield lines
    yield [unfinished]


def _at_line(error: InvalidInputError, line_number: int) -> InvalidInputError:
    message, found = re.subn(r"^(On line|Line) 2\b", rf"\1 {line_number}", error.message)
    located = InvalidInputError(
        message if found else f"Line {line_number} was refused. {message}",
        field=None if error.field in ("path", "data") else error.field,
    )
    located.add_note(f"Any rows before line {line_number} are stored.")
    return located
