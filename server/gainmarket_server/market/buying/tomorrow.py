"""The horizon "tomorrow": the next calendar day in the labels' zone, however long that day is."""

from datetime import date, datetime, time, timedelta, tzinfo

import numpy as np

from gainmarket.errors import InvalidInputError
from gainmarket.shared.rhythm import times_ahead
from gainmarket.shared.series import Times, show_time
from gainmarket.shared.tables import from_micros, to_micros

_SECOND = 1_000_000


class NothingToPredictError(InvalidInputError):
    """The labels cover tomorrow already, or have no times on such a day."""


def local_day(instant: int, zone: tzinfo) -> date:
    return datetime.fromtimestamp(instant // _SECOND, zone).date()


def instant_on(day: date, zone: tzinfo, time_of_day: time = time.min) -> int:
    """A time that the clocks pass twice is its first pass.

    One that they skip is later by the skip, or earlier by it if that would leave the day.
    """
    wall = datetime.combine(day, time_of_day, zone)
    usual, earlier = (int(wall.replace(fold=fold).timestamp()) * _SECOND for fold in (0, 1))
    return usual if local_day(usual, zone) == day else earlier


def times_tomorrow(label_times: Times, zone: tzinfo, now: int) -> Times:
    """Those of the day after `now` that keep the labels' rhythm, and are later than the last."""
    index = from_micros(label_times, zone)
    has_value = np.ones(len(index), np.bool_)
    (following,) = to_micros(times_ahead(index, has_value, 1), field="horizon")
    first, last = label_times[[0, -1]].tolist()
    today = local_day(now, zone)
    if now - last > last - first:
        raise InvalidInputError(
            f"Today is {today}, and the labels end too long before, at {show_time(last)}. Send "
            "later labels. To order for a past day, give as_of.",
            field="horizon",
        )
    start, end = (instant_on(today + timedelta(days), zone) for days in (1, 2))
    if following < end:
        ahead = times_ahead(index, has_value, timedelta(microseconds=end - 1 - last))
        times = to_micros(ahead, field="horizon")
        if times[-1] >= start:
            return times[times >= start]
    raise NothingToPredictError(
        f"No time is left to predict on {today + timedelta(1)}: the labels cover that day already, "
        "or have no times on such a day. Ask for a count of steps, or order on a later day.",
        field="horizon",
    )
