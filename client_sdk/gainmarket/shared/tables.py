"""The user's tables and times, checked and turned into arrays."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from .._files import NoTimesError, Options, column_name, is_laid_out, read, read_issues
from .._files import Reading as Reading
from ..errors import InvalidInputError
from . import wire
from .series import (
    Series,
    Times,
    Values,
    are_tidy_times,
    are_tidy_values,
    check_name,
    check_times,
    tidy,
)
from .zones import localize, resolve_zone

Table = Any
"""A pandas DataFrame or Series, a Polars or Arrow table, or the path of a file."""

_TIME_KINDS = ("datetime", "datetime64", "date", "period")
_LARGEST_EXACT_INTEGER = 2**53
# Up to this many values, one copy of a whole table takes less time than a view of each column.
_SMALL_TABLE = 10_000


def as_frame(
    data: Table, zone: str | None, *, field: str, classes: bool = False, is_excerpt: bool = False
) -> pd.DataFrame:
    """The table's streams on a `DatetimeIndex`, in `zone` if one is given.

    It may be `data` itself. With `classes`, columns of text are kept. `is_excerpt` says that more
    rows will follow.
    """
    options = Options(timezone=zone, classes=classes, is_excerpt=is_excerpt)
    if isinstance(data, str | os.PathLike):
        return _read(data, options, field).frame
    given = to_pandas(data, field=field)
    if not given.empty and not (holds_times(given.index) and _needs_no_reading(given, classes)):
        reading = _read(given, options, field)
        return _with_own_types(reading, given) if classes else reading.frame
    times = as_times(given.index, zone, field=field)
    if times is given.index:
        return given
    frame = given.copy(deep=False)
    frame.index = times
    return frame


def to_pandas(data: Table, *, field: str) -> pd.DataFrame:
    if not isinstance(data, pd.DataFrame | pd.Series) and hasattr(data, "to_pandas"):
        data = _index_by_time(pd.DataFrame(data.to_pandas()))
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise InvalidInputError(
            f"An object of type {type(data).__name__} has no index of times. Give a pandas Series "
            "or DataFrame, a Polars or Arrow table, or a file's path.",
            field=field,
        )
    return data


def holds_times(index: "pd.Index[Any]") -> bool:
    return index.dtype.kind == "M" or index.inferred_type in _TIME_KINDS


def with_whole_classes(labels: "pd.Series[Any]") -> "pd.Series[Any]":
    """So that a class read from a file is called 2, as it is there, and not 2.0."""
    if labels.dtype == "category":
        return labels
    known = labels.dropna()
    is_whole = ((known % 1 == 0) & (known.abs() < _LARGEST_EXACT_INTEGER)).all()
    return labels.astype("Int64") if is_whole else labels


def suggest_read_table(error: InvalidInputError) -> None:
    """The reader's errors name its options, which the call in hand does not take."""
    if re.search(r"\b(?!timezone)[a-z_]+=", error.message):
        error.message += " To give such options, read the table with read_table() first."


def read_in_detail(path: str | os.PathLike[str], **options: Any) -> Reading:
    """As `read_table`, with an account of what was read and skipped in place of the warnings."""
    return read(path, Options(**options))


def read_archive(source: Any, issue_column: str, **options: Any) -> pd.DataFrame:
    """As `read_table`, with a row for each time and issue. The issue times keep their column."""
    return read_issues(source, issue_column, Options(**options))


def _needs_no_reading(frame: pd.DataFrame, classes: bool) -> bool:
    """With one row a time, text that is to be kept is a column of classes."""
    has_id = "unique_id" in frame.columns
    return is_laid_out(frame) or (classes and frame.index.is_unique and not has_id)


def _read(data: Table, options: Options, field: str) -> Reading:
    is_frame = isinstance(data, pd.DataFrame)
    try:
        reading = read(data, options)
    except InvalidInputError as error:
        # An index without a name is tried last as the times, and may turn out to be none.
        is_index = error.field == "time_format" and ", column " not in error.message
        if is_frame and (
            isinstance(error, NoTimesError) or (is_index and "row 1," in error.message)
        ):
            raise _not_times(data.index, field) from None
        suggest_read_table(error)
        error.field = field if is_frame else error.field
        raise
    reading.report()
    return reading


def _with_own_types(reading: Reading, source: pd.DataFrame) -> pd.DataFrame:
    """The reader gives floats, but a class is True or 2 if the caller wrote it so."""
    frame = reading.frame
    kinds = {column_name(name): kind for name, kind in source.dtypes.items()}
    for stream, heading in zip(frame.columns, cycle(reading.value_columns)):
        kind = kinds.get(heading)
        if isinstance(kind, pd.CategoricalDtype) and kind.categories.dtype.kind in "iuf":
            frame[stream] = frame[stream].astype(kind)
        elif kind is not None and kind.kind in "biu":
            frame[stream] = frame[stream].astype("boolean" if kind.kind == "b" else "Int64")
    return frame


def _not_times(index: "pd.Index[Any]", field: str) -> InvalidInputError:
    return InvalidInputError(
        f"The index is made of {index.inferred_type} values, not of times. Use a DatetimeIndex "
        "or a column of times, from pd.to_datetime().",
        field=field,
    )


