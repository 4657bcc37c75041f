"""Turn the one or more time columns into one time a row."""

import re
from contextlib import suppress
from datetime import tzinfo
from functools import reduce

import numpy as np
import pandas as pd

from ..errors import InvalidInputError
from .clocks import read_clocks
from .dates import UNREADABLE, read_dates
from .headings import DAY_OF_YEAR, QUARTER, WEEK, is_word
from .options import Options
from .periods import (
    after_midnight,
    counts_elapsed_hours,
    is_period_heading,
    period_numbers,
    read_periods,
)
from .spelling import NUMERIC_RANGES, STAMP, range_start
from .table import SAMPLE_SIZE, Cells, Column, as_text
from .time_formats import DIGITS, read_numeric, read_pattern

_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?"
_NAIVE_ISO = re.compile(_ISO)
_AWARE_ISO = re.compile(_ISO + r"(?:Z|[-+]\d\d:?\d\d)")
_DAY = pd.Timedelta(days=1)


def read_times(columns: list[Column], options: Options, zone: tzinfo | None) -> pd.DatetimeIndex:
    """`zone` is needed only to count periods through a clock change, and to tell CST from CST."""
    try:
        times = _read_columns(columns, options, zone)
    except (OverflowError, pd.errors.OutOfBoundsDatetime) as error:
        raise InvalidInputError(
            f"Column {columns[0].name!r} holds a time too far from the present ({error}). "
            "Correct it, or use time_format= to give its spelling.",
            field="time_format",
        ) from error
    _check_read(times, columns[0])
    if options.day_start_hour is not None:
        times = times.where(times.hour >= options.day_start_hour, times + _DAY)
    elif len(columns) > 1:
        _check_day_start(times, columns[-1])
    return times.as_unit("ns" if np.any(times.nanosecond) else "us")


def _check_read(times: pd.DatetimeIndex, column: Column) -> None:
    if times.hasnans:
        raise _unreadable(column, int(times.isna().argmax()))


def _unreadable(column: Column, row: int) -> InvalidInputError:
    if as_text(column.cells[row]) in ("", "NaT"):
        problem = "is not a date or a time. Fill in that row's time, or remove the row."
        return column.error(row, problem, "path")
    return column.error(row, UNREADABLE, "time_format")


def _read_columns(columns: list[Column], options: Options, zone: tzinfo | None) -> pd.DatetimeIndex:
    first = columns[0]
    pattern = options.time_format
    if len(columns) == 1 and isinstance(first.cells, pd.DatetimeIndex):
        return first.cells
    if pattern is not None and pattern not in NUMERIC_RANGES:
        times = read_pattern(_join(columns, " "), pattern)
        if not times.isna().all() or re.search("%[HIXc]", pattern):
            return times
    date_parts = _count_date_parts(columns)
    texts = _date_texts(columns[:date_parts])
    if date_parts == 2 and is_word(columns[1].name, DAY_OF_YEAR):
        dates = read_pattern(texts, "%Y-%j")
    else:
        dates = _read_stamps(texts, first, options, zone)
    if len(columns) == date_parts:
        return dates
    _check_read(dates, first)
    has_clock = dates != dates.normalize()
    if has_clock.any():
        problem = f"already has a time of day. Name it alone, with time_column={first.name!r}."
        raise first.error(has_clock.argmax(), problem, "time_column")
    clock = columns[date_parts:]
    if options.is_excerpt and not options.period_minutes and is_period_heading(clock[-1].name):
        problem = "numbers a period of unknown length. Give it, such as period_minutes=30."
        raise clock[-1].error(0, problem, "period_minutes")
    return _add_clock(dates, clock, options.period_minutes, zone)


def _count_date_parts(columns: list[Column]) -> int:
    if len(columns) == 1 or not all(re.fullmatch(r"\d{4}", text) for text in columns[0].sample):
        return 1
    return 2 if len(columns) == 2 or is_word(columns[1].name, DAY_OF_YEAR) else 3


def _date_texts(parts: list[Column]) -> Cells:
    """The parts of each date as one text, such as 2024-1-31, 2024-Jan or 2024-Q1."""
    if len(parts) != 2 or not parts[1].mostly(str.isdigit):
        return _join(parts, "-")
    marks = ((DAY_OF_YEAR, "-"), (QUARTER, "-Q"), (WEEK, "-W"))
    return _join(
        parts, next((mark for words, mark in marks if is_word(parts[1].name, words)), "-M")
    )


