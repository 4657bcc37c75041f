"""Decide which of a table's remaining columns hold no values, and why."""

import numpy as np
import pandas as pd

from . import headings
from .evidence import combine, group_codes
from .kinds import is_code, is_description, is_empty, is_text, is_whole
from .numbers import gap_marks
from .options import Options
from .periods import is_half_hour_heading
from .spelling import is_number
from .table import Column

EMPTY = "empty"
TEXT = "text"
ID = "an id"
ANOTHER_TIME = "another time"
PART_OF_TIME = "part of the time"
FIXED = "the same in every row of a series"
BESIDE_TIMES = "beside a column for each time"

# In fewer rows, a measurement may well stay the same, or rise by one.
_FEWEST_ROWS = 3
# A count starts again at midnight, and skips any missing rows.
_NEARLY_ALL = 0.9
# A whole number of this many digits that never changes is a station's or a meter's.
_LONG_NUMBER = 6


def find_skipped(
    columns: list[Column],
    keys: list[Column],
    times: pd.DatetimeIndex,
    options: Options,
    *,
    is_plain: bool,
) -> dict[Column, str]:
    """`is_plain` says that the table has only its times besides these columns."""
    if options.is_excerpt:
        return {}
    gaps = gap_marks(options.gap_marks)
    reasons = {column: _reason(column, keys, gaps, options) for column in columns}
    skipped = {column: reason for column, reason in reasons.items() if reason}
    # A table of only times and numbers is the seller's own choice of streams. An export has more.
    if skipped or keys or not is_plain:
        rest = [column for column in columns if column not in skipped]
        has_plain_value = any(headings.is_plain_value(column.name) for column in rest)
        for column in rest:
            reason = _export_reason(column, keys, times, gaps, has_plain_value)
            if reason:
                skipped[column] = reason
    return {column: skipped[column] for column in columns if column in skipped}


def _reason(column: Column, keys: list[Column], gaps: frozenset[str], options: Options) -> str:
    if is_description(column, gaps) or _holds_flags(column, gaps):
        is_class = options.classes and len(column.distinct) > 1
        return "" if is_class else TEXT
    if _is_id(column, keys):
        return ID
    is_period = headings.is_word(column.name, headings.PERIOD) or is_half_hour_heading(column.name)
    if is_period and _mostly_counts_up(column, keys):
        return PART_OF_TIME
    return ""


def _holds_flags(column: Column, gaps: frozenset[str]) -> bool:
    """Under a heading such as "status", letters and a few digits may mix."""
    if column.cells.dtype != object or not headings.is_flag_heading(column.name):
        return False
    filled = [text for text in column.distinct if text.casefold() not in gaps]
    numbers = [text for text in filled if is_number(text)]
    return len(numbers) < len(filled) and all(len(text) == 1 for text in numbers)


def _is_id(column: Column, keys: list[Column]) -> bool:
    name = column.name
    if is_text(column) and headings.is_id_heading(name) and not column.mostly(str.isalpha):
        return len(column.distinct) == len(column.cells) > 1
    if not column.mostly(is_whole):
        return False
    if headings.is_id_heading(name):
        return _is_fixed(column, keys) or len(column.distinct) == len(column.cells)
    if len(column.cells) < _FEWEST_ROWS:
        return False
    if headings.may_count_rows(name):
        # An "index" of prices may rise by one too, but not from nothing.
        is_from_start = column.sample[0] in ("0", "1") or name.casefold() != "index"
        return is_from_start and _mostly_counts_up(column, [])
    is_source = headings.names_a_source(name) and column.sample[0] != "0"
    is_uniform = len(set(column.sample)) == 1 or bool(keys)
    return is_uniform and (is_source or is_code(column)) and _is_fixed(column, keys)


def _is_fixed(column: Column, keys: list[Column]) -> bool:
    groups = group_codes(keys, len(column.cells))
    return bool(combine(groups, column.factorized[0]).max() == groups.max())


def _mostly_counts_up(column: Column, keys: list[Column]) -> bool:
    if len(column.cells) < _FEWEST_ROWS or not column.always(is_whole):
        return False
    numbers = pd.Series(column.texts()).astype(float)
    steps = numbers.groupby(group_codes(keys, len(numbers))).diff().dropna()
    return bool(len(steps) and max((steps == 1).mean(), (steps == -1).mean()) > _NEARLY_ALL)


def _export_reason(
    column: Column,
    keys: list[Column],
    times: pd.DatetimeIndex,
    gaps: frozenset[str],
    has_plain_value: bool,
) -> str:
    if is_empty(column, gaps):
        return EMPTY
    if _repeats_time(column, times):
        return PART_OF_TIME
    # Beside a column called "value", numbers that never change describe the series.
    is_beside_value = has_plain_value and not headings.is_plain_value(column.name)
    has_rows = len(times) > 1 + group_codes(keys, len(times)).max()
    is_long = column.mostly(lambda text: is_whole(text) and len(text.rstrip("0")) >= _LONG_NUMBER)
    if (headings.is_fixed_fact(column.name) or is_beside_value or is_long) and has_rows:
        return FIXED if _is_fixed(column, keys) else ""
    return ""


def _repeats_time(column: Column, times: pd.DatetimeIndex) -> bool:
    """Whether it is the year, the month, the day or the hour of each row's time over again."""
    if not headings.mentions_calendar(column.name) or not column.always(is_whole):
        return False
    numbers = column.texts().astype(float)
    parts = ((headings.YEAR, times.year), (headings.MONTH, times.month), (headings.DAY, times.day))
    for words, part in parts:
        if headings.is_word(column.name, words):
            return bool(np.mean(numbers == part) > 0.5)
    # An hour is often numbered by its end, or by another clock with its own summer time.
    shifts = set((numbers - np.asarray(times.hour)) % 24)
    is_hour = headings.has_word(column.name, headings.HOUR) and len(column.distinct) > _FEWEST_ROWS
    return is_hour and len(shifts) <= 2
