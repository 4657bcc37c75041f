"""Read calendar dates, with one order of day and month for the whole column."""

import re
from datetime import date

import numpy as np
import pandas as pd

from .spelling import MONTHS, SHORT_MONTH
from .table import Cells, Column

UNREADABLE = (
    "is not a date or a time. Correct it, or give its spelling, such as "
    "time_format='%d.%m.%Y %H:%M'."
)
# As in strptime, a two-digit year from this one on is in the 1900s.
_FIRST_YEAR_OF_1900S = 69
# Quarterly data has the widest step, in months, that still looks like a run of months.
_LONGEST_MONTH_STEP = 3


def read_dates(texts: Cells, column: Column, day_first: bool | None) -> pd.DatetimeIndex:
    codes, distinct = pd.factorize(texts)
    orders = ["dmy", "mdy"] if day_first is None else ["dmy" if day_first else "mdy"]
    readings = [_read_all(distinct, order) for order in orders]
    # The order that reads furthest is the file's own, so the error points at the odd one out.
    best = max(readings, key=lambda dates: np.append(dates.isna(), True).argmax())
    if best.hasnans:
        problem = (
            "is not a date, or has day and month in another order than the rows above or "
            "day_first= say. Correct it, or use time_format= to give its spelling."
        )
        raise column.error(best.isna()[codes].argmax(), problem, "time_format")
    for rival in readings:
        if not rival.hasnans and not rival.equals(best):
            problem = (
                "could have the day or the month first, and no other date tells. "
                "To settle it, pass day_first=True or day_first=False."
            )
            raise column.error((rival != best)[codes].argmax(), problem, "day_first")
    # 24-01-15 is also 24 January 2015, but read the wrong way, consecutive days lie years apart.
    rival = _read_all(distinct, "ymd")
    is_closer = not rival.hasnans and rival.max() - rival.min() <= best.max() - best.min()
    if day_first is None and is_closer and not rival.equals(best):
        problem = (
            "could have the year first or last. If last, pass day_first=True or day_first=False. "
            "If first, give its spelling, such as time_format='%y-%m-%d'."
        )
        raise column.error((rival != best)[codes].argmax(), problem, "time_format")
    short = [SHORT_MONTH.fullmatch(text) is not None for text in distinct]
    if any(short):
        _check_months(best, column, int(np.array(short)[codes].argmax()))
    return best[codes]


def _check_months(dates: pd.DatetimeIndex, column: Column, row: int) -> None:
    """Jan-24 is a month of 2024 or a day of no year. Only months run on into another year."""
    months = np.unique(dates.year * 12 + dates.month)
    if dates.year.nunique() < 2 or np.diff(months).max() > _LONGEST_MONTH_STEP:
        problem = (
            "could be a month and its year, or a day without one. If a month, give its spelling, "
            "such as time_format='%b-%y'. If a day, add the year."
        )
        raise column.error(row, problem, "time_format")


def _read_all(texts: Cells, order: str) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.array([_read(text, order) for text in texts], dtype="M8[us]"))


def _read(text: str, order: str) -> date | None:
    """Read one date, following `order` only where its own spelling leaves the order open."""
    numbers = re.findall(r"\d+", text)
    letters = re.findall(r"[^\W\d]+", text.casefold())
    month_names = [word for word in letters if word in MONTHS]
    if month_names:
        numbers.insert(1, str(MONTHS[month_names[0]]))
        order = "dmy"
    elif len(numbers) == 2:
        return _read_part_of_year(numbers, "".join(letters))
    if len(numbers[0]) == 8:
        numbers = [text[:4], text[4:6], text[6:]]
    if len(numbers[0]) == 4 or len(numbers) == 2:
        numbers = [*numbers, "1"][:3]
        order = "ymd"
    year, month, day = (numbers[order.index(part)] for part in "ymd")
    century = 0
    if len(year) <= 2:
        century = 2000 if int(year) < _FIRST_YEAR_OF_1900S else 1900
    try:
        return date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def _read_part_of_year(numbers: list[str], mark: str) -> date | None:
    """The first day of a month, a quarter or an ISO week. `mark` is the letter that says which."""
    part, year = map(int, sorted(numbers, key=len))
    try:
        if mark == "w":
            return date.fromisocalendar(year, part, 1)
        is_quarter = mark in ("q", "t", "k", "kw")
        return date(year, 3 * part - 2 if is_quarter else part, 1)
    except ValueError:
        return None
