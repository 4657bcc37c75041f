"""Turn the one or more time columns into one time a row."""

import re
from contextlib import suppress
from functools import reduce

import numpy as np
import pandas as pd

from ..errors import InvalidInputError
from .clocks import read_clocks
from .dates import UNREADABLE, read_dates
from .spelling import COMPACT_TIME, NUMERIC_RANGES, STAMP
from .table import Cells, Column

_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?"
_NAIVE_ISO = re.compile(_ISO)
_AWARE_ISO = re.compile(_ISO + r"(?:Z|[-+]\d\d:?\d\d)")
_DIGITS = re.compile(r"-?\d+([.,]\d+)?")
_NANOSECONDS = {"epoch_s": 10**9, "epoch_ms": 10**6, "epoch_us": 10**3, "epoch_ns": 1}
# Excel's day number for 1970-01-01.
_EXCEL_1970 = 25569
_MILLISECONDS_A_DAY = 86_400_000
_DAY = pd.Timedelta(days=1)


def read_times(
    columns: list[Column],
    *,
    time_format: str | None,
    day_first: bool | None,
    day_start_hour: int | None,
) -> pd.DatetimeIndex:
    try:
        times = _read_columns(columns, time_format, day_first)
    except (OverflowError, pd.errors.OutOfBoundsDatetime) as error:
        raise InvalidInputError(
            f"Column {columns[0].name!r} holds a time too far from the present ({error}). "
            "Correct it, or use time_format= to give its spelling.",
            field="time_format",
        ) from error
    if times.hasnans:
        raise columns[0].error(times.isna().argmax(), UNREADABLE, "time_format")
    if day_start_hour is not None:
        times = times.where(times.hour >= day_start_hour, times + _DAY)
    elif len(columns) > 1:
        _check_day_start(times, columns[-1])
    return times.as_unit("ns" if np.any(times.nanosecond) else "us")


def _read_columns(
    columns: list[Column], time_format: str | None, day_first: bool | None
) -> pd.DatetimeIndex:
    first = columns[0]
    if len(columns) == 1 and isinstance(first.cells, pd.DatetimeIndex):
        return first.cells
    if time_format is not None and time_format not in NUMERIC_RANGES:
        return _read_pattern(_join(columns, " "), time_format)
    is_year = len(columns) >= 3 and all(re.fullmatch(r"\d{4}", text) for text in first.sample())
    date_parts = 3 if is_year else 1
    times = _read_stamps(_join(columns[:date_parts], "-"), first, time_format, day_first)
    if clock_columns := columns[date_parts:]:
        has_clock = times != times.normalize()
        if has_clock.any():
            problem = "already has a time of day. Use time_column= to name this column alone."
            raise first.error(has_clock.argmax(), problem, "time_column")
        hours, *finer = (column.texts() for column in clock_columns)
        clocks = reduce(lambda left, right: left + ":" + _two_digits(right), finer, hours)
        return _combine(times, *read_clocks(clocks, clock_columns[0], own_column=True))
    return times


def _join(columns: list[Column], between: str) -> Cells:
    return reduce(lambda left, right: left + between + right, (c.texts() for c in columns))


def _two_digits(texts: Cells) -> Cells:
    return np.array([text.zfill(2) if text else text for text in texts], dtype=object)


def _read_pattern(texts: Cells, pattern: str) -> pd.DatetimeIndex:
    has_zone = "%z" in pattern.lower()
    try:
        if "%" not in pattern:  # pandas would take "mixed" as leave to guess.
            raise ValueError("it has no % directive")
        return pd.to_datetime(texts, format=pattern, errors="coerce", utc=has_zone)
    except (ValueError, re.error) as error:
        raise InvalidInputError(
            f"{pattern!r} is not a strptime pattern ({error}). Give one such as '%d.%m.%Y %H:%M', "
            f"or one of {list(NUMERIC_RANGES)}.",
            field="time_format",
        ) from error


def _read_stamps(
    texts: Cells, column: Column, unit: str | None, day_first: bool | None
) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(texts)
    if unit or _DIGITS.fullmatch(distinct[0]):
        return _read_numeric(distinct, column, unit)[codes]
    for shape in (_NAIVE_ISO, _AWARE_ISO):
        if all(map(shape.fullmatch, distinct)):
            with suppress(ValueError):  # The slower path below names the line, and takes 24:00.
                return pd.to_datetime(distinct, format="ISO8601", utc=shape is _AWARE_ISO)[codes]
    dates, clocks = np.empty((2, len(distinct)), dtype=object)
    for code, text in enumerate(distinct):
        parts = STAMP.fullmatch(text)
        if parts is None:
            raise column.error(np.argmax(codes == code), UNREADABLE, "time_format")
        dates[code] = parts["date"]
        clocks[code] = parts["clock"] or ""
    return _combine(
        read_dates(dates[codes], column, day_first),
        *read_clocks(clocks[codes], column, own_column=False),
    )


def _combine(
    dates: pd.DatetimeIndex, since_midnight: pd.TimedeltaIndex, offsets: pd.TimedeltaIndex | None
) -> pd.DatetimeIndex:
    if offsets is None:
        wall_clock = dates.tz_localize(None) + since_midnight
        return wall_clock.tz_localize(dates.tz, ambiguous="NaT", nonexistent="NaT")
    return (dates.tz_localize(None) + since_midnight - offsets).tz_localize("UTC")


def _read_numeric(texts: Cells, column: Column, unit: str | None) -> pd.DatetimeIndex:
    """Read compact dates, epoch times or Excel's day numbers. What does not fit becomes NaT."""
    if unit is None and COMPACT_TIME.fullmatch(texts[0]):
        width = len(texts[0])
        whole = np.array([text if len(text) == width else "" for text in texts], dtype=object)
        return _read_pattern(whole, "%Y%m%d%H%M%S"[: width - 2])
    plain = [text.replace(",", ".") if _DIGITS.fullmatch(text) else "nan" for text in texts]
    numbers = np.array(plain, dtype=float)
    if unit is None:
        units = [name for name, (low, high) in NUMERIC_RANGES.items() if low <= numbers[0] < high]
        if not units:
            problem = (
                "is a number of no evident unit of time. "
                f"Give time_format= a pattern such as '%Y%m', or one of {list(NUMERIC_RANGES)}."
            )
            raise column.error(0, problem, "time_format")
        unit = units[0]
        low, high = NUMERIC_RANGES[unit]
        numbers[(numbers < low) | (numbers >= high)] = np.nan
    if unit == "excel":  # Day numbers are written to ten places, which blurs microseconds.
        milliseconds = np.round((numbers - _EXCEL_1970) * _MILLISECONDS_A_DAY)
        return pd.DatetimeIndex(pd.to_datetime(milliseconds, unit="ms"))
    counts = [
        None if np.isnan(number) else _to_nanoseconds(text, _NANOSECONDS[unit])
        for text, number in zip(plain, numbers, strict=True)
    ]
    return pd.DatetimeIndex(np.array(counts, dtype="M8[ns]"), tz="UTC")


def _to_nanoseconds(text: str, scale: int) -> int:
    """In integers, because a float cannot hold nineteen digits."""
    whole, _, fraction = text.partition(".")
    return int(whole + fraction) * scale // int("1" + "0" * len(fraction))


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
