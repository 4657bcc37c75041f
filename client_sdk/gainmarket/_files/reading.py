"""What came of reading a table: its streams, and an account of the rest."""

from dataclasses import dataclass

import pandas as pd

from .._warnings import warn

# A warning lists no more, since an export may have hundreds of flags.
_MOST_LISTED = 10


@dataclass(frozen=True, kw_only=True)
class Reading:
    """A table as read.

    Attributes:
        frame: One column for each stream.
        time_columns: The headings of the columns that gave the times.
        name_columns: Those of the columns that named the streams.
        value_columns: Those of the columns of values, which each series' streams follow in turn.
        stated_zone: The words in which the table gave its zone, apart from the times themselves.
        skipped_columns: Why each column was left out that no option named.
        skipped_lines: Why each line was left out that has a number or a date and is not data.
        doubts: What the reader took as written, but the caller should check.
    """

    frame: pd.DataFrame
    time_columns: list[str]
    name_columns: list[str]
    value_columns: list[str]
    stated_zone: str
    skipped_columns: dict[str, str]
    skipped_lines: dict[int, str]
    doubts: list[str]

    def skipped(self) -> list[str]:
        columns = [f"column {name!r} ({why})" for name, why in self.skipped_columns.items()]
        return columns + [f"line {line} ({why})" for line, why in self.skipped_lines.items()]

    def report(self, source: str = "") -> None:
        """Warn of whatever was skipped or is in doubt. `source` names the file."""
        skipped = self.skipped()
        if skipped:
            more = len(skipped) - _MOST_LISTED
            listed = ", ".join(skipped[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")
            mend = " Columns named in ignore_columns= are left out without this warning."
            place = f" in {source!r}" if source else ""
            warn(f"These were skipped{place}: {listed}.{mend if self.skipped_columns else ''}")
        for doubt in self.doubts:
            warn(doubt)
