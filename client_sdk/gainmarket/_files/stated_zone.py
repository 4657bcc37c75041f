"""Put a table's times in the zone that it states, or else in the one that the caller gave."""

from datetime import UTC, tzinfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import InvalidInputError
from ..shared.zones import localize
from . import headings
from .notes import zone_in_notes
from .table import Cells, Column
from .zone_names import StatedZone, find_zone, offset_of, read_zone

_HOUR = pd.Timedelta(hours=1)
_INSTANT = pd.Timedelta(microseconds=1)


def find_zone_column(columns: list[Column]) -> Column | None:
    zoned = (column for column in columns if headings.mentions_zone(column.name))
    return next((c for c in zoned if c.always(lambda text: bool(read_zone(text)))), None)


def find_stated_zone(
    times: list[Column], zone_column: Column | None, notes: list[list[str]], given: tzinfo | None
) -> StatedZone | None:
    """The zone of all rows, from the statement nearest to them. `None` if each row has its own."""
    stated = find_zone(" ".join(column.name for column in times))
    if stated is None and zone_column is not None:
        return read_zone(zone_column.distinct[0]) if len(zone_column.distinct) == 1 else None
    if stated is None:
        stated = find_zone(" ".join(column.unit for column in times))
        # Times without a zone are taken as UTC anyway.
        if stated is not None and stated.fixed == UTC and given is None:
            return None
    if stated is None and not any("local" in headings.words(column.name) for column in times):
        stated = zone_in_notes(notes)
    return stated


def apply_zone_column(
    times: pd.DatetimeIndex, column: Column, given: tzinfo | None
) -> pd.DatetimeIndex:
    """Times whose rows each name their zone, as EDT and then EST do, in UTC."""
    codes, texts = column.factorized
    instants = np.full(len(times), np.datetime64("NaT", "us"), dtype=times.to_numpy().dtype)
    for code, text in enumerate(texts):
        rows = codes == code
        stated = read_zone(text) or StatedZone(text)
        offset = offset_of(text, set(texts), given)
        zone = stated.fixed or stated.region
        if offset is not None:
            instants[rows] = times[rows] - offset
        elif zone is not None:
            instants[rows] = localize(times[rows], zone, None).tz_convert(None)
    if np.isnat(instants).any():
        problem = (
            "does not place that row's time for certain. Name the zone with timezone=, "
            f"and pass ignore_columns=[{column.name!r}]."
        )
        raise column.error(np.isnat(instants).argmax(), problem, "timezone")
    return pd.DatetimeIndex(instants).tz_localize(UTC)


def choose_zone(stated: StatedZone, times: pd.DatetimeIndex, given: tzinfo | None) -> tzinfo:
    """Of a region and an offset, the one that the rows bear out."""
    region = stated.region
    if region is None or stated.fixed is None:
        zone = region or stated.fixed or given
        if zone is None:
            raise InvalidInputError(
                f"The file gives its zone as {stated.text!r:.80}, which names no one zone for "
                "certain. Name it, such as timezone='America/Chicago'.",
                field="timezone",
            )
        return zone
    moments = times.unique()
    if (moments == moments.normalize()).all():
        return region
    placed = moments.tz_localize(region, ambiguous="NaT", nonexistent="NaT")
    if placed.hasnans:
        # A local clock has the hour of the change twice, and none that it skipped.
        repeats = times.value_counts()
        is_doubled = repeats[moments[placed.isna()]].min() > repeats.median()
        return region if is_doubled else stated.fixed
    offsets = placed.tz_localize(None) - placed.tz_convert(None)
    skips_an_hour = offsets.nunique() > 1 and moments.sort_values().diff().min() <= _HOUR
    agrees = (offsets == stated.fixed.utcoffset(None)).all()
    return region if stated.prefers_region or skips_an_hour or agrees else stated.fixed


def place_in_zone(
    times: pd.DatetimeIndex,
    zone: tzinfo,
    column: Column,
    *,
    names: Cells | None,
    may_drop: NDArray[np.bool_],
    are_ends: bool,
) -> pd.DatetimeIndex:
    """A time that a clock change leaves unclear is refused, or in a row of `may_drop` is NaT."""
    placed = localize(times, zone, None, names)
    is_unclear = placed.isna() & ~may_drop
    if not is_unclear.any():
        return placed
    if are_ends:
        # The interval that ends as the clocks change is stamped by the old clock.
        placed = localize(times - _INSTANT, zone, None, names) + _INSTANT
        if not (placed.isna() & ~may_drop).any():
            return placed
    row = int(is_unclear.argmax())

    def refusal(_: int, problem: str) -> Exception:
        mend = "Check timezone=, or leave such rows out with drop_unclear_times=True."
        return column.error(row, f"{problem}. {mend}", "timezone")

    return localize(times[row : row + 1], zone, refusal)
