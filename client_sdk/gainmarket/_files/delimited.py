"""Turn the bytes of a CSV or TSV file into a grid of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

import numpy as np

from .._warnings import warn
from ..errors import InvalidInputError
from .grid import TOP_ROWS, Grid
from .spelling import is_date, is_number, is_numeric_time

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Read as Windows-1252, other code pages give long runs of accents, or rare symbols.
_NOT_WESTERN = re.compile(r"[^\0-\x7f]{3}|[^\0-\x7fÀ-ÿŒœ\xa0°²³µ·€£‘’“”–—]|[ÂÃ][\xa0-\xbf]")
_SEPARATORS = "\t;|,"
# Bounds the search for the separator in a file with very long lines.
_TOP_CHARACTERS = 1_000_000


def read_delimited(content: bytes, separator: str | None, encoding: str | None) -> tuple[Grid, str]:
    """Return the cells, and the separator that stood between them."""
    text = _decode(content, encoding).removeprefix("\ufeff").replace("\0", "")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):
        separator = separator or declared[1]
        text = text[declared.end() :]
    if separator is None:
        top = list(islice(io.StringIO(text[:_TOP_CHARACTERS], newline=None), TOP_ROWS))
        separator = _find_separator(top)
    return _split(_without_line_ends(text, separator), separator), separator


def _decode(content: bytes, encoding: str | None) -> str:
    # Not charset-normalizer: a table has too few words, so it silently misreads accented names.
    known = encoding or _marked_encoding(content)
    try:
        return content.decode(known or "utf-8")
    except LookupError as error:
        raise InvalidInputError(
            f"{encoding!r} is not a text encoding. Try 'utf-8' or 'cp1252'.", field="encoding"
        ) from error
    except UnicodeDecodeError as error:
        western = content.decode("cp1252", errors="replace")
        if not known and not _NOT_WESTERN.search(western):
            warn(
                "The file is not UTF-8, so it is read as Windows-1252. "
                "If its names look wrong, or to silence this warning, pass encoding= to say "
                "which it is.",
                UnicodeWarning,
            )
            return western
        line = len(content[: error.start + 1].splitlines())
        raise InvalidInputError(
            f"On line {line}, the byte {content[error.start]:#x} is not {known or 'UTF-8'} text. "
            "If this is a CSV file, name its encoding, such as encoding='cp1251' or 'gbk'.",
            field="encoding",
        ) from error


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if re.match(rb"([^\0]\0){2}", content):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[^\0]){2}", content) else None


def _find_separator(lines: list[str]) -> str:
    best = max(_SEPARATORS, key=lambda candidate: _fit(lines, candidate))
    # Spaces also stand inside times and names, so they count only where nothing else does.
    last_lines = [line for line in lines if line.strip()][-2:]
    is_spaced = all(best not in line and len(line.split()) > 1 for line in last_lines)
    is_numeric = all(is_number(line.split()[-1]) for line in last_lines)
    return " " if is_spaced and is_numeric and not _fit(lines, best)[0] else best


def _without_line_ends(text: str, separator: str) -> str:
    """A spreadsheet that took each line for one cell pads them all with its own separator."""
    lines = [line for line in text[:_TOP_CHARACTERS].splitlines()[:TOP_ROWS] if line.strip()]
    for mark in ";,".replace(separator, ""):
        if len(lines) > 1 and all(line.endswith(mark) for line in lines):
            return re.sub(rf"{mark}+(?=\r|\n|$)", "", text)
    return text


def _fit(lines: list[str], separator: str) -> tuple[int, int]:
    """The right separator sets whole times apart, and gives rows of one width."""
    rows = [[cell.strip(' "\n') for cell in line.split(separator)] for line in lines]
    rows = [row for row in rows if len(row) > 1]
    timed = sum(any(is_date(cell) or is_numeric_time(cell) for cell in row) for row in rows)
    return timed, max(Counter(map(len, rows)).values(), default=0)


def _split(text: str, separator: str) -> Grid:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    # One flat list: a million small lists would keep the garbage collector busy for seconds.
    flat: list[str] = []
    widths = []
    last_lines = [0]
    try:
        for row in reader:
            flat += row
            widths.append(len(row))
            last_lines.append(reader.line_num)
    except csv.Error as error:
        raise InvalidInputError(
            f"Line {last_lines[-1] + 1} is not CSV ({error}). Look for an unclosed quote.",
            field="path",
        ) from error
    row_widths = np.array(widths, dtype=np.intp)
    present = np.arange(max(widths, default=0)) < row_widths[:, None]
    cells = np.full(present.shape, "", dtype=object)
    cells[present] = np.array(list(map(str.strip, flat)), dtype=object)
    return Grid(cells, np.array(last_lines[:-1], dtype=np.intp) + 1, row_widths, "line")
