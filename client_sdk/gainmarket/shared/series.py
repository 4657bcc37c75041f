"""The rules for a series of values in time, applied alike by the SDK and the server."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from numpy.typing import NDArray

from ..errors import InvalidInputError

Times = NDArray[np.int64]
"""Microseconds since 1970-01-01 UTC."""

Values = NDArray[np.float64]

# Squares of larger values, summed over many rows, would overflow.
_LARGEST = 1e100
# Four-digit years, with room to shift a time into any zone.
_FIRST = np.datetime64("1000-01-01", "us").astype(np.int64)
_LAST = np.datetime64("9999-01-01", "us").astype(np.int64)
# Room for any column heading, yet short enough to index in a database and to quote in an error.
_LONGEST_NAME = 200


@dataclass(frozen=True)
class Series:
    """Strictly rising times, each with a finite value."""

    times: Times
    values: Values

    def __len__(self) -> int:
        return len(self.times)

    def between(self, first: int, last: int) -> "Series":
        """A view of the values from `first` to `last`, both included."""
        rows = slice(self.times.searchsorted(first), self.times.searchsorted(last, side="right"))
        return Series(self.times[rows], self.values[rows])

    @classmethod
    def joined(cls, parts: Sequence["Series"]) -> "Series":
        return cls(
            np.concatenate([np.empty(0, np.int64), *(part.times for part in parts)]),
            np.concatenate([np.empty(0), *(part.values for part in parts)]),
        )


def tidy(times: Times, values: Values, *, field: str, column: str | None = None) -> Series:
    """Sort, and drop gaps and exact repeats. Refuse infinite values and conflicting repeats."""
    if len(times) == len(values) and are_tidy_times(times) and are_tidy_values(values):
        return Series(times, values)
    subject = "The series" if column is None else f"Column {column!r}"
    if len(times) != len(values):
        raise InvalidInputError(
            f"{subject} has {len(values)} values for {len(times)} times. Send one for each time.",
            field=field,
        )
    check_times(times, field=field)
    if not are_tidy_values(values):
        too_large = np.flatnonzero(np.abs(values) > _LARGEST)
        if len(too_large):
            kind = (
                "an infinite value" if np.isinf(values[too_large[0]]) else "a value beyond ±1e100"
            )
            raise InvalidInputError(
                f"{subject} has {kind} at {show_time(times[too_large[0]])}. "
                "Correct it, or use NaN to mark a gap.",
                field=field,
            )
        present = ~np.isnan(values)
        times = times[present]
        values = values[present]
    if not (times[1:] > times[:-1]).all():
        order = np.argsort(times, kind="stable")
        times = times[order]
        values = values[order]
        repeated = times[1:] == times[:-1]
        conflicts = np.flatnonzero(repeated & (values[1:] != values[:-1]))
        if len(conflicts):
            raise InvalidInputError(
                f"{subject} has conflicting values at {show_time(times[conflicts[0]])}. "
                "Keep one value for each timestamp.",
                field=field,
            )
        first = np.append(True, ~repeated)
        times = times[first]
        values = values[first]
    return Series(times, values)


def are_tidy_times(times: Times) -> bool:
    """Whether they rise strictly, and are all in range."""
    is_rising = len(times) < 2 or (times[1:] > times[:-1]).all()
    return bool(is_rising and (not len(times) or (times[0] >= _FIRST and times[-1] < _LAST)))


def are_tidy_values(values: Values) -> bool:
    """Whether none is a gap or too large."""
    return not len(values) or bool(-_LARGEST <= values.min() <= values.max() <= _LARGEST)


def check_times(times: Times, *, field: str) -> None:
    if len(times) and not _FIRST <= times.min() <= times.max() < _LAST:
        raise InvalidInputError(
            "A time is missing (NaT) or outside the years 1000 to 9998. Drop that row.",
            field=field,
        )


def check_name(name: str, *, field: str) -> str:
    if not name.strip() or len(name) > _LONGEST_NAME or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
        raise InvalidInputError(
            f"{name[:40]!r} is no usable name. Use 1 to {_LONGEST_NAME} printable characters.",
            field=field,
        )
    return name


def show_time(time: int | np.int64) -> str:
    instant = np.datetime64(int(time), "us")
    return str(instant).replace("T", " ").removesuffix(".000000") + " UTC"


def parse_zone(name: str) -> tzinfo:
    """An IANA zone, or an offset such as +05:30. No name means UTC."""
    if not name:
        return UTC
    try:
        if offset := re.fullmatch(r"([+-])(\d\d):(\d\d)", name):
            size = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
            return timezone(-size if offset[1] == "-" else size)
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InvalidInputError(
            f"{name[:60]!r} is not a time zone. Use a name like Pacific/Auckland, or +13:00.",
            field="timezone",
        ) from None
