"""Find the one or more rows above the data that name the columns."""

import re
from dataclasses import dataclass

import numpy as np

from ..errors import InvalidInputError
from .data_start import DataStart, is_time
from .grid import TOP_ROWS, Grid
from .headings import is_time_heading, mentions_time
from .spelling import is_date, is_number
from .table import as_text

_UNIT = re.compile(r"|[(\[].*[)\]]|.*[°%/²³€$].*|[kMG]?(Wh?|VAr?h?)|[VAm]|mm|hPa|kg|EUR|USD")


@dataclass(frozen=True)
class Header:
    """The row that names the columns, with the names as any rows next to it complete them."""

    row: int
    last_row: int
    names: list[str]


def find_header(grid: Grid, start: DataStart | None) -> Header:
    if start is not None and start.time_position is None:
        return Header(start.top, start.top, grid.row(start.top))
    candidates = _fullest_rows(grid, start)
    if start is None:
        return Header(candidates[0], candidates[0], grid.row(candidates[0]))
    rows = {index: grid.row(index) for index in range(start.top, start.row)}
    first = grid.row(start.row)
    numeric = [place for place, cell in enumerate(first) if is_number(cell)]
    # pandas leaves its row numbers, in the first column, unnamed.
    unnamed = [] if rows[candidates[-1]][0] else [0]
    numeric = [place for place in numeric if place not in (start.time_position, *unnamed)]
    chosen = _choose(grid, candidates, start, numeric)
    for neighbour in _neighbours(grid, chosen, start):
        if _are_distinct(_join([rows[index] for index in chosen], first), numeric):
            break
        wider = sorted([*chosen, neighbour])
        if _count_names(wider, rows, first, numeric) > _count_names(chosen, rows, first, numeric):
            chosen = wider
    return Header(chosen[0], chosen[-1], _join([rows[index] for index in chosen], first))


def _fullest_rows(grid: Grid, start: DataStart | None) -> list[int]:
    """The rows that name the most columns. If some have a heading such as "time", only those."""
    top = start.top if start else 0
    stop = start.row if start else min(TOP_ROWS, len(grid))
    data = grid.cells[stop if start else 0 : TOP_ROWS]
    if start is not None:
        data = data[[is_time(as_text(cell)) for cell in data[:, start.time_position or 0]]]
    used = np.flatnonzero((data != "").any(axis=0))
    rows = {index: grid.row(index) for index in range(top, stop)}
    # The first column does not count, because pandas leaves an index unnamed.
    name_counts = {
        index: sum(bool(row[position]) for position in used[1:])
        for index, row in rows.items()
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
    return [index for index in fullest if any(map(is_time_heading, rows[index]))] or fullest


def _choose(grid: Grid, candidates: list[int], start: DataStart, numeric: list[int]) -> list[int]:
    """Of rows that are equally full, the one that names the columns, or those that do together."""
    position = start.time_position or 0
    rows = {index: grid.row(index) for index in candidates}
    nearest = candidates[-1:]
    while nearest[0] - 1 in candidates and not grid.follows_gap(nearest[0]):
        nearest.insert(0, nearest[0] - 1)
    named = [
        index for index in nearest if not all(_UNIT.fullmatch(rows[index][p]) for p in numeric)
    ]
    nearest = named or nearest
    headed = [index for index in nearest if mentions_time(rows[index][position])]
    distinct = [index for index in nearest if _are_distinct(rows[index], numeric)]
    named_first = [index for index in headed[:1] if index in distinct]
    for chosen in (nearest, headed, distinct, named_first):
        if len(chosen) == 1 and not _has_numbers_only(rows[chosen[0]], numeric, headed):
            return chosen
    is_titled = all(rows[index][position] for index in nearest) and not headed
    if is_titled and distinct == nearest and nearest[-1] + 1 < start.row:
        return nearest[:1]  # A title, a code, a unit, a date of release and so on, for each column.
    has_numbers = any(_has_numbers_only(rows[index], numeric, headed) for index in nearest)
    if len(nearest) > 1 and (has_numbers or (is_titled and distinct == nearest)):
        first, second = grid.lines[nearest[-2:]]
        raise InvalidInputError(
            f"{grid.line_word.capitalize()}s {first} and {second} could both be the header. "
            f"Pass header_line={first} or header_line={second}.",
            field="header_line",
        )
    return nearest


def _has_numbers_only(row: list[str], numeric: list[int], headed: list[int]) -> bool:
    """Such a row may as well be data whose time is misspelt."""
    return not headed and bool(numeric) and all(is_number(row[place]) for place in numeric)


def _neighbours(grid: Grid, chosen: list[int], start: DataStart) -> list[int]:
    """The rows that may complete the header's names: those below it, and then those above."""
    above = []
    index = chosen[0]
    while index > start.top and not grid.follows_gap(index):
        index -= 1
        above.append(index)
    below = [i for i in range(chosen[-1] + 1, start.row) if not any(map(is_number, grid.row(i)))]
    return [*below, *above]


def _count_names(
    chosen: list[int], rows: dict[int, list[str]], first: list[str], numeric: list[int]
) -> int:
    names = _join([rows[index] for index in chosen], first)
    return len({names[place] for place in numeric} - {""})


def _are_distinct(names: list[str], numeric: list[int]) -> bool:
    return len({names[place] for place in numeric} - {""}) == len(numeric)


def _join(rows: list[list[str]], first: list[str]) -> list[str]:
    """Names such as "North/in". In an upper row, a heading spans the empty cells to its right."""
    if len(rows) == 1:
        return rows[0]
    names = []
    spanning = [""] * len(rows)
    for position, cell in enumerate(first):
        parts = [row[position] for row in rows]
        if is_date(cell) or (position == 0 and is_time(cell)):
            timed = [part for part in parts if mentions_time(part)] or list(filter(None, parts))
            names.append(timed[0] if timed else "")
            continue
        spanning = [part or left for part, left in zip(parts, spanning, strict=True)]
        if parts[-1]:
            parts = [*spanning[:-1], parts[-1]]
        names.append("/".join(dict.fromkeys(filter(None, parts))))
    return names
