"""An archive of forecasts: a table with a column that says when each row was issued."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InvalidInputError
from .options import Options
from .stated_zone import place_in_zone
from .steps import Source, Survey, assemble, read_rows, survey
from .streams import read_names
from .times import read_times


def read_issues(source: Source, column: str, options: Options) -> pd.DataFrame:
    """The streams, with a row for each time and issue, and the issue times under `column`."""
    named = options.name_column or ()
    keys = [column, *([named] if isinstance(named, str) else named)]
    try:
        # As a name of series, it tells apart the rows of one time.
        found = survey(source, replace(options, name_column=keys))
    except InvalidInputError as error:
        if error.field == "name_column" and repr(column) in error.message:
            error.field = "issued_at"
        raise
    times, values, reading = read_rows(found)
    reading.report()
    issued = _issue_times(found)
    names = read_names(found.layout.keys[1:]) if named else None
    parts = []
    for rows in issued.groupby(issued).indices.values():
        theirs = {heading: numbers[rows] for heading, numbers in values.items()}
        part = assemble(times[rows], None if names is None else names[rows], theirs, {})
        parts.append(part.assign(**{column: issued.iloc[rows[0]]}))
    return pd.concat(parts).rename_axis(index="time")


def _issue_times(found: Survey) -> "pd.Series[pd.Timestamp]":
    column = found.layout.keys[0]
    times = read_times([column], found.options, found.zone)
    if times.hasnans:
        raise column.error(
            int(times.isna().argmax()), "has no issue time. Fill it in.", "issued_at"
        )
    if found.zone is not None and times.tz is None:
        keep_all = np.zeros(len(times), np.bool_)
        # The rows of an issue repeat its time, but each for a time of its own.
        names = np.asarray(found.times.astype(str), object)
        times = place_in_zone(
            times, found.zone, column, names=names, may_drop=keep_all, are_ends=False
        )
    return pd.Series(times)
