"""Outcomes, the values that really came: read from a buyer's table, and matched to its orders."""

import os
from collections.abc import Collection, Mapping
from datetime import UTC, tzinfo
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InvalidInputError
from .many_series import split_series
from .tables import Table, as_frame, as_times

_MOST_NAMES_SHOWN = 3


def read_outcomes(table: Table, *, field: str) -> dict[str, "pd.Series[Any]"]:
    """Each series of a table, less any that cannot be read, unless none can."""
    given = _each_given(table, None, field)
    readable = {name: its for name, its in given.items() if not isinstance(its, InvalidInputError)}
    return {name: _one_series(its, None, field) for name, its in (readable or given).items()}


def outcomes_by_name(
    table: Table, names: Collection[str], zone: str | None, *, field: str
) -> dict[str, "pd.Series[Any]"]:
    """For those of the orders' names that have some. A lone series may go without a name."""
    given = _each_given(table, zone, field)
    matched = {name: given[name] for name in names if name in given}
    if not matched and len(given) == 1 and (len(names) == 1 or "" in names):
        matched = dict.fromkeys([""] if "" in names else names, *given.values())
    if names and not matched:
        raise InvalidInputError(
            f"The outcomes have {len(given)} column{'' if len(given) == 1 else 's'}, and none is "
            f"named as an order is. Your orders' names include {list(names)[:_MOST_NAMES_SHOWN]}. "
            "Name the columns so, or give one series and ask for one name.",
            field=field,
        )
    return {name: _one_series(its, zone, field) for name, its in matched.items()}


def in_utc(outcomes: "pd.Series[Any]", zone_if_none: tzinfo | None) -> "pd.Series[Any]":
    """The known ones, in order of time. Of two for one time, the later row counts."""
    times = pd.DatetimeIndex(outcomes.index)
    if times.tz is None:
        zone = zone_if_none or UTC
        try:
            times = as_times(times, zone, field="outcomes")
        except InvalidInputError:
            # Only the times that a change of the clocks leaves in doubt are lost.
            times = times.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    known = outcomes.set_axis(times.tz_convert(UTC))[times.notna() & outcomes.notna().to_numpy()]
    return known[~known.index.duplicated(keep="last")].sort_index()


def _each_given(table: Table, zone: str | None, field: str) -> Mapping[str, Any]:
    # A file's column of words is read as classes, as a table's is.
    task = "classification" if isinstance(table, str | os.PathLike) else None
    try:
        return split_series(table, zone, task)
    except InvalidInputError as error:
        error.field = field
        raise


def _one_series(given: Any, zone: str | None, field: str) -> "pd.Series[Any]":
    if isinstance(given, InvalidInputError):
        given.field = field
        raise given
    frame = as_frame(given, zone, field=field, classes=True)
    if frame.shape[1] != 1:
        raise InvalidInputError(
            f"One name has a table of {frame.shape[1]} columns. Give each name one series.",
            field=field,
        )
    column = frame.iloc[:, 0]
    return column[~column.isin([np.inf, -np.inf])]
