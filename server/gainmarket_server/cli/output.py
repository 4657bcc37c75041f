"""The flags that choose the form of a result."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gainmarket import InvalidInputError

from ..csv_export import BYTE_ORDER_MARK, as_csv
from .connection import Timezone
from .json_output import print_json
from .terminal import print_record, print_table, printable, remark
from .writing import check_writable, write_text

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, list[Any]]
Latest = Annotated[
    int | None, typer.Option(metavar="COUNT", help="List only so many of the latest rows.")
]

_STANDARD_OUTPUT = Path("-")


@dataclass(frozen=True, kw_only=True)
class Output:
    """Shows a result to people, or as JSON."""

    json: Annotated[
        bool, typer.Option("--json", metavar="", help="Print the result or error as JSON.")
    ] = False

    def show(self, record: Mapping[str, Any], sentence: str | None = None) -> None:
        """People get the sentence, if there is one."""
        if self.json:
            print_json(record)
        elif sentence is None:
            print_record(record)
        else:
            print(printable(sentence))


@dataclass(frozen=True, kw_only=True)
class TableOutput(Output):
    """Shows rows, which can also go to CSV."""

    csv: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the rows as CSV. `-` is standard output."),
    ] = None
    timezone: Timezone = None

    def __post_init__(self) -> None:
        if self.csv_is_printed and self.json:
            raise InvalidInputError(
                "CSV and JSON cannot both go to standard output. "
                "Give --csv a file, or drop --json.",
                field="csv",
            )
        self.check_apart_from()

    @property
    def csv_is_printed(self) -> bool:
        return self.csv == _STANDARD_OUTPUT

    def check_apart_from(self, *inputs: Path | None) -> None:
        if self.csv and not self.csv_is_printed:
            check_writable(self.csv, *inputs, field="csv")

    def show_table(self, frame: "pd.DataFrame", empty: str, hide: Sequence[str] = ()) -> None:
        """`hide` names the columns that people do without, so that the rest fit a terminal."""
        columns = self.columns_of(frame)
        self.export(columns)
        if self.json:
            print_json(rows_of(columns))
        elif self.csv is None and len(frame):
            print_table({name: cells for name, cells in columns.items() if name not in hide})
        elif self.csv is None:
            print(empty)

    def columns_of(self, frame: "pd.DataFrame") -> Columns:
        frame = frame.reset_index(drop=frame.index.name is None)
        return {str(name): list(map(self.local, cells.tolist())) for name, cells in frame.items()}

    def local(self, value: Any) -> Any:
        is_instant = isinstance(value, datetime) and value.tzinfo is not None
        return value.tz_convert(self.timezone) if is_instant and self.timezone else value

    def export(self, columns: Columns) -> None:
        if self.csv_is_printed:
            sys.stdout.buffer.write(as_csv(columns).encode())
        elif self.csv:
            write_text(self.csv, BYTE_ORDER_MARK + as_csv(columns), field="csv")
            remark(f"Wrote {len(next(iter(columns.values()))):,} row(s) to {self.csv}.")


def rows_of(columns: Columns) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
