"""Turn a DataFrame, from a Parquet file or from the caller, into columns of cells."""

import re
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InvalidInputError
from . import headings
from .periods import is_period_heading
from .table import Cells, Column, Table, as_text
from .zone_names import find_zone

CLOCKS_ARE_NAMES = "gainmarket_clocks_are_names"
"""In a frame's `attrs`: it is read already, and keeps headings such as 06:00 as streams."""


def frame_table(frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise InvalidInputError(
            "The table has no values. Give one with rows of data.", field="path"
        )
    rows = np.arange(1, len(frame) + 1)
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    columns = []
    for position, level in enumerate(levels):
        # A lone index without a name may only count the rows. One of several levels does not.
        name = as_text(level.name or (f"level {position}" if len(levels) > 1 else ""))
        columns.append(Column(name, _cells(level.to_series()), rows, "row", is_index=True))
    columns += [Column(_heading(name), _cells(cells), rows, "row") for name, cells in frame.items()]
    return Table(columns, point_is_decimal=True)


def column_name(name: object) -> str:
    return "/".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _heading(name: object) -> str:
    """pandas' own words for an empty heading are left out, and so are empty levels."""
    parts = map(as_text, name if isinstance(name, tuple) else (name,))
    return "/".join(part for part in parts if part and not re.match(r"Unnamed: \d+_level", part))


def _cells(values: "pd.Series[Any]") -> Cells | pd.DatetimeIndex:
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp()
    if values.dtype.kind == "M":
        return pd.DatetimeIndex(values)
    if values.dtype.kind == "f":
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    if values.dtype.kind in "biu" and not values.hasnans:
        return values.to_numpy()
    cells = values.astype(object).where(values.notna(), "")
    return np.array(
        [cell if isinstance(cell, int | float | Decimal) else as_text(cell) for cell in cells],
        dtype=object,
    )


def is_laid_out(frame: pd.DataFrame) -> bool:
    """Whether a frame on times has a column for each stream already, by types and headings."""
    if frame.index.name and find_zone(str(frame.index.name)):
        return False
    if frame.shape[1] < 2:
        return True
    if has_clock_headings(frame) and not frame.attrs.get(CLOCKS_ARE_NAMES):
        return False
    for name, kind in zip(map(str, frame.columns), frame.dtypes, strict=True):
        if kind.kind not in "biufcm":
            return False
        if kind.kind in "iu" and (not frame.index.is_unique or _may_be_no_stream(name)):
            return False
    return True


def has_clock_headings(frame: pd.DataFrame) -> bool:
    return any(re.search(r"\d:\d\d", str(name)) for name in frame.columns)


def _may_be_no_stream(heading: str) -> bool:
    is_id = headings.names_a_source(heading) or headings.is_id_heading(heading)
    return is_id or headings.mentions_zone(heading) or is_period_heading(heading)
