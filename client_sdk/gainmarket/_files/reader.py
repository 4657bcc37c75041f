"""`read_table`, the public way in."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Literal

import pandas as pd

from .options import Options
from .steps import Source, read


def read_table(
    path: Source,
    *,
    time_column: str | Sequence[str] | None = None,
    name_column: str | Sequence[str] | None = None,
    value_columns: str | Sequence[str] | None = None,
    ignore_columns: str | Sequence[str] = (),
    time_format: str | None = None,
    day_first: bool | None = None,
    day_start_hour: int | None = None,
    period_minutes: int | None = None,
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
    """Read time series from a CSV, TSV, Excel or Parquet file, or from a DataFrame.

    Most files need no option. Where a file can be read in two ways, the error names the option
    that settles it. A warning lists the columns and the totals that were skipped.

    Args:
        path: The file, or a DataFrame laid out like one.
        time_column: The column of times, or its parts in order, such as `["date", "hour"]`.
        name_column: In a long file, the column or columns that name each row's series.
        value_columns: The only columns to read values from.
        ignore_columns: Columns to leave out.
        time_format: A `strptime` pattern, or `"epoch_s"`, `"epoch_ms"`, `"epoch_us"`,
            `"epoch_ns"` or `"excel"`.
        day_first: Whether 01/02/2024 is the first of February.
        day_start_hour: The hour at which a date's rows begin. Earlier hours belong to the next day.
        period_minutes: The length of a day's numbered periods, such as 30 for 1 to 48.
        timezone: The zone of times for which the file gives none. Others are converted to it.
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
    options = Options(
        time_column=time_column,
        name_column=name_column,
        value_columns=value_columns,
        ignore_columns=ignore_columns,
        time_format=time_format,
        day_first=day_first,
        day_start_hour=day_start_hour,
        period_minutes=period_minutes,
        timezone=timezone,
        drop_unclear_times=drop_unclear_times,
        decimal=decimal,
        missing_values=missing_values,
        separator=separator,
        encoding=encoding,
        header_line=header_line,
        sheet=sheet,
        classes=classes,
    )
    reading = read(path, options)
    reading.report()
    return reading.frame
