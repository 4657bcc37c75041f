"""Place wall-clock times in a time zone, across its clock changes."""

from collections.abc import Callable
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .series import parse_zone


def resolve_zone(timezone: str | tzinfo | None) -> tzinfo | None:
    if timezone is None or isinstance(timezone, tzinfo):
        return timezone
    return parse_zone(str(timezone))


def localize(
    times: pd.DatetimeIndex,
    zone: tzinfo,
    refusal: Callable[[int, str], Exception] | None,
    names: NDArray[Any] | None = None,
) -> pd.DatetimeIndex:
    """Return the times in `zone`.

    A time that names no single instant raises `refusal(row, problem)`, or without one becomes NaT.
    """
    if times.tz is not None:
        return times.tz_convert(zone)
    as_summer = times.tz_localize(zone, ambiguous=np.full(len(times), True), nonexistent="NaT")
    as_winter = times.tz_localize(zone, ambiguous=np.full(len(times), False), nonexistent="NaT")
    skipped = np.array(as_summer.isna())
    unclear = skipped.copy()
    is_second_pass = np.zeros(len(times), dtype=bool)
    rows = np.flatnonzero((as_summer != as_winter) & ~unclear)
    if len(rows) and times[0] > times[-1]:
        rows = rows[::-1]
    # In the hour that comes twice, each stream's times step back once: where the clocks did.
    nights = pd.DataFrame({"day": times[rows].date, "name": "" if names is None else names[rows]})
    for _, night in nights.groupby(["day", "name"]):
        night_rows = rows[night.index]
        steps_back = np.flatnonzero(np.diff(times[night_rows].to_numpy()).astype(np.int64) <= 0)
        if len(steps_back) == 1:
            is_second_pass[night_rows[steps_back[0] + 1 :]] = True
        else:
            unclear[night_rows] = True
    if unclear.any() and refusal is not None:
        row = int(unclear.argmax())
        cause = "skip" if skipped[row] else "pass twice, and the rows do not show which is meant"
        raise refusal(row, f"gives {times[row]}, which the clocks of {zone} {cause}")
    # The second pass is the later instant. That is not always winter time: Dublin's is reversed.
    is_summer = (as_summer > as_winter) == is_second_pass
    return pd.DatetimeIndex(as_summer.where(is_summer, as_winter).where(~unclear))
