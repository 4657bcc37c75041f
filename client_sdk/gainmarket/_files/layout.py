"""Decide the part that each column plays: times, names of series, values, or none."""

from dataclasses import dataclass, field

import pandas as pd

from ..errors import InvalidInputError
from . import headings, skipping
from .across import dates_across, parts_across, stack
from .evidence import Rows
from .identifiers import find_identifiers, identifiers_by_heading
from .kinds import as_whole, is_text, is_whole
from .options import Names, Options
from .spelling import is_clock, is_date
from .stated_zone import find_zone_column
from .table import Column, as_text, list_names
from .time_columns import NoTimesError, find_times, is_another_time


@dataclass
class Layout:
    """The part that each column plays.

    Attributes:
        keys: The columns that say which series a row belongs to. A wide table has none.
        values: The columns of values.
        zone: The column that names each row's time zone.
        unclaimed: The columns whose part is still to be found.
        skipped: Why each column that plays no part was left out.
        is_stacked: Whether the headings were times, and the columns now have a row for each cell.
    """

    times: list[Column]
    keys: list[Column]
    values: list[Column]
    zone: Column | None
    unclaimed: list[Column]
    skipped: dict[Column, str] = field(default_factory=dict)
    is_stacked: bool = False


def find_time_layout(columns: list[Column], options: Options) -> Layout:
    """The first step: the times, and the columns that the options name."""
    keys = _pick(columns, options.name_column, "name_column")
    columns = [column if column in keys else as_whole(column) for column in columns]
    times = _pick(columns, options.time_column, "time_column")
    values = _pick(columns, options.value_columns, "value_columns")
    claimed = {*times, *keys, *values, *_pick(columns, options.ignore_columns, "ignore_columns")}
    rest = [column for column in columns if column not in claimed]
    if rest[:1] == columns[:1] and _is_row_number(columns[0]) and _has_other_times(rest, times):
        rest = rest[1:]
    across = None if times or values else dates_across(rest)
    if across is None or any(_is_timed(column) for column in rest if column not in across.columns):
        times = times or find_times(rest, options)
        rest = [column for column in rest if column not in times]
        across = None if values else parts_across(rest, times)
    if across is not None:
        stacked = stack(across, times, [*keys, *rest])
        rest = stacked.others[len(keys) :]
        # Under a heading for each date, the rows may be the times of day.
        clocks = [] if times else [column for column in rest if column.mostly(is_clock)][:1]
        times = [*stacked.times, *clocks]
        rest = [column for column in rest if column not in clocks]
        keys = stacked.others[: len(keys)]
        values = [stacked.value]
    zone = find_zone_column(rest)
    skipped = {column: skipping.ANOTHER_TIME for column in rest if is_another_time(column)}
    rest = [column for column in rest if column is not zone and column not in skipped]
    return Layout(times, keys, values, zone, rest, skipped, is_stacked=across is not None)


def finish_layout(layout: Layout, times: pd.DatetimeIndex, options: Options) -> None:
    """The second step, which needs the times: the keys, the values, and what is left out."""
    are_values_chosen = bool(layout.values)
    column_count = len(layout.unclaimed) + len(layout.values)
    if not layout.keys:
        rows = Rows(times, [column.name for column in layout.times])
        find = identifiers_by_heading if options.is_excerpt else find_identifiers
        layout.keys = find(layout.unclaimed, layout.values, rows, options)
    rest = [column for column in layout.unclaimed if column not in layout.keys]
    if layout.is_stacked:
        layout.skipped |= dict.fromkeys(rest, skipping.BESIDE_TIMES)
    elif are_values_chosen:
        layout.skipped = {}
    else:
        is_plain = not layout.skipped and layout.zone is None
        skipped = skipping.find_skipped(rest, layout.keys, times, options, is_plain=is_plain)
        layout.values = [column for column in rest if column not in skipped]
        if not layout.values:
            # What is left is read after all, so that an error can say what is wrong with it.
            layout.values = _last_resort(layout.skipped | skipped)
        layout.skipped |= skipped
        layout.skipped = {c: why for c, why in layout.skipped.items() if c not in layout.values}
    _check_values(layout)
    if not layout.keys and len(layout.values) == 1:
        is_pair = column_count == 2 or (are_values_chosen and not layout.is_stacked)
        layout.keys = _only_name(rest, layout, is_pair)
        layout.skipped = {c: why for c, why in layout.skipped.items() if c not in layout.keys}


def _only_name(rest: list[Column], layout: Layout, is_pair: bool) -> list[Column]:
    """A column that names the table's one series, where the values' heading does not."""
    value = layout.values[0]
    is_plain = headings.is_plain_value(value.name)
    for column in rest:
        is_headed = headings.is_name_heading(column.name) or column.is_index
        if column is value or not column.sample:
            continue
        if is_pair and is_headed and is_text(column):
            is_name = True
        else:
            is_first_text = layout.is_stacked and len(layout.times) == 1 and is_text(column)
            is_name = is_plain and (
                is_headed or is_first_text or headings.names_a_source(column.name)
            )
        if is_name and len(column.distinct) == 1:
            return [column]
    return []


def _last_resort(skipped: dict[Column, str]) -> list[Column]:
    empty = [column for column, reason in skipped.items() if reason == skipping.EMPTY]
    return empty or list(skipped)[-1:]


def _pick(columns: list[Column], wanted: Names, field: str) -> list[Column]:
    if wanted is None:
        return []
    picked = []
    for name in map(as_text, [wanted] if isinstance(wanted, str | int) else wanted):
        found = [column for column in columns if column.name == name]
        found = found or [column for column in columns if column.name.casefold() == name.casefold()]
        if not found:
            names = list_names([column.name for column in columns])
            raise InvalidInputError(
                f"There is no column {name!r}. Choose from {names}.", field=field
            )
        picked += found
    return picked


def _is_timed(column: Column) -> bool:
    is_revision = headings.has_word(column.name, headings.REVISION)
    is_headed = headings.is_time_heading(column.name) and not column.mostly(is_clock)
    return (column.mostly(is_date) and not is_revision) or is_headed


def _is_row_number(column: Column) -> bool:
    """pandas writes a frame's index even where that only counts the rows."""
    return column.name in ("", "Unnamed: 0") and all(map(is_whole, column.sample))


def _has_other_times(rest: list[Column], times: list[Column]) -> bool:
    """Unless there are, an unnamed first column of numbers may hold the times."""
    if times or dates_across(rest):
        return True
    try:
        find_times(rest[1:], Options())
    except NoTimesError:
        return False
    return True


def _check_values(layout: Layout) -> None:
    if not layout.values:
        raise InvalidInputError(
            "The table has times but no column of values. Add one for each stream.", field="path"
        )
    names = [column.name for column in layout.values]
    if "" in names and (len(names) > 1 or not layout.keys):
        raise InvalidInputError(
            "A column of values has no name. Give it one in the header, or leave it out with "
            "ignore_columns=[''].",
            field="path",
        )
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise InvalidInputError(
            f"The table has two columns named {repeated!r}. Rename one.", field="path"
        )
