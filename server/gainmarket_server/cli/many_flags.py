"""The flags that describe what to predict, for a file of many series."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gainmarket
from gainmarket import NotFoundError

from .order_flags import OrderFlags, TableSource
from .reading import FileFlags

if TYPE_CHECKING:
    from gainmarket import Buyer


@dataclass(frozen=True, kw_only=True)
class ManyOrderFlags(OrderFlags):
    """The histories to learn from, and the times that they share."""

    file: Annotated[
        Path, typer.Argument(help="The histories: a column for each series, or a long file.")
    ]
    label: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The column to predict, if a long file has several."),
    ] = None
    witness: Annotated[
        str | None,
        typer.Option(
            metavar="ACCOUNT",
            help="Take the histories from this witness. FILE is then a pattern for the names of "
            "its series, such as 'meter-*'.",
        ),
    ] = None

    def arguments_for(
        self, buyer: "Buyer", flags: FileFlags, options: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The keywords of `Buyer.buy_many` that say what to predict, with the files read."""
        arguments = {**options, **self.times()}
        labels = self._each_series(flags, options) if self.witness is None else self._granted(buyer)
        for name, source in self.sources(flags, options).items():
            arguments[name] = _each_table(source, list(labels))
        return arguments | {"labels": labels}

    def _each_series(self, flags: FileFlags, options: Mapping[str, Any]) -> dict[str, Any]:
        if self.label is not None:
            flags = replace(flags, value_columns=[self.label])
        elif self.feature_columns and "features" not in options:
            ignored = [*(flags.ignore_columns or ()), *self.feature_columns]
            flags = replace(flags, ignore_columns=ignored)
        classify = options.get("task") == "classification"
        return flags.read_each(self.file, field="file", classes=classify)

    def _granted(self, buyer: "Buyer") -> dict[str, Any]:
        grants = buyer.grants()
        pattern = self.file.as_posix()
        granted = grants["series"][grants["witness"] == self.witness]
        names = [name for name in granted if fnmatchcase(name, pattern)]
        if not names:
            raise NotFoundError(
                f"No series that {self.witness!r} has granted you matches {pattern!r}. "
                "List your grants to find the names.",
                field="witness",
            )
        return {name: gainmarket.Witnessed(str(self.witness), name) for name in names}


def _each_table(source: TableSource, names: list[str]) -> Any:
    """A long file whose rows name the series has each one's own. Any other is for all."""
    flags = replace(source.flags, value_columns=source.columns)
    reading = flags.examine(source.path, field=source.field, classes=True)
    reading.report(str(source.path))
    frame = reading.frame
    headings = reading.value_columns
    own = {}
    for name in names if reading.name_columns else ():
        columns = [f"{name}/{heading}" for heading in headings] if headings[1:] else [name]
        if columns[0] in frame:
            own[name] = frame[columns].set_axis(headings, axis=1).dropna(how="all")
    return own or frame
