"""The seasons and holidays of an order's rows, on the buyer's wall clock."""

import numpy as np

from ..forecasting.arrays import Flags, Floats, Ints
from ..forecasting.series.task import Calendar
from .holidays import holiday_days
from .timeline import DAY, WEEK, Timeline, weekdays

_YEAR = 365.2425 * DAY
_SATURDAY = 5
_SUNDAY = 6
# A season is offered once the labels span this many of it. Its errors then decide if it is used.
_LEAST_CYCLES = 2
# Last year's labels are features once this many years have them, so that some rows can learn how.
_YEARS_TO_LOOK_BACK = 1.3


def calendar_of(timeline: Timeline, holidays: str = "") -> Calendar:
    """`holidays` is a country's or region's code. A holiday counts as a Sunday."""
    wall = timeline.wall_clock(timeline.times)
    days = wall // DAY
    step = timeline.step
    span = int(wall[timeline.labelled - 1] - wall[0])
    weekday = weekdays(wall)
    days_off = np.empty(0, np.int64)
    if holidays and step < WEEK:
        days_off = holiday_days(holidays, int(days.min()) - 1, int(days.max()) + 1)
    is_holiday = np.isin(days, days_off)
    is_weekday = weekday < _SATURDAY
    day_kind = np.where(is_holiday, _SUNDAY, weekday)
    rows_per_day = round(DAY / step)
    time_of_day = wall % DAY / DAY
    time_of_year = wall % _YEAR / _YEAR
    seasons: list[Ints] = []
    cycle = 1
    if rows_per_day > 1:
        if span >= _LEAST_CYCLES * DAY:
            cycle = rows_per_day
            slots = _slots(time_of_day, cycle, timeline)
            seasons.append(slots[None])
            if span >= _LEAST_CYCLES * WEEK:
                # Workdays share a pattern, which each then refines.
                kinds = np.array([np.maximum(day_kind - _SATURDAY + 1, 0), day_kind])
                seasons.append(slots + cycle * kinds)
    elif step < WEEK - DAY // 2:
        cycle = max(2, round(timeline.week / step))
        seasons.append(day_kind[None])
    elif (
        span >= _LEAST_CYCLES * _YEAR
        and (rows := round(_YEAR * (timeline.labelled - 1) / span)) > 1
    ):
        cycle = rows
        seasons.append(_slots(time_of_year, cycle, timeline)[None])
    has_years = span >= _YEARS_TO_LOOK_BACK * _YEAR
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    day_of_month = days - months.astype("datetime64[D]").astype(np.int64)
    return Calendar(
        seasons=seasons,
        cycle=cycle,
        rows_per_day=rows_per_day,
        rows_per_year=round(52 * timeline.week / step) if has_years and rows_per_day else 0,
        dates=months.astype(np.int64) % 12 * 31 + day_of_month,
        is_holiday=is_holiday,
        is_workday=is_weekday & ~is_holiday,
        events=_events(days, days_off, is_weekday),
        day_waves=_waves(time_of_day, 1 if rows_per_day > 2 else 0),
        # Months have slots enough. Waves let days and weeks borrow from their neighbours.
        year_waves=_waves(time_of_year, 2 if has_years and step < 2 * WEEK else 0),
    )


def _slots(phases: Floats, count: int, timeline: Timeline) -> Ints:
    """Phases in [0, 1) as slots, placed so that the labels fall in their middles."""
    places = phases * count
    labelled = places[timeline.label_rows[-1000:]]
    offset = np.angle(np.exp(2j * np.pi * labelled).sum()) / (2 * np.pi)
    slots: Ints = np.round(places - offset).astype(np.int64) % count
    return slots


def _events(days: Ints, days_off: Ints, is_weekday: Flags) -> Floats:
    if not len(days_off):
        return np.empty((0, len(days)))
    is_off, was_off, will_be_off = (np.isin(days + shift, days_off) for shift in (0, -1, 1))
    is_workday = is_weekday & ~is_off
    events = [
        is_off & is_weekday,
        is_off & ~is_weekday,
        was_off & is_workday,
        will_be_off & is_workday,
    ]
    return np.array([event for event in events if event.any()], np.float64).reshape(-1, len(days))


def _waves(phases: Floats, harmonics: int) -> Floats:
    angles = np.outer(2 * np.pi * np.arange(1, harmonics + 1), phases)
    return np.vstack([np.sin(angles), np.cos(angles)])
