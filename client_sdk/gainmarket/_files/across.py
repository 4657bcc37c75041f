"""Turn a table whose headings are times into one with a row for each value.

The headings may be whole dates, the times of a row's day, or the months of its year.
"""

import re
from dataclasses import dataclass

import numpy as np

from . import headings
from .data_start import FEWEST_TIMES_ACROSS
from .options import MINUTES_A_DAY
from .periods import minutes_of
from .spelling import GAP_MARKS, MONTHS, is_date, is_year
from .table import Column, as_text

VALUE = "value"
QUANTITY = "quantity"

_CLOCK = r"\d\d?[:h]\d\d(?::\d\d)?(?: ?[ap]m)?|\d\d? ?[ap]m"
_CLOCK_HEADING = re.compile(
    rf"(?P<before>\D*?)(?P<time>{_CLOCK}|\d\d?(?= ?[-–] ?\d\d?\b))"
    rf"(?: ?(?:[-–_ ]|to|bis) ?(?:{_CLOCK}|\d\d?))?(?P<after>\D*?)(?: \(\d\))?",
    re.IGNORECASE,
)
_NUMBERED_HEADING = re.compile(r"(?P<before>\D*?)(?P<time>\d{1,3})(?P<after>\D*)")
_MIDNIGHT = re.compile(r"00?:00(:00)?|12(:00)? ?am", re.IGNORECASE)
_EVENING = re.compile(r"(1[2-9]|2\d):.*\d|.*pm", re.IGNORECASE)
_PART_OF_DAY = headings.HOUR | headings.PERIOD | {"h", "p", "wh", "kwh", "mwh"}
# With fewer, "9am temperature" and "3pm temperature" are two quantities measured daily.
_FEWEST_LABELLED_TIMES = 8
# Statistics offices mark a value as provisional, estimated and so on by letters after it.
_FOOTNOTE = re.compile(r"(?<=[\d:]) [a-z]{1,3}$")


@dataclass(frozen=True)
class Across:
    """The columns whose headings are times, with the time and any quantity that each names."""

    heading: str
    columns: list[Column]
    times: list[str]
    labels: list[str]


@dataclass(frozen=True)
class Stacked:
    """A row for each cell of the columns across, and the table's other columns to match."""

    times: list[Column]
    others: list[Column]
    value: Column


def dates_across(columns: list[Column]) -> Across | None:
    dated = [column for column in columns if is_date(column.name) or is_year(column.name)]
    if len(dated) < FEWEST_TIMES_ACROSS:
        return None
    return Across("time", dated, [column.name for column in dated], [""] * len(dated))


def parts_across(columns: list[Column], times: list[Column]) -> Across | None:
    """The columns that divide the year, the month or the day that `times` give for each row."""
    if len(times) == 1 and times[0].mostly(is_year):
        parts = [
            c for c in columns if c.name.casefold() in MONTHS or re.fullmatch("Q[1-4]", c.name)
        ]
        found = Across("month", parts, [column.name for column in parts], [""] * len(parts))
        return found if len(parts) >= FEWEST_TIMES_ACROSS else None
    if _are_months(times):
        days = [column for column in columns if column.name.isdecimal()]
        if [int(column.name) for column in days] == list(range(1, 32)):
            return Across("day", days, [column.name for column in days], [""] * len(days))
        return None
    if any(re.search(r"(?<![\d:])(?!00?:00)\d\d?:\d\d", text) for text in times[-1].sample):
        return None
    return _clocks_across(columns) or _digits_across(columns) or _periods_across(columns)


def _are_months(times: list[Column]) -> bool:
    return (
        len(times) == 2
        and times[0].mostly(is_year)
        and headings.is_word(times[1].name, headings.MONTH)
    )


