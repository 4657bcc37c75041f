"""Find the first row of data, below any titles and tables of details."""

from dataclasses import dataclass
from itertools import pairwise

from .grid import TOP_ROWS, Grid
from .headings import is_time_heading, mentions_time
from .spelling import is_compact_month, is_date, is_number, is_numeric_time, is_year

# Details above the header, such as a station's positions over the years, take no more dated rows.
_MOST_DATED_NOTES = 20
# Two dates in a row are a start and an end. Three or more can be a heading for each time.
FEWEST_TIMES_ACROSS = 3
# Longer text that mentions a time is a title, and heads no column.
_LONGEST_HEADING = 30


@dataclass(frozen=True)
class DataStart:
    """Where the rows of data begin.

    Attributes:
        time_position: The column that holds their times, or `None` if times run along the header.
        top: The first row that could be their header.
        is_coarse: Whether only years, or the header, showed it.
    """

    row: int
    time_position: int | None
    top: int = 0
    is_coarse: bool = False


def find_data(grid: Grid) -> DataStart | None:
    rows = [grid.row(index) for index in range(min(TOP_ROWS, len(grid)))]
    start = _first_data(rows, 0)
    if start is None or start.time_position is None:
        return start
    # A title or a table of details can hold a date and a number too. The real header comes later.
    for index in range(start.row + 1, min(len(rows), start.row + _MOST_DATED_NOTES)):
        if index <= start.row or not is_heading_row(rows[index]) or rows[index] in rows[:index]:
            continue
        later = _first_data(rows, index)
        if later is None or later.time_position is None:
            break
        is_headed = any(is_heading_row(row) for row in rows[start.top : start.row])
        names_time = mentions_time(rows[index][later.time_position])
        is_set_apart = grid.follows_gap(index) and not grid.follows_gap(later.row)
        is_longer = _count_rows(rows, later, len(rows)) > _count_rows(rows, start, index)
        if not is_headed or (is_longer and (names_time or is_set_apart)):
            start = DataStart(later.row, later.time_position, start.row + 1, later.is_coarse)
    return start


def is_heading_row(row: list[str]) -> bool:
    return sum(map(bool, row)) > 1 and not any(is_date(cell) or is_number(cell) for cell in row)


def is_time(cell: str) -> bool:
    return is_date(cell) or is_numeric_time(cell) or is_year(cell) or is_compact_month(cell)


def _count_rows(rows: list[list[str]], start: DataStart, stop: int) -> int:
    return sum(is_time(row[start.time_position or 0]) for row in rows[start.row : stop])


def _first_data(rows: list[list[str]], top: int) -> DataStart | None:
    across = _times_across(rows, top)
    # A number beside the time tells data from a note such as "Exported, 2024-01-31".
    for holds_time, numbers_needed in ((is_date, 1), (is_numeric_time, 2)):
        for index in range(top, across.row - 1 if across else len(rows)):
            positions = [place for place, cell in enumerate(rows[index]) if holds_time(cell)]
            if positions and sum(map(is_number, rows[index])) >= numbers_needed:
                found = DataStart(index, positions[0], top)
                if holds_time is is_date:
                    return _from_first_year(rows, found)
                # Beside a year, a value such as 21000 is no day number of Excel's.
                years = _years_down(rows[: index + 1], top)
                return across or years or found
    return across or _years_down(rows, top)


def _from_first_year(rows: list[list[str]], start: DataStart) -> DataStart:
    """A table of quarters or months may begin with a row for each whole year."""
    row = start.row
    position = start.time_position or 0
    while row > start.top + 1 and is_year(rows[row - 1][position]):
        row -= 1
    return DataStart(row, position, start.top)


def _years_down(rows: list[list[str]], top: int) -> DataStart | None:
    """Only a heading above it tells a year from any other number."""
    for index in range(top + 1, len(rows)):
        if sum(map(is_number, rows[index])) < 2:
            continue
        for position, cell in enumerate(rows[index]):
            above = [row[position] for row in rows[max(top, index - 2) : index]]
            is_headed = any(mentions_time(text) and len(text) < _LONGEST_HEADING for text in above)
            if (is_year(cell) or is_compact_month(cell)) and is_headed:
                return DataStart(index, position, top, is_coarse=True)
    return None


def _times_across(rows: list[list[str]], top: int) -> DataStart | None:
    """A header of rising or falling times, over rows that have no time of their own."""
    for index, (row, below) in enumerate(pairwise(rows[top:]), start=top):
        if any(map(is_date, row)) and any(map(is_number, row)):
            return None
        times = [cell for cell in row if is_date(cell) or is_year(cell)]
        if len(set(times)) < FEWEST_TIMES_ACROSS or any(map(is_date, below)):
            continue
        has_other_numbers = any(is_number(cell) and not is_year(cell) for cell in row)
        is_column_of_times = is_time_heading(row[0]) and is_time(below[0])
        if not has_other_numbers and not is_column_of_times and _ends_in_times(row, times):
            return DataStart(index + 1, None, index, is_coarse=True)
    return None


def _ends_in_times(row: list[str], times: list[str]) -> bool:
    first = row.index(times[0])
    is_one_run = row[first : first + len(times)] == times
    years = [cell for cell in times if is_year(cell)]
    return is_one_run and years in (sorted(years), sorted(years, reverse=True))
