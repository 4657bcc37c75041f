"""Read times of day, and the offsets from UTC that follow them."""

import re
from datetime import timedelta, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .dates import UNREADABLE
from .spelling import CLOCK
from .table import Cells, Column
from .zone_names import offset_of

_INTERVAL = re.compile(r"^(\d\d?(?::?\d\d)?) ?[-–] ?(\d\d?(?::?\d\d)?)$")
_NAMED_ZONE = re.compile(
    r"(?P<clock>[\d:.,]+(?: ?[AP]M| ?[ap]m)?)(?P<offset> ?[-+]\d\d:?\d\d|Z)?"
    r" ?[(\[]?(?P<name>(?![AP]M)[A-Z]{3,4}|Uhr|\w+/[\w/+-]+(?=\]))[)\]]?"
)
_NO_ZONE = ("Uhr", "DST", "LST")
_SECOND = 10**9


def read_clocks(
    texts: Cells, column: Column, *, own_column: bool, zone: tzinfo | None
) -> tuple[pd.TimedeltaIndex, pd.TimedeltaIndex | None]:
    """Return the time since midnight, and the offset if the file gives one."""
    codes, distinct = pd.factorize(texts)
    clocks = _with_offsets(list(distinct), zone, column, codes)
    clocks = [_plain_hour(clock) if own_column else clock for clock in clocks]
    clocks = _pad_digits(_interval_starts(clocks, own_column))
    parsed = [_read(clock) if clock or own_column else (0, None) for clock in clocks]
    if None in parsed:
        raise column.error(np.argmax(codes == parsed.index(None)), UNREADABLE, "time_format")
    since_midnight, offsets = (
        pd.TimedeltaIndex(np.array(part, dtype="m8[ns]")[codes])
        for part in zip(*filter(None, parsed), strict=True)
    )
    missing = offsets.isna()
    if missing.all():
        return since_midnight, None
    if missing.any():
        problem = "has no offset from UTC, though other times do. Give one to all or to none."
        raise column.error(missing.argmax(), problem, "path")
    return since_midnight, offsets


def _with_offsets(
    clocks: list[str], zone: tzinfo | None, column: Column, codes: NDArray[np.intp]
) -> list[str]:
    """Write a zone's name after a time of day, as in 18:30 CET, as its offset."""
    found = [_NAMED_ZONE.fullmatch(clock) for clock in clocks]
    names = {parts["name"] for parts in found if parts}
    # Some files mark only the hour that comes twice, which the order of the rows tells as well.
    is_partly_marked = zone is not None and not all(found) and not names & {"UTC", "GMT"}
    written = []
    for code, (clock, parts) in enumerate(zip(clocks, found, strict=True)):
        if parts is None:
            written.append(clock)
        elif parts["offset"] or parts["name"] in _NO_ZONE or is_partly_marked:
            written.append(parts["clock"] + (parts["offset"] or ""))
        elif (offset := offset_of(parts["name"], names, zone)) is not None:
            hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
            written.append(
                f"{parts['clock']}{'-' if offset.days < 0 else '+'}{hours:02}:{minutes:02}"
            )
        else:
            problem = "names no one zone for certain. Name it, such as timezone='America/Chicago'."
            raise column.error(np.argmax(codes == code), problem, "timezone")
    return written


def _plain_hour(clock: str) -> str:
    """6.0 is hour 6, but 6.30 may be 06:30 or 06:18, so it is blanked and then refused."""
    parts = re.fullmatch(r"(\d+)\.(\d+)", clock)
    if parts is None:
        return clock
    return "" if int(parts[2]) else parts[1]


def _interval_starts(clocks: list[str], own_column: bool) -> list[str]:
    """06:00-07:00 is an interval or an offset: an interval's end moves with its start."""
    found = [match.groups() for match in map(_INTERVAL.fullmatch, clocks) if match]
    starts = {start for start, _ in found}
    ends = {end for _, end in found}
    are_chained = len(ends) > 1 and bool(starts & ends)
    in_step = len(ends) == len(starts) and (own_column or are_chained)
    if in_step or len(ends) > 2:  # A zone has at most two offsets.
        return [_INTERVAL.sub(r"\1", clock) for clock in clocks]
    return clocks


def _pad_digits(clocks: list[str]) -> list[str]:
    """Among 0, 30, 100 and 130, stored as numbers, 30 is half past midnight."""
    width = max((len(clock) for clock in clocks if clock.isdigit()), default=0)
    return [clock.zfill(width + width % 2) if clock.isdigit() else clock for clock in clocks]


def _read(clock: str) -> tuple[int, int | None] | None:
    """Return nanoseconds since midnight and ahead of UTC, or `None` if this is no time of day."""
    parts = CLOCK.fullmatch(clock)
    if parts is None:
        return None
    hour = int(parts["hour"])
    minute = int(parts["minute"] or 0)
    second = float((parts["second"] or "0").replace(",", "."))
    if parts["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if parts["half"] in "pP" else 0)
    if minute >= 60 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        return None
    since_midnight = (hour * 3600 + minute * 60) * _SECOND + round(second * _SECOND)
    if not parts["zone"]:
        return since_midnight, None
    offset = (int(parts["zone_hour"] or 0) * 3600 + int(parts["zone_minute"] or 0) * 60) * _SECOND
    return since_midnight, -offset if parts["sign"] == "-" else offset
