"""What the caller has said about a table, checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

from ..errors import InvalidInputError

Names = str | Sequence[str] | None

MINUTES_A_DAY = 1440


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_table`, which describes them.

    Attributes:
        is_excerpt: The rows are a few of many, as in a live feed. The next few must give streams
            of the same names, so nothing may be concluded from a column that does not vary.
    """

    time_column: Names = None
    name_column: Names = None
    value_columns: Names = None
    ignore_columns: Names = ()
    time_format: str | None = None
    day_first: bool | None = None
    day_start_hour: int | None = None
    period_minutes: int | None = None
    timezone: str | tzinfo | None = None
    drop_unclear_times: bool = False
    decimal: str | None = None
    missing_values: str | float | Sequence[str | float] = ()
    separator: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    sheet: str | None = None
    classes: bool = False
    is_excerpt: bool = False

    def __post_init__(self) -> None:
        _require(self.decimal in (None, ".", ","), "decimal", "'.' or ','")
        _require(self.day_first in (None, True, False), "day_first", "True or False")
        _require(
            self.day_start_hour in (None, *range(24)), "day_start_hour", "an hour from 0 to 23"
        )
        minutes = self.period_minutes
        divides_day = isinstance(minutes, int) and minutes > 0 and MINUTES_A_DAY % minutes == 0
        expected = "a number of minutes that divides a day, such as 30"
        _require(minutes is None or divides_day, "period_minutes", expected)
        mark = self.separator
        is_character = isinstance(mark, str) and len(mark) == 1 and mark not in '"\r\n'
        _require(mark is None or is_character, "separator", "one character, such as ';'")

    @property
    def gap_marks(self) -> list[str | float]:
        marks = self.missing_values
        return [marks] if isinstance(marks, str | int | float) else list(marks)


def _require(holds: bool, field: str, expected: str) -> None:
    if not holds:
        raise InvalidInputError(f"The value of {field}= must be {expected}.", field=field)
