"""What a series' own past led one to expect of each value. No later value is read."""

import math
from typing import NamedTuple

import numpy as np

from ..forecasting.arrays import Flags, Floats, Ints
from ..forecasting.compiled import compiled
from .timeline import DAY, HOUR, WEEK, usual_step

FEWEST_VALUES = 24
"""Less says too little of what is usual."""

_SHORTEST_SLOT = HOUR // 12
_YEAR = round(365.2425 * DAY)
# The weight of each new round of a season in a slot's running mean.
_RATE = 0.1
# In usual errors. A larger one counts as this, so that one outage does not hide the next.
_FREAK = 4.0
# A normal error's standard deviation, over its mean size.
_TO_DEVIATION = math.sqrt(math.pi / 2)
# Zero is usual in a slot of the day that has had this share of zeros. In a slot of the week it
# takes two of about the last four.
_USUAL_BY_DAY = 0.15
_USUAL_BY_WEEK = 0.3
_LATELY = 0.25


class Slots(NamedTuple):
    """Each value's place in the day and in the week. For slow series, the year stands for the week.

    Attributes:
        a_day, a_week: How many slots each has.
        weight: A value's part of its slot, which is below 1 in a very fine series.
        clock_change: The slots by which a change of the clocks can move a pattern.
        settled: The position of the first value that has enough before it to be judged.
    """

    of_day: Ints
    of_week: Ints
    a_day: int
    a_week: int
    weight: float
    clock_change: int
    settled: int


def slots_of(times: Ints) -> Slots:
    step = usual_step(times)
    day, week = (DAY, WEEK) if step < WEEK - HOUR else (step, _YEAR)
    width = max(step, _SHORTEST_SLOT)
    a_day, a_week = (max(1, round(season / width)) for season in (day, week))
    elapsed = times - times[0]
    return Slots(
        _within(elapsed, day, a_day),
        _within(elapsed, week, a_week),
        a_day,
        a_week,
        weight=step / width,
        clock_change=math.ceil(HOUR / width) if step < DAY - HOUR else 0,
        settled=max(int(elapsed.searchsorted(min(week, elapsed[-1] // 2))), FEWEST_VALUES),
    )


@compiled
def _within(elapsed: Ints, season: int, count: int) -> Ints:
    """The nearest of a season's slots."""
    slots = np.empty(len(elapsed), np.int64)
    rate = 1 / season
    for row in range(len(elapsed)):
        rounds = elapsed[row] * rate + 0.5 / count
        slots[row] = min(int((rounds - int(rounds)) * count), count - 1)
    return slots


@compiled
def running_errors(values: Floats, noise: Floats, slots: Slots) -> tuple[Floats, Floats]:
    """Each value less its forecast, and the usual size of that error, which is at least the noise.

    The forecast is the mean in the value's slots, plus a part of the last departure from that mean.
    """
    days = np.zeros(slots.a_day)
    by_day = np.zeros(slots.a_day)
    sizes = np.zeros(slots.a_day)
    by_week = np.zeros(slots.a_week)
    errors = np.zeros(len(values))
    usual = np.zeros(len(values))
    least_rate = _RATE * slots.weight
    overall_rate = least_rate / slots.a_day / 2
    last = products = squares = overall = 0.0
    seen = 0
    for row in range(len(values)):
        day = slots.of_day[row]
        week = slots.of_week[row]
        days[day] += 1
        if days[day] == 1:
            by_day[day] = values[row]
            continue
        share = 1 / days[day]
        departure = values[row] - by_day[day] - by_week[week]
        errors[row] = departure - last * (min(max(products / squares, 0), 1) if squares else 0)
        # A slot's own errors are few, so they are drawn toward those of all the slots.
        own = min(1 - 2 * share, 0.9)
        usual[row] = max(_TO_DEVIATION * (own * sizes[day] + (1 - own) * overall), noise[row])
        seen += 1
        most = _FREAK * usual[row] if seen > FEWEST_VALUES and usual[row] else np.inf
        size = min(abs(errors[row]), most)
        overall += (size - overall) * max(1 / seen, overall_rate)
        sizes[day] += (size - sizes[day]) * max(share, least_rate / 2)
        if size < most:
            products += departure * last
            squares += last * last
        last = departure
        change = min(max(departure, -2 * most), 2 * most)
        by_day[day] += change * max(share, least_rate)
        by_week[week] += change * 2 * least_rate
    return errors, usual


@compiled
def usually_zero(is_zero: Flags, slots: Slots) -> Flags:
    """For each value, whether the series had often been 0 at its time of day or of week."""
    days = np.zeros(slots.a_day)
    zeros = np.zeros(slots.a_day)
    weeks = np.zeros(slots.a_week)
    lately = np.zeros(slots.a_week)
    is_usual = np.zeros(len(is_zero), np.bool_)
    for row in range(len(is_zero)):
        day = slots.of_day[row]
        week = slots.of_week[row]
        # A negative index counts from the end of the week.
        later = week + slots.clock_change - slots.a_week
        near = max(lately[week - slots.clock_change], lately[week], lately[later])
        is_usual[row] = near > _USUAL_BY_WEEK or zeros[day] > _USUAL_BY_DAY * days[day]
        days[day] += 1
        zeros[day] += is_zero[row]
        weeks[week] += 1
        lately[week] += (is_zero[row] - lately[week]) * max(1 / weeks[week], _LATELY * slots.weight)
    return is_usual