def as_times(times: Any, zone: str | tzinfo | None, *, field: str) -> pd.DatetimeIndex:
    resolved_zone = resolve_zone(zone)
    index = times if isinstance(times, pd.Index) else pd.Index(times)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if not isinstance(index, pd.DatetimeIndex):
        if len(index) and index.dtype.kind != "M" and index.inferred_type not in _TIME_KINDS:
            raise _not_times(index, field)
        zones = {getattr(time, "tzinfo", None) for time in index if time is not pd.NaT}
        if None in zones and len(zones) > 1:
            raise InvalidInputError(
                "The index mixes times with and without a zone. Use one kind.", field=field
            )
        index = pd.DatetimeIndex(pd.to_datetime(list(index), utc=len(zones) > 1), name=index.name)
    if index.hasnans:
        raise InvalidInputError("A time is missing (NaT). Drop that row.", field=field)

    def refusal(row: int, problem: str) -> Exception:
        return InvalidInputError(f"Row {row} {problem}. Drop it, or give it a zone.", field=field)

    return index if resolved_zone is None else localize(index, resolved_zone, refusal)


def to_micros(times: pd.DatetimeIndex, *, field: str) -> Times:
    micros = _unchecked_micros(times)
    check_times(micros, field=field)
    return micros


def _unchecked_micros(times: pd.DatetimeIndex) -> Times:
    instants = times if times.tz is None else times.tz_convert(None)
    return np.asarray(instants.array, "datetime64[us]").view(np.int64)


def from_micros(micros: Times, zone: tzinfo | None) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(micros.astype("datetime64[us]"))
    return times if zone is None else times.tz_localize(UTC).tz_convert(zone)


def zone_name(zone: tzinfo | None, *, field: str) -> str:
    """The name by which the server knows a zone from zoneinfo, pytz, dateutil or datetime."""
    if zone is None:
        return ""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name:
        return str(name)
    path = getattr(zone, "_filename", None)
    if path and not path.endswith("localtime"):
        return str(path).rpartition("zoneinfo/")[2]
    # A zone with summer time has different offsets in January and July.
    offsets = {datetime(2024, month, 1, tzinfo=zone).strftime("%z") for month in (1, 7)}
    if len(offsets) > 1:
        raise InvalidInputError(
            "The times are in a time zone without a name. To name it, give the client "
            "timezone='Pacific/Auckland' or the like.",
            field=field,
        )
    offset = offsets.pop()
    return "UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:5]}"


def numbers(column: "pd.Series[Any]", *, field: str, name: str | None = None) -> Values:
    if column.dtype == np.float64:
        return column.to_numpy()
    try:
        # NumPy would turn times, durations and complex numbers into floats without complaint.
        if column.dtype.kind in "mMc":
            raise TypeError
        return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
    except (TypeError, ValueError, OverflowError):
        subject = "The series" if name is None else f"Column {name!r}"
        raise InvalidInputError(
            f"{subject} holds {pd.api.types.infer_dtype(column)} values, not numbers. "
            "Convert it, or leave it out.",
            field=field,
        ) from None


def tidy_series(
    index: pd.DatetimeIndex, times: Times, values: Values, *, field: str, column: str | None = None
) -> Series:
    """As `tidy`, but knowing that a local clock repeats an hour in autumn."""
    try:
        return tidy(times, values, field=field, column=column)
    except InvalidInputError as error:
        if index.tz is None and "conflicting" in error.message:
            error.message = error.message.replace(" UTC.", ".") + (
                " If the clocks went back then, name their zone when the table is read, such as "
                "timezone='Europe/Berlin'."
            )
        raise


@dataclass(frozen=True)
class CheckedTable:
    """A table of numbers that the server will accept, ready to send chunk by chunk.

    `order` sorts the rows by time, and is `None` if they are sorted already.
    """

    names: list[str]
    columns: list[Values]
    times: Times
    order: Times | None

    @classmethod
    def of(cls, frame: pd.DataFrame, *, field: str) -> "CheckedTable":
        assert isinstance(frame.index, pd.DatetimeIndex)
        names = [check_name(column_name(name), field=field) for name in frame.columns.tolist()]
        if len(set(names)) < len(names):
            repeated = next(name for name in names if names.count(name) > 1)
            raise InvalidInputError(
                f"The table has two columns named {repeated!r}. Rename one.", field=field
            )
        times = _unchecked_micros(frame.index)
        order = None
        if not (is_tidy := are_tidy_times(times)):
            check_times(times, field=field)
            if not frame.index.is_monotonic_increasing:
                order = np.argsort(times, kind="stable")
        columns = _columns(frame, names, field)
        for name, values in zip(names, columns, strict=True):
            if not (is_tidy and are_tidy_values(values)):
                tidy_series(frame.index, times, values, field=field, column=name)
        return cls(names, columns, times, order)

    @property
    def size(self) -> int:
        return len(self.times) * len(self.names)

    def chunks(self) -> Iterator[tuple[Times, dict[str, Values]]]:
        for row_range, column_range in wire.frame_chunks(len(self.times), len(self.names)):
            rows = row_range if self.order is None else self.order[row_range]
            named = zip(self.names[column_range], self.columns[column_range], strict=True)
            yield self.times[rows], {name: values[rows] for name, values in named}


def _columns(frame: pd.DataFrame, names: list[str], field: str) -> list[Values]:
    if len(frame) * len(names) <= _SMALL_TABLE and all(map(_is_plain, frame.dtypes.tolist())):
        return list(frame.to_numpy(np.float64).T)
    named = zip(names, frame.items(), strict=True)
    return [numbers(column, field=field, name=name) for name, (_, column) in named]


def _is_plain(kind: object) -> bool:
    """pandas' own types have gaps that would not survive a copy beside other columns."""
    return isinstance(kind, np.dtype) and kind.kind in "biuf"


def _index_by_time(frame: pd.DataFrame) -> pd.DataFrame:
    """Polars and Arrow have no index, so a lone column of times becomes it."""
    timed = [name for name, c in frame.items() if pd.api.types.infer_dtype(c) in _TIME_KINDS]
    if isinstance(frame.index, pd.DatetimeIndex) or len(timed) != 1:
        return frame
    return frame.set_index(timed[0])
