"""Find the header and the data in a grid that may also hold titles, units and totals."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..errors import InvalidInputError
from .spelling import is_date, is_number, is_numeric_time, is_time_heading
from .table import Cells, Column, as_text

# The header is sought this far down: past any title or notes, without scanning a long file.
TOP_ROWS = 200

_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    """Rows padded with `""` to one width, with each row's place and width in the file."""

    cells: Cells
    lines: NDArray[np.intp]
    widths: NDArray[np.intp]
    line_word: str

    def row(self, index: int) -> list[str]:
        return [as_text(cell) for cell in self.cells[index]]

    def top(self) -> list[list[str]]:
        return [self.row(index) for index in range(min(TOP_ROWS, len(self.cells)))]

    def take(self, rows: slice | NDArray[np.bool_]) -> "Grid":
        return Grid(self.cells[rows], self.lines[rows], self.widths[rows], self.line_word)


def find_columns(grid: Grid, header_line: int | None) -> list[Column]:
    grid = grid.take(np.asarray((grid.cells != "").any(axis=1)))
    if not len(grid.cells):
        raise InvalidInputError(
            "The file is empty. Give one with a header and rows of data.", field="path"
        )
    if header_line is None:
        header = _find_header(grid)
    elif header_line in grid.lines:
        header = int(np.searchsorted(grid.lines, header_line))
    else:
        raise InvalidInputError(
            f"{grid.line_word.capitalize()} {header_line!r} is empty or not in the file. "
            "Give the number of the header, counting from 1.",
            field="header_line",
        )
    names = grid.row(header)
    body = _trim(grid.take(slice(header + 1, None)))
    _check_widths(body, names, grid.widths[header])
    return [
        Column(name, cells, body.lines, grid.line_word)
        for name, cells in zip(names, body.cells.T, strict=True)
        if name or (cells != "").any()
    ]


def first_data_row(rows: list[list[str]]) -> int | None:
    # A number beside the time tells data from a note such as "Exported, 2024-01-31".
    for is_time, numbers_needed in ((is_date, 1), (is_numeric_time, 2)):
        for index, row in enumerate(rows):
            if any(map(is_time, row)) and sum(map(is_number, row)) >= numbers_needed:
                return index
    return None


def _find_header(grid: Grid) -> int:
    rows = grid.top()
    start = first_data_row(rows)
    used = np.flatnonzero((grid.cells[start:TOP_ROWS] != "").any(axis=0))
    # The first column does not count, because pandas leaves an index unnamed.
    name_counts = {
        index: sum(bool(row[position]) for position in used[1:])
        for index, row in enumerate(rows[:start])
        if not any(map(is_date, row))
    }
    if not name_counts:
        raise InvalidInputError(
            "There is no header above the data. Add a line that names the columns, "
            "or use header_line= to point to it.",
            field="header_line",
        )
    most = max(name_counts.values())
    fullest = [index for index, count in name_counts.items() if count == most]
    headed = [index for index in fullest if any(map(is_time_heading, rows[index]))]
    candidates = headed or fullest
    if len(candidates) > 1 and start is not None:
        first, second = grid.lines[candidates[:2]]
        raise InvalidInputError(
            f"{grid.line_word.capitalize()}s {first} and {second} could both be the header. "
            f"Pass header_line={first} or header_line={second}.",
            field="header_line",
        )
    return candidates[0]


def _trim(body: Grid) -> Grid:
    """Cut off units above the data, and notes and totals below it."""
    start = 0
    stop = len(body.cells)
    while start < stop and _is_note(body.row(start)):
        start += 1
    while start < stop:
        last = body.row(stop - 1)
        if not (_is_note(last) or _is_total(last, body.row(start))):
            break
        stop -= 1
    if start == stop:
        raise InvalidInputError(
            "The file has no rows of times and numbers below a header. "
            "If it should have, use separator= or header_line= to say how it is laid out.",
            field="path",
        )
    return body.take(slice(start, stop))


def _is_note(row: list[str]) -> bool:
    # A line break is the sign of an unclosed quote that has swallowed rows of data.
    return not any(is_date(cell) or is_number(cell) or "\n" in cell for cell in row)


def _is_total(row: list[str], data_row: list[str]) -> bool:
    # A stream may be called "total" too, but not where other rows hold a time or a number.
    return not any(map(is_date, row)) and any(
        _TOTAL.fullmatch(cell) and (is_date(above) or is_number(above))
        for cell, above in zip(row, data_row, strict=True)
    )


def _check_widths(body: Grid, names: list[str], header_width: int) -> None:
    """With a field lost or added, the rest of a row would land in the wrong streams."""
    named_width = max(position for position, name in enumerate(names) if name) + 1
    ragged = (body.widths < named_width) | (body.cells[:, header_width:] != "").any(axis=1)
    if ragged.any():
        row = ragged.argmax()
        raise InvalidInputError(
            f"Line {body.lines[row]} has {body.widths[row]} fields where the header has "
            f"{header_width}. Correct its separators or quotes, or use separator= or header_line= "
            "to say how the file is laid out.",
            field="path",
        )
