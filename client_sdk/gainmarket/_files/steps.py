"""The steps from a file or a DataFrame to streams, in order."""

import os
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..shared.zones import resolve_zone
from . import headings
from .classes import as_categories, read_classes
from .formats import load
from .frames import CLOCKS_ARE_NAMES, frame_table, has_clock_headings
from .layout import Layout, find_time_layout, finish_layout
from .notes import gap_marks_in_notes
from .numbers import read_numbers, without_unit
from .options import Options
from .reading import Reading
from .stated_zone import apply_zone_column, choose_zone, find_stated_zone, place_in_zone
from .streams import read_names, widen
from .table import Cells, Column, Table
from .times import read_times

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_Values: TypeAlias = dict[Column, NDArray[np.float64]]

ZONE_WAS_STATED = "gainmarket_zone_was_stated"
"""In a frame's `attrs`: its times were written without a zone, which the table gave elsewhere."""

_USUAL_SENTINELS = (-999, -9999, -99999, -999.9, -9999.9)


@dataclass(frozen=True)
class Survey:
    """A table whose layout, times and names are known, and whose values are still to be read.

    Attributes:
        names: Each row's series, in a long table.
        zone: Where times without a zone belong, if that is known.
        is_stated: Whether the table gave its zone apart from the times themselves.
        stated_zone: The words in which it did so.
    """

    table: Table
    options: Options
    layout: Layout
    times: pd.DatetimeIndex
    names: Cells | None
    zone: tzinfo | None
    is_stated: bool
    stated_zone: str


def read(source: Source, options: Options) -> Reading:
    return read_surveyed(survey(source, options))


def survey(source: Source, options: Options) -> Survey:
    given = resolve_zone(options.timezone)
    table = frame_table(source) if isinstance(source, pd.DataFrame) else load(source, options)
    options = replace(
        options, missing_values=[*options.gap_marks, *gap_marks_in_notes(table.notes)]
    )
    layout = find_time_layout(table.columns, options)
    stated = find_stated_zone(layout.times, layout.zone, table.notes, given)
    clock_zone = (stated.region or stated.fixed or given) if stated else given
    times = read_times(layout.times, options, clock_zone)
    is_stated = times.tz is None and (stated is not None or layout.zone is not None)
    if is_stated and stated is None and layout.zone is not None:
        times = apply_zone_column(times, layout.zone, given)

    finish_layout(layout, times, options)
    names = read_names(layout.keys) if layout.keys else None
    zone = choose_zone(stated, times, given) if stated and is_stated else given
    stated_zone = stated.text if stated and is_stated else ""
    return Survey(table, options, layout, times, names, zone, is_stated, stated_zone)


def read_surveyed(found: Survey) -> Reading:
    given = resolve_zone(found.options.timezone)
    values, class_names = _read_values(found.layout.values, found.table, found.options)
    times = _placed(found, values)
    frame = assemble(times, found.names, values, class_names)
    frame = frame.sort_index(kind="stable").rename_axis(index="time")
    if found.is_stated and given is None:
        frame.attrs[ZONE_WAS_STATED] = True
    if has_clock_headings(frame):
        frame.attrs[CLOCKS_ARE_NAMES] = True
    return _reading(found, frame, values)


def read_rows(found: Survey) -> tuple[pd.DatetimeIndex, _Values, Reading]:
    """Each row's time and numbers, and an account of the rest, whose frame is empty."""
    values, _ = _read_values(found.layout.values, found.table, found.options)
    return _placed(found, values), values, _reading(found, pd.DataFrame(), values)


def _placed(found: Survey, values: _Values) -> pd.DatetimeIndex:
    times = found.times
    if found.zone is not None and times.tz is None:
        times = _place(times, found.zone, found.layout, found.names, values, found.options)
    given = resolve_zone(found.options.timezone)
    return times if given is None else times.tz_convert(given)


def _reading(found: Survey, frame: pd.DataFrame, values: _Values) -> Reading:
    layout = found.layout
    return Reading(
        frame=frame,
        time_columns=[column.name for column in layout.times],
        name_columns=[column.name for column in layout.keys],
        value_columns=[column.name for column in layout.values],
        stated_zone=found.stated_zone,
        skipped_columns={column.name: reason for column, reason in layout.skipped.items()},
        skipped_lines=found.table.skipped_lines,
        doubts=_doubts(values),
    )


def _read_values(
    columns: list[Column], table: Table, options: Options
) -> tuple[_Values, dict[Column, list[str]]]:
    """Each column as numbers. For one of classes, these are positions in its list of names."""
    classified = {}
    for column in columns if options.classes else ():
        found = read_classes(column, options.gap_marks)
        if found:
            classified[column] = found
    numeric = [column for column in columns if column not in classified]
    numbers = read_numbers(
        numeric if options.is_excerpt else [without_unit(c, options.gap_marks) for c in numeric],
        decimal=options.decimal,
        point_is_decimal=table.point_is_decimal,
        missing_values=options.gap_marks,
    )
    values = dict(zip(numeric, numbers, strict=True))
    values |= {column: positions for column, (positions, _) in classified.items()}
    class_names = {column: names for column, (_, names) in classified.items()}
    return {column: values[column] for column in columns}, class_names


def _place(
    times: pd.DatetimeIndex,
    zone: tzinfo,
    layout: Layout,
    names: Cells | None,
    values: _Values,
    options: Options,
) -> pd.DatetimeIndex:
    # Some exports keep an empty row for the hour that the clocks skip.
    is_empty = np.full(len(times), True)
    for numbers in values.values():
        is_empty &= np.isnan(numbers)
    return place_in_zone(
        times,
        zone,
        layout.times[0],
        names=names,
        may_drop=is_empty | options.drop_unclear_times,
        are_ends=any(headings.has_word(column.name, headings.END) for column in layout.times),
    )


def assemble(
    times: pd.DatetimeIndex,
    names: Cells | None,
    values: _Values,
    class_names: dict[Column, list[str]],
) -> pd.DataFrame:
    if names is None:
        frame = pd.DataFrame({c.name: numbers for c, numbers in values.items()}, index=times)
        for column, classes in class_names.items():
            frame[column.name] = as_categories(frame[column.name], classes)
        return frame[times.notna()]
    parts = []
    for column, part in widen(times, names, values).items():
        if column in class_names:
            part = part.apply(as_categories, args=(class_names[column],))
        parts.append(part.add_suffix(f"/{column.name}") if len(values) > 1 else part)
    if len(parts) == 1:
        return parts[0]
    # Each series' quantities stand together.
    order = np.arange(len(parts) * parts[0].shape[1]).reshape(len(parts), -1).T.ravel()
    joined = pd.concat([part.reset_index(drop=True) for part in parts], axis=1)
    return joined.iloc[:, order].set_axis(parts[0].index)


def _doubts(values: _Values) -> list[str]:
    """A value such as -999 is taken as written, but seldom meant so."""
    for column, numbers in values.items():
        lowest = np.fmin.reduce(numbers)
        if lowest in _USUAL_SENTINELS and not (numbers[numbers > lowest] < lowest / 2).any():
            return [
                f"Column {column.name!r} holds {lowest:g}, which is read as a value. "
                f"If it marks a gap, pass missing_values=['{lowest:g}']."
            ]
    return []
