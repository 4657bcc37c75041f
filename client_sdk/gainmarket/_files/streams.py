"""Lay out a table's values as one column for each stream."""

from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .evidence import Codes, combine, may_be_doubled
from .table import Cells, Column, as_text

_HOUR = pd.Timedelta(hours=1)


def read_names(keys: list[Column]) -> Cells:
    """Each row's series. With several keys, their values are joined by slashes."""
    parts = [column.texts() for column in keys]
    is_blank = np.logical_and.reduce([part == "" for part in parts])
    if is_blank.any():
        problem = "names no stream. Fill in the name."
        raise keys[0].error(is_blank.argmax(), problem, "path")
    return reduce(lambda a, b: np.where((a == "") | (b == ""), a + b, a + "/" + b), parts)


def widen(
    times: pd.DatetimeIndex, names: Cells, values: dict[Column, NDArray[np.float64]]
) -> dict[Column, pd.DataFrame]:
    """For each column of a long table's values, a frame with one column for each series."""
    name_codes, series = pd.factorize(names)
    time_codes = times.factorize(use_na_sentinel=False)[0]
    slots = combine(time_codes, _passes(times, name_codes, list(values.values())))
    index = times[np.unique(slots, return_index=True)[1]]
    frames = {}
    for column, numbers in values.items():
        rows = np.flatnonzero(times.notna() & ~np.isnan(numbers))
        places = slots[rows], name_codes[rows]
        wide = np.full((len(index), len(series)), np.nan)
        wide[places] = numbers[rows]
        # Of several values for one place one is kept, so any that differs shows here.
        overwritten = wide[places] != numbers[rows]
        if overwritten.any():
            row = rows[overwritten.argmax()]
            same_place = (slots[rows] == slots[row]) & (name_codes[rows] == name_codes[row])
            other = rows[(same_place & (numbers[rows] != numbers[row])).argmax()]
            raise _conflict(column, row, other, names[row], times[row])
        frames[column] = pd.DataFrame(wide, index=index, columns=list(series))[index.notna()]
    return frames


def _passes(times: pd.DatetimeIndex, series: Codes, values: list[NDArray[np.float64]]) -> Codes:
    """1 for each row in the second pass of an hour that came twice, which keeps its own row."""
    passes = np.zeros(len(times), dtype=np.intp)
    rows = np.flatnonzero(may_be_doubled(times))
    night = pd.DataFrame({"time": times[rows], "series": series[rows]})
    with_values = pd.concat(
        [night, pd.DataFrame(np.column_stack([v[rows] for v in values]))], axis=1
    )
    differs = night.duplicated() & ~with_values.duplicated() & with_values.notna().all(axis=1)
    for _, conflicting in night["time"][differs].groupby(night["time"].dt.normalize()):
        if conflicting.max() - conflicting.min() < _HOUR:
            near = night[(night["time"] - conflicting.min()).abs() < _HOUR]
            passes[rows[near.index]] = near.groupby(["time", "series"]).cumcount().clip(upper=1)
    return passes


def _conflict(column: Column, row: int, other: int, name: str, time: pd.Timestamp) -> Exception:
    clocks = ", or pass timezone= if the clocks went back" if time.tz is None else ""
    problem = (
        f"conflicts with {as_text(column.cells[other])!r} on {column.line_word} "
        f"{column.lines[other]}, also for {name!r} at {time}. Remove one{clocks}. "
        "If they belong to different series, give name_column= each column that names them."
    )
    return column.error(row, problem, "path")
