"""Read times given as a date and the number of a period, such as half-hour 1 to 48."""

from datetime import tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import headings
from .options import MINUTES_A_DAY
from .table import Column

_USUAL_MINUTES = (60, 30, 15, 10, 5)
_HALF_HOURS = frozenset({"settlement", "settlementperiod", "trading", "half", "halfhour"})
_MINUTE = pd.Timedelta(minutes=1)
_DAY = pd.Timedelta(days=1)
_SUNDAY = 6


def is_period_heading(heading: str) -> bool:
    return headings.has_word(heading, headings.PERIOD)


def is_half_hour_heading(heading: str) -> bool:
    return is_period_heading(heading) and headings.has_word(heading, _HALF_HOURS)


def is_count(text: str) -> bool:
    return text.isdecimal() and len(text) <= len("1440")


def period_numbers(column: Column) -> NDArray[np.int64]:
    codes, texts = column.factorized
    for code, text in enumerate(texts):
        if not is_count(text):
            problem = (
                "is not the number of a period. Correct it, or use time_column= to name others."
            )
            raise column.error(np.argmax(codes == code), problem, "time_column")
    return np.array([int(text) for text in texts], dtype=np.int64)[codes]


def minutes_of(count: int) -> int | None:
    """The length of a period, if a day has this many. A clock change adds or takes an hour."""
    fitting = (m for m in _USUAL_MINUTES if abs(count * m - MINUTES_A_DAY) in (0, 60))
    return next(fitting, None)


def read_periods(
    dates: pd.DatetimeIndex, column: Column, minutes: int | None, zone: tzinfo | None
) -> pd.DatetimeIndex:
    """The start of each period. The first begins at midnight, whether it is numbered 0 or 1."""
    numbers = period_numbers(column)
    elapsed = numbers - min(1, numbers.min())
    minutes = minutes or _find_minutes(dates, int(elapsed.max()) + 1, column)
    return after_midnight(dates, elapsed + 1, minutes, column, zone) - minutes * _MINUTE


def _find_minutes(dates: pd.DatetimeIndex, count: int, column: Column) -> int:
    by_count = minutes_of(count)
    is_half_hours = is_half_hour_heading(column.name) and count <= 50
    # One day's rows may stop anywhere, so there the heading is the better witness.
    if is_half_hours and (by_count is None or dates.nunique() == 1):
        return 30
    if by_count is None:
        problem = (
            "numbers a period, and no whole day shows how long one is. "
            "Give its length, such as period_minutes=30."
        )
        raise column.error(0, problem, "period_minutes")
    return by_count


def after_midnight(
    dates: pd.DatetimeIndex,
    counts: NDArray[np.int64],
    minutes: int,
    column: Column,
    zone: tzinfo | None,
) -> pd.DatetimeIndex:
    """The end of each numbered period. They are counted on through a clock change."""
    days = dates.tz_localize(None)
    zone = dates.tz or zone
    starts = _midnights(days, zone)
    ends = starts + pd.to_timedelta(counts * minutes, unit="min")
    is_odd = np.asarray(ends > _midnights(days + _DAY, zone))
    if zone is None:
        is_odd = is_odd | _ends_short_day(days, counts * minutes)
    if is_odd.any():
        problem = (
            f"does not fit a day of periods of {minutes} minutes. If the clocks changed that day, "
            "name their zone, such as timezone='Europe/London'. If not, pass period_minutes=."
        )
        raise column.error(is_odd.argmax(), problem, "timezone")
    return ends


def _midnights(days: pd.DatetimeIndex, zone: tzinfo | None) -> pd.DatetimeIndex:
    return days.tz_localize(zone, ambiguous=np.full(len(days), True), nonexistent="shift_forward")


def _ends_short_day(days: pd.DatetimeIndex, minutes: NDArray[np.int64]) -> NDArray[np.bool_]:
    """A Sunday of 23 hours, with more days after it, is one on which the clocks went forward."""
    last = pd.Series(minutes).groupby(days.to_numpy()).transform("max").to_numpy()
    is_short = (minutes == last) & (last == MINUTES_A_DAY - 60)
    return np.asarray(is_short & (days.day_of_week == _SUNDAY) & (days < days.max()))


def counts_elapsed_hours(dates: pd.DatetimeIndex, column: Column, zone: tzinfo | None) -> bool:
    """Whether hours run from 1 to 25, or to 23, on a day when the clocks change."""
    if not column.always(is_count):
        return False
    numbers = period_numbers(column)
    if numbers.min() < 1 or numbers.max() > 25:
        return False
    if numbers.max() == 25 or zone is None:
        return bool(numbers.max() == 25)
    days = dates.tz_localize(None)
    is_short = _midnights(days + _DAY, zone) - _midnights(days, zone) < _DAY
    return set(numbers[is_short]) == set(range(1, 24))
