"""Read times that follow a `strptime` pattern, or are written as one number."""

import re

import numpy as np
import pandas as pd

from ..errors import InvalidInputError
from .spelling import COMPACT_TIME, NUMERIC_RANGES, is_compact_month, is_year
from .table import Cells, Column

DIGITS = re.compile(r"-?\d+([.,]\d+)?")
_HOUR_24 = re.compile(r"\d{8}240*")
_NANOSECONDS = {"epoch_s": 10**9, "epoch_ms": 10**6, "epoch_us": 10**3, "epoch_ns": 1}
# Excel's day number for 1970-01-01.
_EXCEL_1970 = 25569
_MILLISECONDS_A_DAY = 86_400_000


def read_pattern(texts: Cells, pattern: str) -> pd.DatetimeIndex:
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


def read_numeric(texts: Cells, column: Column, unit: str | None) -> pd.DatetimeIndex:
    """Read compact dates, epoch times or Excel's day numbers. What does not fit becomes NaT."""
    if unit is None and COMPACT_TIME.fullmatch(texts[0]):
        width = len(texts[0])
        whole = np.array([text if len(text) == width else "" for text in texts], dtype=object)
        is_hour_24 = np.array([_HOUR_24.fullmatch(text) is not None for text in whole])
        whole[is_hour_24] = [text[:8].ljust(width, "0") for text in whole[is_hour_24]]
        times = read_pattern(whole, "%Y%m%d%H%M%S"[: width - 2])
        return times.where(~is_hour_24, times + pd.Timedelta(days=1))
    for holds, pattern in (
        (is_year, "%Y"),
        (is_compact_month, "%m.%Y" if "." in texts[0] else "%Y%m"),
    ):
        if unit is None and all(map(holds, texts)):
            return read_pattern(texts, pattern)
    plain = [text.replace(",", ".") if DIGITS.fullmatch(text) else "nan" for text in texts]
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
