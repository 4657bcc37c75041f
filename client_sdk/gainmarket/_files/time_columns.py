"""Find the column that holds the times, or the several that hold their parts."""

import re
from itertools import takewhile

from ..errors import InvalidInputError
from . import headings
from .evidence import combine, group_codes
from .headings import has_word, is_time_heading, is_word, mentions_time
from .options import Options
from .periods import is_count, is_half_hour_heading, is_period_heading
from .spelling import (
    COMPACT_TIME,
    MONTHS,
    is_clock,
    is_compact_month,
    is_date,
    is_numeric_time,
    is_year,
)
from .table import Column, list_names
from .zone_names import find_zone

_TIME_WORD = re.compile(r"(?<![a-z])(date|time|timestamp|epoch|unix|ts)(?![a-z])", re.IGNORECASE)
_HOUR_HEADING = re.compile(r"hour|hr|hh|hhmm|time|hour[ _]ending|stunde|heure|hora", re.IGNORECASE)
# A local clock has an hour fewer in autumn. A column with far fewer times says something else.
_NEARLY_ALL = 0.9
# With no more than this on average, the dates that repeat are strays.
_ROWS_A_DATE = 1.5
_CLOCK_WORDS = (headings.HOUR - {"hours"}) | headings.PERIOD | {"number", "no", "delivery", "opr"}


class NoTimesError(InvalidInputError):
    """No column of a table looks like times."""


def find_times(columns: list[Column], options: Options) -> list[Column]:
    """A date or its parts, and then any hour, minute or numbered period."""
    has_format = options.time_format is not None
    dated = [column for column in columns if column.mostly(is_date)]
    parts = _date_parts(columns)
    if dated and all(has_word(c.name, headings.REVISION) or _is_one_date(c) for c in dated):
        # Such a date says nothing of the rows, if years or other numbers do.
        numbers = [c for c in columns if mentions_time(c.name) and c.mostly(_is_coarse_time)]
        others = parts if len(parts) > 1 else numbers[:1]
        if any(len(column.distinct) > 1 for column in others):
            return _with_clock(others, columns, options)
    if dated:
        return _best([_with_clock([column], columns, options) for column in dated])
    if len(parts) == 3:
        return _with_clock(parts, columns, options)
    # Only a heading tells a time written as a number from a measurement.
    numeric = [column for column in columns if column.mostly(is_numeric_time)]
    headed = [c for c in columns if is_time_heading(c.name) and not c.mostly(is_clock)]
    found = [column for column in numeric if _TIME_WORD.search(column.name)]
    if len(parts) == 2 and parts[0].mostly(is_year) and not (found or has_format):
        return _with_clock(parts, columns, options)
    found += [column for column in headed if has_format or column.mostly(_is_time_number)]
    found += [column for column in columns[:1] if not column.name and column in numeric]
    found += [c for c in columns if mentions_time(c.name) and c.mostly(_is_coarse_time)]
    found += [c for c in numeric if has_word(c.name, headings.START) and _is_long(c)]
    found += [column for column in numeric if _is_compact(column)]
    found += headed
    found += [column for column in columns[:1] if not column.name]
    found += [column for column in numeric if mentions_time(column.name)]
    if not found:
        raise NoTimesError(
            f"None of the columns {list_names([column.name for column in columns])} holds dates. "
            "Use time_column= to name the one that does, or separator= and header_line= if the "
            "columns look wrong.",
            field="time_column",
        )
    return _with_clock(found[:1], columns, options)


def is_another_time(column: Column) -> bool:
    """Such as the end of each interval, or the time of the last update."""
    if column.mostly(is_date):
        # "Q1 2025" under "Contract" is a name.
        return mentions_time(column.name) or column.mostly(lambda t: len(re.findall(r"\d+", t)) > 2)
    if column.mostly(is_clock):
        return True
    is_headed = has_word(column.name, headings.END) or is_time_heading(column.name)
    is_end = is_headed and _is_long(column)
    is_end_hour = has_word(column.name, headings.END) and _is_only(column, headings.HOUR)
    return is_end or (is_end_hour and column.mostly(str.isdigit))


def _is_only(column: Column, wanted: frozenset[str]) -> bool:
    rest = set(headings.words(column.name)) - headings.END - headings.START
    return bool(rest) and rest <= wanted


def _is_time_number(text: str) -> bool:
    return is_numeric_time(text) or is_year(text) or is_compact_month(text)


def _is_coarse_time(text: str) -> bool:
    return is_year(text) or is_compact_month(text) or COMPACT_TIME.fullmatch(text) is not None


def _is_one_date(column: Column) -> bool:
    return len(column.distinct) == 1 < len(column.cells)


def _is_long(column: Column) -> bool:
    """Unlike Excel's day numbers, times of eight digits or more are unlike measurements."""
    return column.mostly(lambda text: is_numeric_time(text) and len(text.split(".")[0]) >= 8)


