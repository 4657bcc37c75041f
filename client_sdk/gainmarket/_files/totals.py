"""Recognise the totals and the notes that have numbers, and so look like data."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from .data_start import is_time
from .grid import Grid
from .numbers import parse_number
from .spelling import is_date, is_number
from .table import as_text

_SUMMARY = re.compile(
    r"(grand |sub-?|daily |monthly )?"
    r"(totals?|totaal|totale|totalt|sum|summe|summa|suma|somme|gesamt\w*|average|avg|mean"
    r"|mittelwert|min|minimum|max|maximum)\b.{0,30}",
    re.IGNORECASE,
)
# A total is often summed before its terms are rounded for the file.
_TOTAL_TOLERANCE = 0.005
# A total may cover rows that the export left out, but then it still dwarfs each of them.
_FAR_TOO_LARGE = 3


def is_summary(row: list[str], data_row: list[str]) -> bool:
    # A stream may be called "total" too, but not where other rows hold a time or a number.
    return not any(map(is_date, row)) and any(
        _SUMMARY.fullmatch(cell) and (is_date(above) or is_number(above))
        for cell, above in zip(row, data_row, strict=True)
    )


def closing_reason(below: Grid, above: NDArray[np.intp], index: int, position: int) -> str | None:
    """Why a last row with no time is not data. `None` if it may be data that has lost its time."""
    row = below.row(index)
    if is_time(row[position]) or any("\n" in cell for cell in row):
        return None
    timed = len(above)
    while timed and not is_time(as_text(below.cells[above[timed - 1], position])):
        timed -= 1
    if timed > 1 and not any(map(is_date, row)) and _adds_up(below, above[:timed], row):
        return "a total"
    if not timed:
        return None
    last = int(above[timed - 1])
    # Some files have an empty line after every row.
    is_set_apart = below.follows_gap(last + 1) and not below.follows_gap(last)
    is_labelled = bool(row[0]) and not any(map(is_number, row)) and position == 0
    follows_total = any(_SUMMARY.fullmatch(cell) for cell in below.row(index - 1)[: position + 1])
    is_note = is_set_apart or is_labelled or (follows_total and index - 1 != last)
    return "a note below the data" if is_note else None


def _adds_up(below: Grid, rows: NDArray[np.intp], totals: list[str]) -> bool:
    """Whether some number of the row is the sum of its column, or far too large for one value."""
    for position, cell in enumerate(totals):
        for decimal in ".," if is_number(cell) else "":
            total = parse_number(cell, decimal)
            counts = Counter(map(as_text, below.cells[rows, position]))
            numbers = np.array([parse_number(text, decimal) or 0 for text in counts])
            if total and numbers.any():
                is_sum = np.isclose(numbers @ list(counts.values()), total, rtol=_TOTAL_TOLERANCE)
                if is_sum or abs(total) > _FAR_TOO_LARGE * np.abs(numbers).max():
                    return True
    return False
