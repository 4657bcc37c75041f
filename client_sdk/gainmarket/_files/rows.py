"""Tell the rows of data from the units, totals, notes and further headers around them."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InvalidInputError
from .data_start import DataStart, find_data, is_heading_row, is_time
from .grid import TOP_ROWS, Grid
from .header import Header, find_header
from .headings import mentions_time
from .options import Options
from .spelling import is_date, is_number, is_numeric_time, months_spanned
from .table import Column, Table, as_text
from .totals import closing_reason, is_summary


def grid_table(grid: Grid, options: Options, *, point_is_decimal: bool) -> Table:
    grid = grid.filled()
    if not len(grid):
        raise InvalidInputError(
            "The file is empty. Give one with a header and rows of data.", field="path"
        )
    header, start = _locate(grid, options.header_line)
    below = grid.take(slice(header.last_row + 1, None))
    position = None if start is None else start.time_position
    is_data = np.ones(len(below), dtype=bool)
    skipped: dict[int, str] = {}
    if position is not None:
        is_data = _sift(below, grid, header, position, skipped, is_chosen=bool(options.header_line))
        _drop_coarser(below, is_data, position, skipped)
    _trim(below, is_data, position, skipped, is_excerpt=options.is_excerpt)
    body = below if is_data.all() else below.take(is_data)
    header_width = grid.widths[header.row : header.last_row + 1].max()
    _check_widths(body, header.names, header_width, is_excerpt=options.is_excerpt)
    rows = np.flatnonzero(is_data)
    units = below.row(0) if rows[0] else [""] * len(header.names)
    columns = [
        Column(name, cells, body.lines, grid.line_word, unit)
        for name, unit, cells in zip(
            _number_repeats(header.names), units, body.cells.T, strict=True
        )
        if name or (cells != "").any()
    ]
    notes = [grid.row(index) for index in range(header.row)]
    notes += [below.row(index) for index in range(rows[-1] + 1, len(below)) if index not in skipped]
    lines = {int(below.lines[index]): reason for index, reason in sorted(skipped.items())}
    return Table(columns, point_is_decimal, notes, lines)


def _locate(grid: Grid, header_line: int | None) -> tuple[Header, DataStart | None]:
    if header_line is None:
        start = find_data(grid)
        return find_header(grid, start), start
    if header_line not in grid.lines:
        raise InvalidInputError(
            f"{grid.line_word.capitalize()} {header_line!r} is empty or not in the file. "
            "Give the number of the header, counting from 1.",
            field="header_line",
        )
    row = int(np.searchsorted(grid.lines, header_line))
    return Header(row, row, grid.row(row)), find_data(grid.take(slice(row, None)))


def _untimed_rows(below: Grid, position: int) -> list[int]:
    codes, cells = pd.factorize(below.cells[:, position])
    # What begins with a digit is left to the reader of times, which is quick and names the line.
    is_untimed = [not (text[:1].isdigit() or is_time(text)) for text in map(as_text, cells)]
    return [int(row) for row in np.flatnonzero(np.array(is_untimed, dtype=bool)[codes])]


def _sift(
    below: Grid, grid: Grid, header: Header, position: int, skipped: dict[int, str], is_chosen: bool
) -> NDArray[np.bool_]:
    """Leave out what stands between rows of data: the header again, titles and subtotals."""
    is_data = np.ones(len(below), dtype=bool)
    untimed = _untimed_rows(below, position)
    timed = np.setdiff1d(np.arange(len(below)), untimed, assume_unique=True)
    if not len(timed):
        return is_data
    headings = [grid.row(index) for index in range(header.last_row + 1)]
    headings += [below.row(index) for index in range(timed[0])]
    own_heading = grid.row(header.row)
    for index in reversed(untimed):
        row = below.row(index)
        is_between = timed[0] < index < timed[-1]
        is_title = not any(row[1:]) and _is_note(row) and not is_data[index + 1 : index + 2].all()
        if is_summary(row, below.row(timed[0])):
            is_data[index] = False
            skipped[index] = "a total"
        elif is_between and (row in headings or is_title or row[0].startswith("#")):
            is_data[index] = False
        elif is_between and is_heading_row(row) and mentions_time(row[position]):
            if not is_chosen:
                raise _two_tables(grid.lines[header.row], below.lines[index], grid.line_word)
            later = [i for i in untimed if i > index and below.row(i) == own_heading]
            is_data[index : later[0] if later else None] = False
    return is_data


def _drop_coarser(
    below: Grid, is_data: NDArray[np.bool_], position: int, skipped: dict[int, str]
) -> None:
    """Of years, quarters and months in one column, keep the shortest."""
    times = below.cells[:, position]
    if not any(months_spanned(as_text(cell)) for cell in times[:TOP_ROWS]):
        return
    spans = np.array([months_spanned(as_text(cell)) for cell in times])
    for index in np.flatnonzero(spans > spans[spans > 0].min()):
        is_data[index] = False
        skipped[int(index)] = "a longer period than the other rows"


def _two_tables(first: int, second: int, line_word: str) -> InvalidInputError:
    return InvalidInputError(
        f"{line_word.capitalize()} {second} begins another table. "
        f"Read one at a time, with header_line={first} or header_line={second}.",
        field="header_line",
    )


def _trim(
    below: Grid,
    is_data: NDArray[np.bool_],
    position: int | None,
    skipped: dict[int, str],
    is_excerpt: bool,
) -> None:
    """Leave out units above the data, and notes and totals below it."""
    rows = np.flatnonzero(is_data)
    start = 0
    while start < len(rows) and _is_detail(below.row(rows[start]), position):
        start += 1
    stop = len(rows)
    while start < stop:
        index = int(rows[stop - 1])
        row = below.row(index)
        has_time = position is not None and is_numeric_time(row[position])
        if not has_time and is_summary(row, below.row(rows[start])):
            skipped[index] = "a total"
        elif not _is_note(row):
            if position is None or is_excerpt or re.match(r"\d", row[position]):
                break
            reason = closing_reason(below, rows[start : stop - 1], index, position)
            if reason is None:
                break
            skipped[index] = reason
        stop -= 1
    if start == stop:
        raise InvalidInputError(
            "The file has no rows of times and numbers below a header. "
            "If it should have, use separator= or header_line= to say how it is laid out.",
            field="path",
        )
    is_data[rows[:start]] = False
    is_data[rows[stop:]] = False


def _is_note(row: list[str]) -> bool:
    # A line break is the sign of an unclosed quote that has swallowed rows of data.
    return not any(is_date(cell) or is_number(cell) or "\n" in cell for cell in row)


def _is_detail(row: list[str], position: int | None) -> bool:
    """Units, or a line such as "Release date, 2024-01-31"."""
    is_labelled = position == 0 and row[0][:1].isalpha() and not is_time(row[0])
    return _is_note(row) or (is_labelled and not any(is_number(c) or "\n" in c for c in row))


def _check_widths(body: Grid, names: list[str], header_width: int, is_excerpt: bool) -> None:
    """With a field lost or added, the rest of a row would land in the wrong streams."""
    needed = max((position + 1 for position, name in enumerate(names) if name), default=0)
    # Rows may stop short of last columns in which no row has a number.
    while needed > body.widths.min() and len(body) > 1 and not is_excerpt:
        if any(is_number(as_text(cell)) for cell in set(body.cells[:, needed - 1])):
            break
        needed -= 1
    ragged = (body.widths < needed) | (body.cells[:, header_width:] != "").any(axis=1)
    if ragged.any():
        row = ragged.argmax()
        raise InvalidInputError(
            f"Line {body.lines[row]} has {body.widths[row]} fields where the header has "
            f"{header_width}. Correct its separators or quotes, or use separator= or header_line= "
            "to say how the file is laid out.",
            field="path",
        )


def _number_repeats(names: list[str]) -> list[str]:
    """The second column called "kWh" becomes "kWh (2)"."""
    taken = set(names)
    seen: set[str] = set()
    numbered = []
    for name in names:
        free = name
        count = 1
        while name and (free in seen or (count > 1 and free in taken)):
            count += 1
            free = f"{name} ({count})"
        seen.add(free)
        numbered.append(free)
    return numbered
