"""A table of many series, wide or long, split into the labels of one order each.

A series has the rows that the table gives it: all of a wide table's, and its own of a long one's.
One that cannot be read is given as its error, so that it fails alone.
"""

import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._files import (
    BESIDE_TARGET,
    Options,
    Reading,
    column_name,
    is_laid_out,
    read_amounts,
    read_each,
    rows_by_code,
)
from .._warnings import warn
from ..errors import InvalidInputError
from .tables import Table, holds_times, suggest_read_table, to_pandas, with_whole_classes

_Value = TypeVar("_Value")

ManySeries = dict[str, Any]
"""By name: what `Buyer.buy` takes as its labels, or the `InvalidInputError` met in reading it."""


def split_series(table: Table, zone: str | None, task: str | None) -> ManySeries:
    """`table` may also be a mapping from names to labels."""
    if isinstance(table, Mapping):
        return by_name(table.items(), field="labels")
    if not isinstance(table, str | os.PathLike):
        table = _as_frame(table)
        if (series := _split_typed(table)) is not None:
            return series
    try:
        return read_series(table, timezone=zone, classes=_may_be_classes(table, task))
    except InvalidInputError as error:
        _explain(error)
        raise


def read_series(source: str | os.PathLike[str] | pd.DataFrame, **options: Any) -> ManySeries:
    """With the options of `read_table`."""
    outcomes, account = read_series_in_detail(source, **options)
    account.report("" if isinstance(source, pd.DataFrame) else os.fspath(source))
    return outcomes


def read_series_in_detail(
    source: str | os.PathLike[str] | pd.DataFrame, **options: Any
) -> tuple[ManySeries, Reading]:
    """As `read_series`, with an account of what was read and skipped in place of the warnings."""
    outcomes, account = read_each(source, Options(**options))
    for name, outcome in outcomes.items():
        if isinstance(outcome, InvalidInputError):
            outcome.field = "labels" if outcome.field == "path" else outcome.field
        elif options.get("classes"):
            outcomes[name] = with_whole_classes(outcome)
    return outcomes, account


def read_bids(path: str | os.PathLike[str], **options: Any) -> dict[str, float]:
    """From a file of names and bids, with the options of `read_table` that say how it is spelt."""
    return read_amounts(path, "bid", Options(**options))


def by_name(items: Iterable[tuple[object, _Value]], *, field: str) -> dict[str, _Value]:
    """Keys such as 7 and ("north", 7) become the names "7" and "north/7"."""
    named = {}
    for key, value in items:
        name = column_name(key)
        if name in named:
            raise InvalidInputError(f"Two series are named {name!r}. Rename one.", field=field)
        named[name] = value
    return named


def rows_by_name(keys: pd.DataFrame, *, field: str) -> dict[str, Any]:
    """The positions of each series' rows. `keys` has the columns that together name a series."""
    groups = keys.groupby(list(keys.columns), sort=False, observed=True).ngroup()
    if groups.hasnans:
        raise InvalidInputError(
            f"Row {groups.isna().argmax() + 1} names no series. Fill in the name, or drop the row.",
            field=field,
        )
    rows = rows_by_code(np.asarray(groups, np.intp))
    names = keys.iloc[[its[0] for its in rows]].itertuples(index=False, name=None)
    return by_name(zip(names, rows, strict=True), field=field)


def _as_frame(table: Table) -> pd.DataFrame:
    frame = to_pandas(table, field="labels")
    if frame.empty:
        raise InvalidInputError(
            "The table has no values. Give one with rows of data.", field="labels"
        )
    return frame


def _split_typed(frame: pd.DataFrame) -> ManySeries | None:
    """Many times quicker than the reader. `None` unless types and headings show the layout."""
    if holds_times(frame.index) and _is_wide(frame):
        named = by_name(frame.items(), field="labels")
        return {name: column.rename(name) for name, column in named.items()}
    parts = _long_parts(frame)
    if parts is None:
        return None
    keys, times, values = parts
    if values.dtype.kind not in "biuf" and not isinstance(values.dtype, pd.CategoricalDtype):
        return None
    if values.name == "y" and (others := list(frame.columns.difference(["unique_id", "ds", "y"]))):
        warn(f"These columns were skipped: {others} ({BESIDE_TARGET}).")
    labels = values.set_axis(times)
    rows = rows_by_name(keys, field="labels")
    return {name: labels.iloc[its].rename(name) for name, its in rows.items()}


def _is_wide(frame: pd.DataFrame) -> bool:
    if "unique_id" in frame.columns:
        return False
    # Of two columns of whole numbers, one may name the series. The reader can tell.
    are_numbers = frame.shape[1] > 2 and all(kind.kind in "biuf" for kind in frame.dtypes)
    return is_laid_out(frame) or (are_numbers and frame.index.is_unique)


def _long_parts(
    frame: pd.DataFrame,
) -> tuple[pd.DataFrame, "pd.Index[Any]", "pd.Series[Any]"] | None:
    """The columns that name the series, the times, and the values."""
    if not frame.columns.is_unique:
        return None
    index = frame.index
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    columns = {level.name: level for level in levels} | dict(frame.items())
    if {"unique_id", "ds", "y"} <= set(columns):
        times = pd.Index(columns["ds"])
        keys = [columns["unique_id"]]
        values = frame.get("y")
    else:
        timed = [level for level in levels if holds_times(level)]
        keys = [level for level in levels if not holds_times(level)]
        if len(timed) != 1 or not keys or frame.shape[1] != 1:
            return None
        times = timed[0]
        values = frame.iloc[:, 0]
    if values is None or not holds_times(times):
        return None
    return pd.DataFrame({number: key.array for number, key in enumerate(keys)}), times, values


def _may_be_classes(table: Table, task: str | None) -> bool:
    if task is None and isinstance(table, pd.DataFrame):
        values = table[["y"]] if "y" in table.columns else table
        return not any(kind.kind in "iuf" for kind in values.dtypes)
    return task == "classification"


def _explain(error: InvalidInputError) -> None:
    suggest_read_table(error)
    error.field = "labels" if error.field == "path" else error.field
