"""The options of `read_table` as flags, and the columns that commands take from a file."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gainmarket import InvalidInputError

from .connection import Timezone

if TYPE_CHECKING:
    import pandas as pd

    from gainmarket.shared.tables import Reading

_Names = list[str] | None
_LAYOUT = ("time_column", "name_column", "value_columns", "ignore_columns", "header_line", "sheet")
# A few lines of a terminal. A wide file may have thousands.
_MOST_NAMES_SHOWN = 30


def _flag(meaning: str, metavar: str = "", *names: str) -> Any:
    return typer.Option(*names, help=meaning, metavar=metavar, rich_help_panel="Reading")


Label = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Which of the file's series to predict, if it has several."),
]


@dataclass(frozen=True, kw_only=True)
class RowFlags:
    """What applies to any rows, from a file or from a pipe."""

    time_column: Annotated[
        _Names, _flag("The column of times. Repeat it if the date and hour are apart.", "NAME")
    ] = None
    name_column: Annotated[
        _Names, _flag("In a long file, a column that names the streams. Repeatable.", "NAME")
    ] = None
    value_columns: Annotated[_Names, _flag("Read only this column. Repeatable.", "NAME")] = None
    ignore_columns: Annotated[_Names, _flag("Leave this column out. Repeatable.", "NAME")] = None
    time_format: Annotated[
        str | None,
        _flag(
            "How times are written: a strptime pattern, epoch_s, epoch_ms, epoch_us, epoch_ns "
            "or excel.",
            "FORMAT",
        ),
    ] = None
    day_first: Annotated[bool | None, _flag("Whether 01/02/2024 is 1 February.")] = None
    day_start_hour: Annotated[
        int | None, _flag("The hour at which each date's rows begin, if not midnight.", "HOUR")
    ] = None
    period_minutes: Annotated[
        int | None, _flag("The length of a day's numbered periods: 30 for 1 to 48.", "MINUTES")
    ] = None
    timezone: Timezone = None
    drop_unclear_times: Annotated[
        bool, _flag("Leave out times that a clock change confuses.", "", "--drop-unclear-times")
    ] = False
    decimal: Annotated[str | None, _flag("The decimal mark: . or ,", "MARK")] = None
    missing_values: Annotated[
        _Names, _flag("Text that stands for a missing value, such as -999. Repeatable.", "MARK")
    ] = None
    separator: Annotated[str | None, _flag("The character between fields.", "MARK")] = None
    encoding: Annotated[str | None, _flag("The encoding, such as cp1251.", "NAME")] = None

    def parse(self, path: Path, **options: bool) -> "Reading":
        from gainmarket.shared.tables import read_in_detail

        return read_in_detail(path, **options, **self.given())

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value not in (None, [])}


@dataclass(frozen=True, kw_only=True)
class FileFlags(RowFlags):
    """Adds what only a file has, and reads the series that a command asks for."""

    header_line: Annotated[int | None, _flag("The line that names the columns.", "NUMBER")] = None
    sheet: Annotated[str | None, _flag("The sheet of a workbook.", "NAME")] = None

    def read(self, path: Path, *, field: str, classes: bool = False) -> "pd.DataFrame":
        reading = self.examine(path, field=field, classes=classes)
        reading.report(str(path))
        return reading.frame

    def examine(self, path: Path, *, field: str, classes: bool = False) -> "Reading":
        with blaming(path, field):
            return self.parse(path, classes=classes)

    def read_archive(self, path: Path, issue_column: str) -> "pd.DataFrame":
        from gainmarket.shared.tables import read_archive

        with blaming(path, "file"):
            return read_archive(path, issue_column, **self.given())

    def naming_series_by(self, column: str | None) -> "FileFlags":
        """With one more column of names, if one is given."""
        if column is None:
            return self
        return dataclasses.replace(self, name_column=[column, *(self.name_column or ())])

    def read_each(self, path: Path, *, field: str, classes: bool = False) -> dict[str, Any]:
        """Each series by its name, or the error that only its own values have."""
        from gainmarket.shared.many_series import read_series

        with blaming(path, field):
            return read_series(path, classes=classes, **self.given())

    def read_columns(
        self, path: Path, names: list[str], *, field: str, by: str, classes: bool = False
    ) -> "pd.DataFrame":
        """Columns of a wide file, or streams of a long one. `by` is the flag that names them."""
        if not (self.value_columns or self.name_column):
            # Naming a wide file's columns spares its others, such as notes, from being read.
            try:
                narrowed = dataclasses.replace(self, value_columns=names)
                frame = narrowed.read(path, field=field, classes=classes)
                if frame.shape[1] == len(names):
                    return frame
            except InvalidInputError as error:
                if error.field != "value_columns":
                    raise
        frame = self.read(path, field=field, classes=classes)
        return frame[[_find(frame, name, by) for name in names]]

    def read_label(
        self, path: Path, label: str | None, *, field: str, classes: bool = False
    ) -> "pd.Series[Any]":
        if label is not None:
            frame = self.read_columns(path, [label], field=field, by="label", classes=classes)
            return frame.iloc[:, 0]
        frame = self.read(path, field=field, classes=classes)
        if frame.shape[1] > 1:
            raise InvalidInputError(
                f"The file {str(path)!r} holds {frame.shape[1]:,} series. Choose the one to "
                f"predict with --label, from {list_names(list(frame))}.",
                field="label",
            )
        return frame.iloc[:, 0]

    def for_another_file(self) -> "FileFlags":
        """Times and numbers are spelt the same way, but the layout is that file's own."""
        layout: dict[str, Any] = dict.fromkeys(_LAYOUT)
        return dataclasses.replace(self, **layout)


@contextmanager
def blaming(path: Path, field: str) -> Iterator[None]:
    """An error in reading names the file, and the flag or argument that gave it."""
    try:
        yield
    except InvalidInputError as error:
        error.field = field if error.field == "path" else error.field
        if repr(str(path)) not in error.message:
            error.message = f"There is a problem in {str(path)!r}. {error.message}"
        raise


def _find(frame: "pd.DataFrame", name: str, field: str) -> str:
    alike = [column for column in frame.columns if column.casefold() == name.casefold()]
    if not alike:
        raise InvalidInputError(
            f"The file has no series {name!r}. Choose from {list_names(list(frame))}.", field=field
        )
    return name if name in alike else alike[0]


def list_names(names: Sequence[object]) -> str:
    unshown = len(names) - _MOST_NAMES_SHOWN
    more = f" and {unshown:,} more" if unshown > 0 else ""
    return ", ".join(map(repr, names[:_MOST_NAMES_SHOWN])) + more
