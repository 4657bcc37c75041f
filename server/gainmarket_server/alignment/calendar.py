"""The seasons and holidays of an order's rows, on the buyer's wall clock."""

from collections.abc import Mapping

import numpy as np

from ..forecasting.arrays import Flags, Floats, Ints
from ..forecasting.series.task import Calendar
from .holidays import holiday_names, weekend_of
from .timeline import DAY, WEEK, Timeline, weekdays

_YEAR = 365.2425 * DAY
# A holiday's effect is looked for on so many days before it, and after it.
_DAYS_BEFORE = 7
_DAYS_AFTER = 3
# A month's last days have their own effects, whatever its length.
_LAST_DAYS = 3
# A season is offered once the labels span this many of it. Its errors then decide if it is used.
_LEAST_CYCLES = 2
# Last year's labels are features once this many years have them, so that some rows can learn how.
_YEARS_TO_LOOK_BACK = 1.3


def calendar_of(timeline: Timeline, holidays: str = "") -> Calendar:
    """`holidays` is a country's or region's code. A holiday counts as its day of rest."""
    wall = timeline.wall_clock(timeline.times)
    days = wall // DAY
    step = timeline.step
    span = int(wall[timeline.labelled - 1] - wall[0])
    weekday = weekdays(wall)
    names = {}
    if holidays and step < WEEK:
        first, last = int(days.min()) - _DAYS_AFTER, int(days.max()) + _DAYS_BEFORE
        names = holiday_names(holidays, first, last)
    days_off = np.array(list(names), np.int64)
    weekend = weekend_of(holidays)
    is_holiday = np.isin(days, days_off)
    is_weekday = ~np.isin(weekday, weekend)
    day_kind = np.where(is_holiday, weekend[-1], weekday)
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
                by_weekday = np.zeros(7, np.int64)
                by_weekday[weekend] = 1 + np.arange(len(weekend))
                kinds = np.array([by_weekday[day_kind], day_kind])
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
    dates = months.astype(np.int64) % 12 * 31 + day_of_month
    days_left = (months + 1).astype("datetime64[D]").astype(np.int64) - days
    month_ends = np.where(days_left <= _LAST_DAYS, days_left, 0)
    occasions = np.array([_near_holidays(days, names), month_ends, 1 + day_of_month, 1 + dates])
    return Calendar(
        seasons=seasons,
        cycle=cycle,
        rows_per_day=rows_per_day,
        rows_per_year=round(52 * timeline.week / step) if has_years and rows_per_day else 0,
        dates=dates,
        days=days,
        usual_days=days + day_kind - weekday,
        occasions=occasions if rows_per_day else occasions[:0],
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


def _near_holidays(days: Ints, names: Mapping[int, str]) -> Ints:
    """Numbers each day by the nearest holiday's name and its distance from it, or else 0."""
    numbers = np.zeros(len(days), np.int64)
    if not names:
        return numbers
    days_off = np.array(list(names))
    _, kinds = np.unique(list(names.values()), return_inverse=True)
    distances = sorted(range(-_DAYS_AFTER, _DAYS_BEFORE + 1), key=abs, reverse=True)
    distinct, places = np.unique(days, return_inverse=True)
    for position, distance in enumerate(distances):
        found = days_off.searchsorted(distinct + distance).clip(max=len(days_off) - 1)
        is_near = np.flatnonzero(days_off[found] == distinct + distance)
        numbers[is_near] = 1 + position + len(distances) * kinds[found[is_near]]
    return numbers[places]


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
