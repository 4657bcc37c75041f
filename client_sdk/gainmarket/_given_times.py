"""Times as a buyer gives them: one or several, as objects or as text."""

from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .errors import InvalidInputError
from .shared.series import parse_zone
from .shared.tables import as_times, to_micros

_ONE_TIME = (str, date, np.datetime64, pd.Period)


def wanted_times(times: Any) -> pd.DatetimeIndex:
    if isinstance(times, _ONE_TIME):
        times = [times]
    elif hasattr(times, "to_pandas"):
        times = times.to_pandas()
    try:
        index = pd.Index(times)
        if index.inferred_type == "string":
            index = pd.to_datetime(index, format="ISO8601")
    except (TypeError, ValueError):
        raise InvalidInputError(
            "The value is not a list of times. Give a DatetimeIndex, or text like "
            "2024-01-31 18:00.",
            field="predict_at",
        ) from None
    return as_times(index, None, field="predict_at")


def instant(time: object, zone: str, *, field: str) -> int:
    """One time, in microseconds. If it has no zone, it is in this one."""
    times = None
    with suppress(InvalidInputError):
        times = wanted_times(time) if isinstance(time, _ONE_TIME) else None
    if times is None:
        raise InvalidInputError(
            f"{time!r:.40} is not a time. Give a Timestamp, or text like 2024-01-31 18:00.",
            field=field,
        )
    return int(to_micros(as_times(times, parse_zone(zone), field=field), field=field)[0])
