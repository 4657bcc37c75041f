"""Public holidays, by a country's code ("US") or a region's ("NZ-AUK")."""

from collections import Counter
from collections.abc import Mapping
from datetime import date
from difflib import get_close_matches
from functools import cache, lru_cache

import holidays
import numpy as np
from holidays.registry import COUNTRIES
from numpy.typing import NDArray

from gainmarket.errors import InvalidInputError

# Working out a year takes about a millisecond. This many cover decades of hundreds of regions, in
# a few megabytes.
_CACHED_YEARS = 8192
# No name of a country and region is longer, and looking for close matches to long text is slow.
_LONGEST_CODE = 100
_FRIDAY = 4
_SATURDAY = 5
_SUNDAY = 6
_EPOCH = date(1970, 1, 1).toordinal()

# Each entry of the registry is a class's name, the two-letter code, and other codes.
_COUNTRY_CODES = {code: codes[0] for _, *codes in COUNTRIES.values() for code in codes}
_COUNTRY_NAMES = {entry[1]: name.replace("_", " ") for name, entry in COUNTRIES.items()}


def check_code(code: str) -> str:
    """The code in its standard spelling: "nzl-auk" gives "NZ-AUK"."""
    given_country, dash, given_region = code[:_LONGEST_CODE].strip().upper().partition("-")
    country = _COUNTRY_CODES.get(given_country)
    if country is None:
        raise InvalidInputError(
            f"The country code {code[:40]!r} is unknown.{_suggestion(given_country)} "
            'Give a code such as "US", or with a region, "NZ-AUK".',
            field="holidays",
        )
    if not dash:
        return country
    regions = _regions(country)
    if given_region in regions:
        return f"{country}-{regions[given_region]}"
    mend = f'Give "{country}" alone, since its holidays are not listed by region.'
    if regions:
        choices = ", ".join(dict.fromkeys(regions.values()))
        mend = f'Give "{country}" alone, or follow "{country}-" with one of {choices}.'
    raise InvalidInputError(f"The region in {code[:40]!r} is unknown. {mend}", field="holidays")


def holiday_days(code: str, first_day: int, last_day: int) -> NDArray[np.int64]:
    """The days of `holiday_names`, in rising order."""
    return np.array(list(holiday_names(code, first_day, last_day)), np.int64)


def holiday_names(code: str, first_day: int, last_day: int) -> dict[int, str]:
    """The holidays from `first_day` to `last_day`, both included, by their days in rising order.

    Days are counted from 1970-01-01. A day off in lieu of a holiday counts too. Years for which
    the `holidays` package has no rules have none.
    """
    code = check_code(code)
    calendar = _calendar(code.partition("-")[0])
    first_year = max(_year_of(first_day), calendar.start_year)
    last_year = min(_year_of(last_day), calendar.end_year)
    by_year = [_days_in_year(code, year) for year in range(first_year, last_year + 1)]
    return {
        day: name for year in by_year for day, name in year.items() if first_day <= day <= last_day
    }


def weekend_of(code: str) -> list[int]:
    """A country's weekdays off, from 0 for Monday. The last is its day of rest."""
    if not code:
        return [_SATURDAY, _SUNDAY]
    country = check_code(code).partition("-")[0]
    weekend = _calendar(country).weekend
    rest = _SATURDAY if country == "IL" else _FRIDAY if _SUNDAY not in weekend else _SUNDAY
    return sorted(weekend, key=lambda day: day == rest)


def left_out_by(code: str, day: int) -> tuple[list[str], str]:
    """The holidays of a day's year that most regions keep and their country's code lacks.

    Also returns the code of a region that keeps the most of them.
    """
    if "-" in code:
        return [], code
    year = _year_of(day)
    national = _days_in_year(code, year)
    regions = {
        f"{code}-{region}": _days_in_year(f"{code}-{region}", year)
        for region in _calendar(code).subdivisions
    }
    kept = Counter(day for days in regions.values() for day in days if day not in national)
    common = {day for day, count in kept.items() if 2 * count > len(regions)}
    if not common:
        return [], code
    example = max(regions, key=lambda region: len(common & regions[region].keys()))
    return [name for day, name in regions[example].items() if day in common], example


def _year_of(day: int) -> int:
    return 1970 + int(np.datetime64(int(day), "D").astype("datetime64[Y]").astype(np.int64))


@lru_cache(maxsize=_CACHED_YEARS)
def _days_in_year(code: str, year: int) -> Mapping[int, str]:
    country, _, region = code.partition("-")
    dates = holidays.country_holidays(
        country, subdiv=region or None, years=year, observed=True, language="en_US"
    )
    return {day.toordinal() - _EPOCH: dates.get_list(day)[0] for day in sorted(dates)}


@cache
def _calendar(country: str) -> holidays.HolidayBase:
    """A country's calendar with no year filled in, which knows its regions and range of years."""
    return holidays.country_holidays(country)


@cache
def _regions(country: str) -> dict[str, str]:
    """Each region's code, under that code and the region's names in capitals."""
    calendar = _calendar(country)
    spellings = {code: code for code in calendar.subdivisions} | calendar.subdivisions_aliases
    return {spelling.upper(): code for spelling, code in spellings.items()}


def _suggestion(given: str) -> str:
    spellings = _COUNTRY_CODES | {name.upper(): code for code, name in _COUNTRY_NAMES.items()}
    close = [given] if given in spellings else get_close_matches(given, spellings)
    codes = dict.fromkeys(spellings[spelling] for spelling in close)
    named = " or ".join(f'"{code}" ({_COUNTRY_NAMES[code].title()})' for code in codes)
    return f" Did you mean {named}?" if named else ""
