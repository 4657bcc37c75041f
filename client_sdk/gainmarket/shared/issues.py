"""A table of forecasts, split by when they were issued."""

import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from .._given_times import instant, wanted_times
from ..errors import InvalidInputError
from .tables import (
    Table,
    as_frame,
    as_times,
    holds_times,
    read_archive,
    to_micros,
    to_pandas,
    zone_name,
)

_FIELD = "issued_at"


def issues_of(data: Table, issued_at: Any, zone: str | None) -> list[tuple[int, pd.DataFrame]]:
    """Each issue's time and values, oldest first.

    Args:
        issued_at: One time, a time for each row, or the name of a column of them. A time without
            a zone is on the table's clock.
    """
    if _is_one_time(issued_at):
        frame = as_frame(data, zone, field="data")
        return [(instant(issued_at, _zone_of(frame), field=_FIELD), frame)]
    if isinstance(issued_at, str):
        frame, times = _split_off(data, issued_at, zone)
    else:
        frame, times = _beside(data, issued_at, zone)
    return list(_by_issue(frame, times, zone))


def is_column_name(issued_at: object) -> bool:
    return isinstance(issued_at, str) and not _is_one_time(issued_at)


def _is_one_time(issued_at: object) -> bool:
    if isinstance(issued_at, str):
        with suppress(InvalidInputError):
            return len(wanted_times(issued_at)) == 1
    return isinstance(issued_at, date | np.datetime64 | pd.Period)


def _split_off(data: Table, column: str, zone: str | None) -> tuple[pd.DataFrame, Any]:
    source = data if isinstance(data, str | os.PathLike) else to_pandas(data, field="data")
    if not (isinstance(source, pd.DataFrame) and _is_read_already(source, column)):
        source = read_archive(source, column, timezone=zone)
    return source.drop(columns=column), source[column]


def _is_read_already(frame: pd.DataFrame, column: str) -> bool:
    return holds_times(frame.index) and column in frame and holds_times(pd.Index(frame[column]))


def _beside(data: Table, times: Any, zone: str | None) -> tuple[pd.DataFrame, Any]:
    frame = None if isinstance(data, str | os.PathLike) else to_pandas(data, field="data")
    if frame is None or np.ndim(times) != 1 or len(times) != len(frame):
        raise InvalidInputError(
            f"{times!r:.40} is not a time, nor one for each row of a DataFrame. Give a Timestamp, "
            "or the name of the column that has them.",
            field=_FIELD,
        )
    return frame, times


def _by_issue(
    frame: pd.DataFrame, issued: Any, zone: str | None
) -> Iterator[tuple[int, pd.DataFrame]]:
    codes, distinct = pd.factorize(pd.Index(issued), use_na_sentinel=False)
    parts = [as_frame(part, zone, field="data") for _, part in frame.groupby(codes)]
    if not parts:
        raise InvalidInputError("The table has no rows. Give some.", field="data")
    try:
        times = as_times(wanted_times(distinct), _zone_of(parts[0]) or None, field=_FIELD)
    except InvalidInputError as error:
        error.field = _FIELD
        raise
    micros = to_micros(times, field=_FIELD)
    return ((int(micros[number]), parts[number]) for number in micros.argsort(kind="stable"))


def _zone_of(frame: pd.DataFrame) -> str:
    return zone_name(pd.DatetimeIndex(frame.index).tz, field="data")
