"""Set days of the month, such as the 15th, the last business day or the second Tuesday."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ..series import Times
from .fit import DAY, Counts, Fit, commonest

Dates = NDArray[np.datetime64]
DayRule = Callable[[Dates], Dates]
"""Takes months, and gives one date for each, or NaT for a month that has none."""

# More days in a month than this are a weekly rhythm, or none.
_MOST_RULES = 4
# About the cost of picking one rule from the list.
_RULE_BITS = 7
# A holiday beside a weekend brings a label forward by up to this much.
_MOST_MOVED = 4 * DAY
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_BUSINESS_DAYS = "Mon Tue Wed Thu Fri"
_LAST_MONTH = int(np.datetime64("9999-12").astype(np.int64))


def _day(months: Dates, number: int) -> Dates:
    """The day of that number, or the last day of a shorter month."""
    first = months.astype("datetime64[D]")
    last = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
    dates: Dates = np.minimum(first + np.timedelta64(number - 1, "D"), last)
    return dates


def _day_if_any(months: Dates, number: int) -> Dates:
    dates = months.astype("datetime64[D]") + np.timedelta64(number - 1, "D")
    return np.where(dates == _day(months, number), dates, np.datetime64("NaT", "D"))


def _on_or_after(months: Dates, number: int, among: str = _BUSINESS_DAYS, later: int = 0) -> Dates:
    return np.busday_offset(_day(months, number), later, roll="forward", weekmask=among)


def _on_or_before(months: Dates, number: int, among: str = _BUSINESS_DAYS) -> Dates:
    return np.busday_offset(_day(months, number), 0, roll="backward", weekmask=among)


def _first_business_day_but_new_year(months: Dates) -> Dates:
    is_january = months.astype(np.int64) % 12 == 0
    return np.where(is_january, _on_or_after(months, 2), _on_or_after(months, 1))


# Of rules that fit equally well, the first is taken.
_RULES: list[DayRule] = [
    *(partial(_day, number=number) for number in range(31, 0, -1)),
    *(partial(_day_if_any, number=number) for number in (29, 30, 31)),
    # The first to fifth business day, and the last.
    *(partial(_on_or_after, number=1, later=later) for later in range(5)),
    _first_business_day_but_new_year,
    partial(_on_or_before, number=31),
    # The first to fourth Monday, the last Monday, and so on.
    *(partial(_on_or_after, number=1, among=day, later=n) for day in _WEEKDAYS for n in range(4)),
    *(partial(_on_or_before, number=31, among=day) for day in _WEEKDAYS),
    # A day that is moved off weekends, as a pay day is.
    *(partial(move, number=n) for move in (_on_or_before, _on_or_after) for n in range(2, 29)),
]


@dataclass(frozen=True)
class Monthly:
    """A slot on each rule's day, in every `stride`-th month from the month `origin`."""

    rules: Sequence[DayRule]
    stride: int
    origin: int
    time_of_day: int

    @property
    def bits(self) -> float:
        # Where both fit, one day a month is a little likelier than a step such as 31 days.
        return _RULE_BITS * (len(self.rules) - 1) - 1

    def fit(self, times: Times) -> Fit:
        months = _months_of(times)
        slots = self._slots(months[0], months[-1])
        is_stray = ~np.isin(times, slots)
        return Fit(is_stray, np.diff(slots.searchsorted(times[~is_stray])) - 1)

    def after(self, time: int, count: int) -> Times:
        month = int(_months_of(np.array([time]))[0])
        if month + count * self.stride // len(self.rules) > _LAST_MONTH:
            raise OverflowError
        # Twice the months needed, since a rule may pass over some.
        slots = self._slots(month, month + 2 * (count + 1) * self.stride)
        # A stray just before a slot is that slot's label, come early.
        start = time if time in slots else time + _MOST_MOVED
        return slots[slots > start][:count]

    def _slots(self, first_month: int, last_month: int) -> Times:
        months = _every(self.stride, self.origin, first_month - 1, last_month)
        dates = np.concatenate([rule(months) for rule in self.rules])
        return np.unique(dates[~np.isnat(dates)]).astype(np.int64) * DAY + self.time_of_day


def monthly_rhythms(times: Times) -> Iterator[Monthly]:
    """Rhythms of one rule, two and so on. Each adds the rule that best explains the other days."""
    labelled = np.unique(_months_of(times))
    if len(labelled) < 2 or len(times) > _MOST_RULES * len(labelled):
        return
    days = times // DAY
    time_of_day = commonest(times % DAY)
    strides = np.diff(labelled)
    # Gaps can make a multiple of the stride the commonest, and a stray can make the least too low.
    for stride in dict.fromkeys([commonest(strides), int(strides.min())]):
        origin = commonest(labelled % stride)
        months = _every(stride, origin, labelled[0], labelled[-1])
        # NaT becomes the least integer, which is out of every range.
        due = np.array([rule(months) for rule in _RULES]).astype(np.int64)
        misses = ((due >= days[0]) & (due <= days[-1]) & ~np.isin(due, days)).sum(axis=1)
        rules: list[DayRule] = []
        unexplained = days
        while len(unexplained) and len(rules) < _MOST_RULES:
            hits = np.isin(due, unexplained).sum(axis=1)
            best = int(np.lexsort((misses, -hits))[0])
            rules = [*rules, _RULES[best]]
            unexplained = np.setdiff1d(unexplained, due[best])
            yield Monthly(rules, stride, origin, time_of_day)


def _months_of(times: Times) -> Counts:
    return times.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)


def _every(stride: int, origin: int, first: int, last: int) -> Dates:
    """Every `stride`-th month from `origin`, from `first` or before to `last` or beyond."""
    start = first - (first - origin) % stride
    return np.arange(start, last + stride, stride).astype("datetime64[M]")
