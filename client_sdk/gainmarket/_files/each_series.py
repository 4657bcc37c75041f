"""Read a table one series at a time, so that a bad value spoils only its own series."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InvalidInputError
from . import skipping
from .numbers import find_decimal, gap_marks, without_unit
from .options import Options
from .reading import Reading
from .steps import Source, Survey, read_surveyed, survey
from .table import Column

Outcome: TypeAlias = "pd.Series[Any] | InvalidInputError"

BESIDE_TARGET = "beside y; give it in the features to use it"
"""Why a column is skipped in Nixtla's layout, where only `y` is to be predicted."""


def read_each(source: Source, options: Options) -> tuple[dict[str, Outcome], Reading]:
    """Each series on its own rows, or why it cannot be read, and an account of the rest."""
    found = _with_one_decimal_mark(_with_targets(survey(source, options)))
    outcomes: dict[str, Outcome] = {}
    doubts: list[str] = []
    for name, part in _parts(found):
        try:
            reading = read_surveyed(part)
        except InvalidInputError as error:
            outcomes[name] = error
        else:
            outcomes[name] = reading.frame.iloc[:, 0].rename(name)
            doubts = doubts or reading.doubts
    layout = found.layout
    account = Reading(
        frame=pd.DataFrame(),
        time_columns=[column.name for column in layout.times],
        name_columns=[column.name for column in layout.keys],
        value_columns=[column.name for column in layout.values],
        stated_zone=found.stated_zone,
        skipped_columns={column.name: reason for column, reason in layout.skipped.items()},
        skipped_lines=found.table.skipped_lines,
        doubts=doubts,
    )
    return outcomes, account


def rows_by_code(codes: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """The rows that have each code from 0 up, in their own order."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _with_targets(found: Survey) -> Survey:
    """With the columns that a buyer would expect a forecast of, or an error for."""
    layout = found.layout
    targets = [column for column in layout.values if column.name.casefold() == "y"]
    is_nixtla = targets and any(key.name.casefold() == "unique_id" for key in layout.keys)
    if is_nixtla and found.options.value_columns is None:
        others = {column: BESIDE_TARGET for column in layout.values if column not in targets}
        layout = replace(layout, values=targets, skipped=layout.skipped | others)
    elif not layout.keys:
        empty = [c for c, why in layout.skipped.items() if why == skipping.EMPTY and c.name]
        skipped = {column: why for column, why in layout.skipped.items() if column not in empty}
        layout = replace(layout, values=layout.values + empty, skipped=skipped)
    return replace(found, layout=layout)


def _with_one_decimal_mark(found: Survey) -> Survey:
    """One series may have no value that shows the mark."""
    options = found.options
    if options.decimal:
        return found
    columns = [without_unit(column, options.gap_marks) for column in found.layout.values]
    mark = find_decimal(columns, gap_marks(options.gap_marks), found.table.point_is_decimal)
    return replace(found, options=replace(options, decimal=mark))


def _parts(found: Survey) -> Iterator[tuple[str, Survey]]:
    """Named as `read_table` names its columns."""
    columns = found.layout.values
    if found.names is None:
        for column in columns:
            yield column.name, replace(found, layout=replace(found.layout, values=[column]))
        return
    codes, names = pd.factorize(found.names)
    for name, rows in zip(names, rows_by_code(codes), strict=True):
        for column in columns:
            suffix = f"/{column.name}" if len(columns) > 1 else ""
            yield name + suffix, _part(found, column, rows)


def _part(found: Survey, column: Column, rows: NDArray[np.intp]) -> Survey:
    times = [time.take(rows) for time in found.layout.times]
    layout = replace(found.layout, times=times, keys=[], values=[column.take(rows)])
    return replace(found, layout=layout, times=found.times[rows], names=None)
