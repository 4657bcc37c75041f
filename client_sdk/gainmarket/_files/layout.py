"""Decide which columns hold the times, the names of streams and the values."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from ..errors import InvalidInputError
from .numbers import GAP_MARKS
from .spelling import is_date, is_number, is_numeric_time, is_time_heading
from .table import SAMPLE_SIZE, Column, as_text

_TIME_WORD = re.compile(r"(?<![a-z])(date|time|timestamp|epoch|unix|ts)(?![a-z])", re.IGNORECASE)
_HOUR_HEADING = re.compile(r"hour|hr|hh|hhmm|time|hour[ _]ending|stunde|heure|hora", re.IGNORECASE)
_NAME_HEADING = re.compile(
    r"(.*[ _-])?(name|id)|(stream|series|variable|sensor|station|site|location|metric|tag)(id)?",
    re.IGNORECASE,
)
# A list of columns in a message is cut to these, so that a wide file does not bury the mend.
_MOST_NAMES_SHOWN = 30
_LONGEST_NAME_SHOWN = 60


@dataclass(frozen=True)
class Layout:
    """The part that each column plays. Only a long file has a column of names."""

    times: list[Column]
    name: Column | None
    values: list[Column]


def find_layout(
    columns: list[Column],
    *,
    time_column: str | Sequence[str] | None,
    name_column: str | None,
    value_columns: str | Sequence[str] | None,
    ignore_columns: str | Sequence[str],
) -> Layout:
    times = _pick(columns, time_column, "time_column")
    names = _pick(columns, name_column, "name_column")
    values = _pick(columns, value_columns, "value_columns")
    claimed = [*times, *names, *values, *_pick(columns, ignore_columns, "ignore_columns")]
    rest = [column for column in columns if column not in claimed]
    times = times or _find_times(rest)
    rest = [c for c in rest if c not in times and not (c is columns[0] and _is_row_number(c))]
    name = names[0] if names else _find_name(rest, times, len(values))
    values = values or [column for column in rest if column is not name]
    _check_values(values, name)
    return Layout(times, name, values)


def _pick(columns: list[Column], wanted: str | Sequence[str] | None, field: str) -> list[Column]:
    if wanted is None:
        return []
    picked = []
    for name in map(as_text, [wanted] if isinstance(wanted, str | int) else wanted):
        found = [column for column in columns if column.name == name]
        found = found or [column for column in columns if column.name.casefold() == name.casefold()]
        if not found:
            raise InvalidInputError(
                f"There is no column {name!r}. Choose from {_names(columns)}.", field=field
            )
        picked += found
    return picked


def _find_times(columns: list[Column]) -> list[Column]:
    by_name = {column.name.casefold(): column for column in columns}
    minutes = [by_name[name] for name in ("minute", "second") if name in by_name]
    dated = [column for column in columns if _mostly(is_date, column)]
    if not dated and {"year", "month", "day"} <= by_name.keys():
        dates = [by_name["year"], by_name["month"], by_name["day"]]
    else:
        # Only a heading tells a time written as a number from a measurement.
        headed = [c for c in columns if _TIME_WORD.search(c.name) and _mostly(is_numeric_time, c)]
        headed += [c for c in columns if is_time_heading(c.name) and not _mostly(_is_clock, c)]
        dates = (dated or headed or [c for c in columns[:1] if not c.name])[:1]
    if not dates:
        raise InvalidInputError(
            f"None of the columns {_names(columns)} holds dates. Use time_column= to name the one "
            "that does, or separator= and header_line= if the columns look wrong.",
            field="time_column",
        )
    if any(re.search(r"[T ](?!00:00)\d+:", text) for text in dates[0].sample()):
        return dates
    for column in (column for column in columns if column not in dates):
        if _mostly(_is_clock, column):
            return [*dates, column]
        if _HOUR_HEADING.fullmatch(column.name):
            return [*dates, column, *minutes]
    return dates


def _find_name(columns: list[Column], times: list[Column], values_chosen: int) -> Column | None:
    """Find the column that names each row's stream, if the table is long."""
    if values_chosen > 1 or len(columns) + values_chosen < 2:
        return None
    for column in sorted(columns, key=lambda column: not _NAME_HEADING.fullmatch(column.name)):
        if len(set(column.sample())) == len(set(times[0].sample())) == SAMPLE_SIZE:
            continue  # It is new with every time, like a record's id.
        is_headed = _NAME_HEADING.fullmatch(column.name) is not None
        is_text = _mostly(lambda text: not (is_number(text) or is_date(text)), column)
        is_code = is_headed and _mostly(str.isdigit, column)
        if is_text and is_headed:
            return column
        # Otherwise it takes evidence: times repeat, and this column tells their rows apart.
        if (is_text or is_code) and _count_distinct([*times, column]) > _count_distinct(times):
            return column
    return None


def _check_values(values: list[Column], name: Column | None) -> None:
    if not values:
        raise InvalidInputError(
            "The file has times but no column of values. Add one for each stream.", field="path"
        )
    if name is not None and len(values) > 1:
        raise InvalidInputError(
            f"Column {name.name!r} names the streams, so only one of {_names(values)} can hold "
            "their values. Use value_columns= to choose it, or ignore_columns= to drop the others.",
            field="value_columns",
        )
    seen = set()
    for column in values if name is None else []:
        if not column.name or column.name in seen:
            problem = "A column of values has no name"
            if column.name:
                problem = f"Two columns are named {column.name!r}"
            raise InvalidInputError(
                f"{problem}. Correct the header, or pass header_line= or "
                f"ignore_columns=[{column.name!r}].",
                field="path",
            )
        seen.add(column.name)


def _mostly(holds: Callable[[str], bool], column: Column) -> bool:
    filled = [text for text in column.sample() if text.casefold() not in GAP_MARKS]
    return 2 * sum(map(holds, filled)) > len(filled)


def _is_clock(text: str) -> bool:
    return re.match(r"\d\d?(:\d\d|\s*[ap]m$)", text, re.IGNORECASE) is not None


def _is_row_number(column: Column) -> bool:
    """pandas writes a frame's index even where that only counts the rows."""
    return column.name in ("", "Unnamed: 0") and all(map(str.isdigit, column.sample()))


def _count_distinct(columns: list[Column]) -> int:
    return int((~pd.MultiIndex.from_arrays([c.texts() for c in columns]).duplicated()).sum())


def _names(columns: list[Column]) -> str:
    shown = [repr(column.name[:_LONGEST_NAME_SHOWN]) for column in columns[:_MOST_NAMES_SHOWN]]
    if len(columns) > _MOST_NAMES_SHOWN:
        shown.append("…")
    return f"[{', '.join(shown)}]"