def _add_clock(
    dates: pd.DatetimeIndex, columns: list[Column], minutes: int | None, zone: tzinfo | None
) -> pd.DatetimeIndex:
    first = columns[0]
    if len(columns) == 1 and (minutes or _holds_periods(first)):
        return read_periods(dates, first, minutes, zone)
    if len(columns) == 2 and is_period_heading(columns[1].name):
        # Both count from their first, as hour 1 and interval 1 begin at midnight.
        within = period_numbers(columns[1])
        length = minutes or 60 // int(within.max())
        hours = read_periods(dates, first, 60, zone)
        return hours + pd.to_timedelta((within - 1) * length, unit="min")
    if len(columns) == 1 and counts_elapsed_hours(dates, first, zone):
        return after_midnight(dates, period_numbers(first), 60, first, zone)
    hours_texts, *finer = (column.texts() for column in columns)
    clocks = reduce(lambda left, right: left + ":" + _two_digits(right), finer, hours_texts)
    return _combine(dates, *read_clocks(clocks, first, own_column=True, zone=zone))


def _holds_periods(column: Column) -> bool:
    """Unlike hours, or clock times such as 930 and 1000, they run on past 25 without a jump."""
    if not column.mostly(str.isdecimal):
        return False
    numbers = sorted({int(text) for text in column.distinct if text.isdecimal()})
    runs_on = numbers[-1] > 25 and numbers[0] <= 1 and len(numbers) >= numbers[-1]
    return runs_on or is_period_heading(column.name)


def _join(columns: list[Column], between: str) -> Cells:
    return reduce(lambda left, right: left + between + right, (c.texts() for c in columns))


def _two_digits(texts: Cells) -> Cells:
    return np.array([text.zfill(2) if text else text for text in texts], dtype=object)


def _read_stamps(
    texts: Cells, column: Column, options: Options, zone: tzinfo | None
) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(texts)
    unit = options.time_format if options.time_format in NUMERIC_RANGES else None
    pattern = None if unit else options.time_format
    if unit or (DIGITS.fullmatch(distinct[0]) and not pattern):
        return read_numeric(distinct, column, unit)[codes]
    for shape in () if pattern else (_NAIVE_ISO, _AWARE_ISO):
        if all(map(shape.fullmatch, distinct)):
            with suppress(ValueError):  # The slower path below names the line, and takes 24:00.
                return pd.to_datetime(distinct, format="ISO8601", utc=shape is _AWARE_ISO)[codes]
    dates, clocks = np.empty((2, len(distinct)), dtype=object)
    is_range = any(range_start(text) != text for text in distinct[:SAMPLE_SIZE])
    for code, text in enumerate(distinct):
        parts = STAMP.fullmatch(range_start(text) if is_range else text)
        if parts is None and not pattern:
            raise _unreadable(column, int(np.argmax(codes == code)))
        dates[code] = parts["date"] if parts else text
        clocks[code] = (parts and parts["clock"]) or ""
    # A pattern that has no hour spells the date alone.
    if pattern:
        days = read_pattern(dates, pattern)[codes]
    else:
        days = read_dates(dates[codes], column, options.day_first)
    return _combine(days, *read_clocks(clocks[codes], column, own_column=False, zone=zone))


def _combine(
    dates: pd.DatetimeIndex, since_midnight: pd.TimedeltaIndex, offsets: pd.TimedeltaIndex | None
) -> pd.DatetimeIndex:
    if offsets is None:
        wall_clock = dates.tz_localize(None) + since_midnight
        return wall_clock.tz_localize(dates.tz, ambiguous="NaT", nonexistent="NaT")
    return (dates.tz_localize(None) + since_midnight - offsets).tz_localize("UTC")


def _check_day_start(times: pd.DatetimeIndex, column: Column) -> None:
    """Refuse rows that run past midnight under the date of the evening before."""
    hours = times.hour.to_numpy()
    day_steps = np.diff(times.tz_localize(None).to_numpy().astype("M8[D]")).astype(int)
    past_midnight = (day_steps == 0) & (hours[:-1] == 23) & (hours[1:] == 0)
    first_hours = hours[1:][day_steps == 1]
    is_usual = 0 < len(first_hours) <= 2 * past_midnight.sum()
    start = int(np.median(first_hours)) if is_usual else 0
    if start:
        problem = (
            f"follows hour 23 under the same date. Pass day_start_hour={start} if hours before "
            f"{start} belong to the next day, or day_start_hour=0 to read the dates as written."
        )
        raise column.error(past_midnight.argmax() + 1, problem, "day_start_hour")
