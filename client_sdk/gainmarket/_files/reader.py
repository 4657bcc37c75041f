"""`read_table`: the steps from a path to a frame, in order."""

import os
from collections.abc import Sequence
from datetime import tzinfo
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InvalidInputError
from ..shared.zones import localize, resolve_zone
from .classes import as_categories, read_classes
from .formats import load
from .layout import find_layout
from .numbers import read_numbers
from .table import Cells, Column, as_text
from .times import read_times


def read_table(
    path: str | os.PathLike[str],
    *,
    time_column: str | Sequence[str] | None = None,
    name_column: str | None = None,
    value_columns: str | Sequence[str] | None = None,
    ignore_columns: str | Sequence[str] = (),
    time_format: str | None = None,
    day_first: bool | None = None,
    day_start_hour: int | None = None,
    timezone: str | tzinfo | None = None,
    drop_unclear_times: bool = False,
    decimal: Literal[".", ","] | None = None,
    missing_values: str | float | Sequence[str | float] = (),
    separator: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    sheet: str | None = None,
    classes: bool = False,
) -> pd.DataFrame:
    """Read time series from a CSV, TSV, Excel or Parquet file, wide or long.

    Most files need no option. Where a file can be read in two ways, the error names the option
    that settles it.

    Args:
        path: The file.
        time_column: The column of times, or its parts in order, such as `["date", "hour"]`.
        name_column: In a long file, the column that names each row's stream.
        value_columns: The only columns to read values from. A long file has one.
        ignore_columns: Columns to leave out.
        time_format: A `strptime` pattern, or `"epoch_s"`, `"epoch_ms"`, `"epoch_us"`,
            `"epoch_ns"` or `"excel"`.
        day_first: Whether 01/02/2024 is the first of February.
        day_start_hour: The hour at which a date's rows begin. Earlier hours belong to the next day.
        timezone: The zone of times that have no offset. Those that have one are converted to it.
        drop_unclear_times: Leave out, rather than refuse, rows whose time a clock change in
            `timezone` skips or leaves ambiguous.
        decimal: The decimal mark.
        missing_values: Marks for a gap beyond the usual ones, such as `[-999, "offline"]`.
        separator: The character between the fields of a text file.
        encoding: The encoding of a text file.
        header_line: The line or sheet row that names the columns, counted from 1.
        sheet: The name of the sheet in a workbook.
        classes: Read a column of text as the names of classes, for labels to classify.

    Returns:
        One `float64` column a stream, with NaN for gaps, on a sorted `DatetimeIndex`. A wide
        file's repeated times are kept. Names of classes are categories.

    Raises:
        InvalidInputError: The file is missing, damaged or ambiguous, or an option is wrong.
    """
    _require(decimal in (None, ".", ","), "decimal", "'.' or ','")
    _require(day_first in (None, True, False), "day_first", "True or False")
    _require(day_start_hour in (None, *range(24)), "day_start_hour", "an hour from 0 to 23")
    is_character = isinstance(separator, str) and len(separator) == 1 and separator not in '"\r\n'
    _require(separator is None or is_character, "separator", "one character, such as ';'")
    zone = resolve_zone(timezone)
    if isinstance(missing_values, str | int | float):
        missing_values = [missing_values]

    table = load(path, sheet=sheet, header_line=header_line, separator=separator, encoding=encoding)
    layout = find_layout(
        table.columns,
        time_column=time_column,
        name_column=name_column,
        value_columns=value_columns,
        ignore_columns=ignore_columns,
    )
    times = read_times(
        layout.times, time_format=time_format, day_first=day_first, day_start_hour=day_start_hour
    )
    classified = {}
    for column in layout.values if classes else ():
        found = read_classes(column, missing_values)
        if found:
            classified[column] = found
    numeric = [column for column in layout.values if column not in classified]
    numbers = read_numbers(
        numeric,
        decimal=decimal,
        point_is_decimal=table.point_is_decimal,
        missing_values=missing_values,
    )
    values = dict(zip(numeric, numbers, strict=True))
    values |= {column: positions for column, (positions, _) in classified.items()}
    names = None if layout.name is None else _read_names(layout.name)

    def refusal(row: int, problem: str) -> Exception:
        mend = "Check timezone=, or leave such rows out with drop_unclear_times=True."
        return layout.times[0].error(row, f"{problem}. {mend}", "timezone")

    if zone is not None:
        times = localize(times, zone, None if drop_unclear_times else refusal, names)
    if names is None:
        streams = {column.name: values[column] for column in layout.values}
        frame = pd.DataFrame(streams, index=times)[times.notna()]
    else:
        frame = _widen(times, names, values[layout.values[0]], layout.values[0])
    for column, (_, class_names) in classified.items():
        for stream in [column.name] if names is None else frame.columns:
            frame[stream] = as_categories(frame[stream], class_names)
    return frame.sort_index(kind="stable").rename_axis(index="time")


def _require(holds: bool, field: str, expected: str) -> None:
    if not holds:
        raise InvalidInputError(f"The value of {field}= must be {expected}.", field=field)


def _read_names(column: Column) -> Cells:
    names = column.texts()
    blank = names == ""
    if blank.any():
        raise column.error(blank.argmax(), "names no stream. Fill in the name.", "path")
    return names


def _widen(
    times: pd.DatetimeIndex, names: Cells, values: NDArray[np.float64], column: Column
) -> pd.DataFrame:
    """A long file's rows as a frame with one column for each stream."""
    time_codes, index = times.factorize()
    name_codes, streams = pd.factorize(names)
    rows = np.flatnonzero(times.notna() & ~np.isnan(values))
    places = time_codes[rows], name_codes[rows]
    wide = np.full((len(index), len(streams)), np.nan)
    wide[places] = values[rows]
    # Of several values for one place one is kept, so any that differs shows here.
    overwritten = wide[places] != values[rows]
    if overwritten.any():
        row = rows[overwritten.argmax()]
        same_place = (time_codes[rows] == time_codes[row]) & (name_codes[rows] == name_codes[row])
        other = rows[(same_place & (values[rows] != values[row])).argmax()]
        problem = (
            f"conflicts with {as_text(column.cells[other])!r} on {column.line_word} "
            f"{column.lines[other]}, also for {names[row]!r} at {times[row]}. Remove one, or pass "
            "timezone= if the clocks went back."
        )
        raise column.error(row, problem, "path")
    return pd.DataFrame(wide, index=index, columns=list(streams))
