"""The options of `read_table`, as the fields of a form."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from gainmarket import InvalidInputError

from .forms import lines


@dataclass(frozen=True)
class Option:
    """One field. `parse` turns what was typed into the keyword's value."""

    label: str
    hint: str = ""
    parse: Callable[[str], Any] = str.strip
    choices: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_list(self) -> bool:
        return self.parse is lines


def _is_true(typed: str) -> bool:
    return typed == "True"


def _separator(typed: str) -> str:
    return "\t" if typed.casefold() in ("tab", "\\t") else typed


OPTIONS = {
    "timezone": Option("Time zone", "Of times that name none, such as Europe/Berlin."),
    "time_column": Option("Column of times", "One a line, if date and hour are apart.", lines),
    "name_column": Option("Column of names", "If each row names its series.", lines),
    "value_columns": Option("Read only these columns", "One a line.", lines),
    "ignore_columns": Option("Leave out these columns", "One a line.", lines),
    "missing_values": Option("Marks for a missing value", "One a line, such as -999.", lines),
    "day_first": Option(
        "01/02/2024 is", "", _is_true, {"": "–", "True": "1 February", "False": "2 January"}
    ),
    "decimal": Option("Decimal mark", choices={"": "–", ".": "Point: 1.5", ",": "Comma: 1,5"}),
    "drop_unclear_times": Option(
        "Times that a clock change confuses", "", _is_true, {"": "Refuse", "True": "Leave out"}
    ),
    "time_format": Option("Format of times", "Such as %d.%m.%Y, epoch_s or excel."),
    "day_start_hour": Option("Hour at which a day starts", "If not midnight.", int),
    "period_minutes": Option("Minutes in a numbered period", "30 for periods 1 to 48.", int),
    "header_line": Option("Line of the headings", "Counted from 1.", int),
    "separator": Option("Separator", "One character, or the word tab.", _separator),
    "encoding": Option("Encoding", "Such as cp1251."),
    "sheet": Option("Sheet", "Of a workbook."),
    "classes": Option("The values are", "", _is_true, {"": "Numbers", "True": "Classes"}),
}


def parsed(typed: Mapping[str, str]) -> dict[str, Any]:
    """The keywords for the reader."""
    keywords = {}
    for name, text in typed.items():
        try:
            keywords[name] = OPTIONS[name].parse(text)
        except ValueError:
            raise InvalidInputError(
                f"{text!r:.40} is not a whole number. Give one, or leave it empty.", field=name
            ) from None
    return keywords


def named_in(messages: Iterable[str]) -> set[str]:
    """The reader asks for an option by its keyword, as in "Give day_first=True"."""
    words = re.findall(r"\b([a-z_]+)=|\b([a-z]+_[a-z_]+|timezone)\b", " ".join(messages))
    return {assigned or bare for assigned, bare in words} & OPTIONS.keys()