def _digits_across(columns: list[Column]) -> Across | None:
    """Such as 0000, 0030 and on to 2330: a whole day at one step."""
    found = [column for column in columns if re.fullmatch(r"[012]?\d[0-5]\d|[0-5]?\d", column.name)]
    minutes = [int(column.name) // 100 * 60 + int(column.name) % 100 for column in found]
    step = minutes_of(len(found))
    if step is None or set(np.diff(minutes) % MINUTES_A_DAY) != {step}:
        return None
    times = [f"{m // 60}:{m % 60:02}" for m in [*minutes[:-1], minutes[-1] or MINUTES_A_DAY]]
    return Across("time of day", found, times, [""] * len(found))


def _matches(pattern: re.Pattern[str], columns: list[Column], heading: str) -> Across:
    found = {column: parts for column in columns if (parts := pattern.fullmatch(column.name))}
    labels = [f"{parts['before']} {parts['after']}".strip(" _-/") for parts in found.values()]
    return Across(heading, list(found), [parts["time"] for parts in found.values()], labels)


def _clocks_across(columns: list[Column]) -> Across | None:
    found = _matches(_CLOCK_HEADING, columns, "time of day")
    kinds = len(set(found.labels))
    is_bare = not any(found.labels) and all(":" in time for time in found.times)
    if not kinds or len(found.times) < kinds * (
        FEWEST_TIMES_ACROSS if is_bare else _FEWEST_LABELLED_TIMES
    ):
        return None
    if all(time.isdigit() for time in found.times) and int(max(found.times, key=int)) > 24:
        return None  # Such as the ages 0-4, 5-9 and so on.
    if all(time.isdigit() for time in found.times) and minutes_of(len(found.times) // kinds) != 60:
        return None
    times = list(found.times)
    for label in set(found.labels):
        own = [index for index, other in enumerate(found.labels) if other == label]
        last = own[-1]
        before = own[max(0, len(own) - 2)]
        # Midnight after the evening's columns is the end of the day.
        if _MIDNIGHT.fullmatch(times[last]) and _EVENING.fullmatch(times[before]):
            times[last] = "24:00"
    return Across(found.heading, found.columns, times, found.labels)


def _periods_across(columns: list[Column]) -> Across | None:
    found = _matches(_NUMBERED_HEADING, columns, "period")
    keep = [
        index
        for index, label in enumerate(found.labels)
        if not label
        or headings.is_word(label, _PART_OF_DAY)
        or headings.has_word(label, headings.HOUR | headings.PERIOD)
    ]
    numbers = [int(found.times[index]) for index in keep]
    if not numbers or numbers[0] > 1 or minutes_of(len(numbers)) is None:
        return None
    if numbers != list(range(numbers[0], numbers[0] + len(numbers))):
        return None
    columns = [found.columns[index] for index in keep]
    return Across(found.heading, columns, list(map(str, numbers)), [""] * len(keep))


def stack(across: Across, times: list[Column], others: list[Column]) -> Stacked:
    first = across.columns[0]
    width = len(across.columns)
    cells = np.column_stack([np.asarray(column.cells, dtype=object) for column in across.columns])
    cells = cells.ravel()
    # An empty cell may stand for a period that its day, or a day that its month, does not have.
    is_empty = (cells == "") | (cells != cells)
    if across.heading == "day":
        is_empty |= np.array([as_text(cell).casefold() in GAP_MARKS for cell in cells])
    places = np.arange(len(cells)) if is_empty.all() else np.flatnonzero(~is_empty)
    rows, positions = np.divmod(places, width)
    cells = cells[places]
    if not times:
        cells = np.array([_without_footnote(cell) for cell in cells], dtype=object)

    def column(name: str, texts: list[str], *, is_index: bool = False) -> Column:
        repeated = np.array(texts, dtype=object)[positions]
        return Column(name, repeated, first.lines[rows], first.line_word, is_index=is_index)

    others = [other.take(rows) for other in others if other not in across.columns]
    labels = set(across.labels)
    if len(labels) > 1:
        others.append(column(QUANTITY, across.labels, is_index=True))
    name = across.labels[0] if len(labels) == 1 and across.labels[0] else VALUE
    return Stacked(
        [*(part.take(rows) for part in times), column(across.heading, across.times)],
        others,
        Column(name, cells, first.lines[rows], first.line_word),
    )


def _without_footnote(cell: object) -> object:
    return _FOOTNOTE.sub("", as_text(cell)) if isinstance(cell, str) else cell