def _is_compact(column: Column) -> bool:
    return len(column.distinct) > 1 and column.always(lambda t: bool(COMPACT_TIME.fullmatch(t)))


def _best(candidates: list[list[Column]]) -> list[Column]:
    """Of those that vary most: one that names its zone, and a start before an end."""
    if len(candidates) == 1:
        return candidates[0]
    # Many rows can share a time of publication, but in a short file it may vary as much.
    about_rows = [c for c in candidates if not has_word(c[0].name, headings.REVISION)] or candidates
    counts = [len(set(zip(*(c.factorized[0] for c in parts), strict=True))) for parts in about_rows]
    enough = _NEARLY_ALL * max(counts)
    varied = [parts for parts, count in zip(about_rows, counts, strict=True) if count >= enough]

    has_local = any("local" in headings.words(parts[0].name) for parts in varied)

    def rank(parts: list[Column]) -> tuple[bool, bool, bool]:
        heading = " ".join(column.name for column in parts)
        zone = find_zone(heading)
        has_offset = re.search(r":\d\d ?(Z|UTC|[-+]\d\d:?\d\d)$", parts[0].sample[0])
        is_exact = bool(has_offset or (zone and zone.fixed))
        return has_local and not is_exact, _is_end(parts[0]), not is_exact

    return min(varied, key=rank)


def _is_end(column: Column) -> bool:
    return has_word(column.name, headings.END) and not has_word(column.name, headings.START)


def _date_parts(columns: list[Column]) -> list[Column]:
    """A year, and whatever divides it: a month and a day, a day of the year, a quarter, a week."""

    def headed(wanted: frozenset[str], *taken: Column | None) -> Column | None:
        return next((c for c in columns if c not in taken and is_word(c.name, wanted)), None)

    year = headed(headings.YEAR)
    if year is None:
        return []
    month = headed(headings.MONTH)
    day = headed(headings.DAY)
    if month and day:
        return [year, month, day]
    finer = headed(headings.DAY_OF_YEAR) or month or headed(headings.QUARTER | headings.WEEK)
    spelt = (c for c in columns if c is not year and c.mostly(_is_part_of_year))
    finer = finer or next(spelt, None)
    return [year, finer] if finer else [year]


def _is_part_of_year(text: str) -> bool:
    return text.casefold() in MONTHS or re.fullmatch(r"M\d\d|Q0?[1-4]", text) is not None


def _with_clock(dates: list[Column], columns: list[Column], options: Options) -> list[Column]:
    if any(re.search(r"[T ](?!00:00)\d+:", text) for text in dates[0].sample):
        return dates
    rest = [column for column in columns if column not in dates]
    # Where there is a start and an end, each date has its clock on its right.
    following = columns[columns.index(dates[-1]) + 1 :]
    own = list(takewhile(lambda column: not column.mostly(is_date), following))
    clocks = [c for c in [*own, *rest] if c.mostly(is_clock) or _HOUR_HEADING.fullmatch(c.name)]
    clocks = [column for column in clocks if not column.mostly(is_date)]
    if len(dates) == 1 and _has_hours(dates[0]):
        return dates
    hours = [column for column in rest if has_word(column.name, headings.HOUR)]
    clocks += [column for column in hours if _numbers_rows(column, dates, options)]
    periods = [column for column in rest if is_period_heading(column.name)]
    periods = [column for column in periods if _numbers_rows(column, dates, options)]
    if not clocks:
        return [*dates, *periods[:1]]
    clock = min(clocks, key=lambda column: _is_end(column) != _is_end(dates[0]))
    if clock.mostly(is_clock):
        return [*dates, clock]
    finer = [c for c in rest if is_word(c.name, headings.MINUTE) and c.mostly(str.isdigit)][:1]
    if finer:
        finer += [column for column in rest if is_word(column.name, headings.SECOND)]
    within = [c for c in periods if c is not clock and _numbers_rows(c, [*dates, clock], options)]
    return [*dates, clock, *(finer or within[:1])]


def _has_hours(column: Column) -> bool:
    """Whether a time written as a number, such as 2024013118, has its hour already."""
    compact = [text for text in column.sample if COMPACT_TIME.fullmatch(text)]
    return any(text[len("20240131") :].strip("0") for text in compact)


def _numbers_rows(column: Column, dates: list[Column], options: Options) -> bool:
    """Whether a column with a heading such as "Period" tells apart the rows of one date."""
    if not column.always(is_count):
        return False
    is_told = options.is_excerpt or options.period_minutes is not None
    if is_half_hour_heading(column.name) or (is_told and _is_only(column, _CLOCK_WORDS)):
        return True
    days = group_codes(dates, len(column.cells))
    distinct_pairs = combine(days, column.factorized[0]).max() + 1
    return bool(distinct_pairs > _ROWS_A_DATE * (days.max() + 1))
