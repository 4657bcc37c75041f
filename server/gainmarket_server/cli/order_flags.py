"""The flags that describe what to predict, for `buy` and `estimate` alike."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gainmarket
from gainmarket import InvalidInputError
from gainmarket.shared.option_kinds import steps_or_length
from gainmarket.shared.options import tables_in

from .option_flags import PANEL
from .reading import FileFlags, Label

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class TableSource:
    """A file, how to read it, the parameter that named it, and which columns to take if not all."""

    path: Path
    flags: FileFlags
    field: str
    columns: list[str] | None = None

    def read(self) -> "pd.DataFrame":
        if self.columns:
            return self.flags.read_columns(
                self.path, self.columns, field=self.field, by="feature_columns", classes=True
            )
        return self.flags.read(self.path, field=self.field, classes=True)


@dataclass(frozen=True, kw_only=True)
class OrderFlags:
    """The history to learn from, and the times to predict."""

    file: Annotated[Path, typer.Argument(help="The history of the quantity to predict.")]
    label: Label = None
    witness: Annotated[
        str | None,
        typer.Option(
            metavar="ACCOUNT",
            help="Take the history from this witness. FILE is then the name of its series.",
        ),
    ] = None
    horizon: Annotated[
        str | None,
        typer.Option(
            metavar="LENGTH",
            help="What to predict: a number of steps such as 6, a time such as 6h, or tomorrow.",
        ),
    ] = None
    predict_at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TIME",
            help="A time to predict, such as 2024-01-31T18:00, in place of --horizon. Repeatable.",
        ),
    ] = None
    feature_columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A column to use from --features, or else from the history's file. Repeatable.",
            rich_help_panel=PANEL,
        ),
    ] = None

    def files(self, options: Mapping[str, Any]) -> list[Path]:
        """Every file that the order reads."""
        return [self.file, *tables_in(options).values()]

    def arguments(self, flags: FileFlags, options: Mapping[str, Any]) -> dict[str, Any]:
        """The keywords of `Buyer.buy` that say what to predict, with the files read."""
        arguments = {**options, **self.times(), "labels": self.read_labels(flags, options)}
        return arguments | self.read_tables(flags, options)

    def times(self) -> dict[str, Any]:
        if (self.horizon is None) == (not self.predict_at):
            raise InvalidInputError(
                "Say what to predict with either --horizon or --predict-at, but not both.",
                field="horizon",
            )
        if self.horizon is None:
            return {"predict_at": self.predict_at}
        return {"horizon": steps_or_length(self.horizon)}

    def read_labels(
        self, flags: FileFlags, options: Mapping[str, Any]
    ) -> "pd.Series[Any] | gainmarket.Witnessed":
        from gainmarket.shared.tables import with_whole_classes

        if self.witness is not None:
            return gainmarket.Witnessed(self.witness, self.file.as_posix())
        classify = options.get("task") == "classification"
        labels = flags.read_label(self.file, self.label, field="file", classes=classify)
        return with_whole_classes(labels) if classify else labels

    def read_tables(self, flags: FileFlags, options: Mapping[str, Any]) -> dict[str, Any]:
        return {name: source.read() for name, source in self.sources(flags, options).items()}

    def sources(self, flags: FileFlags, options: Mapping[str, Any]) -> dict[str, TableSource]:
        """Where each option that is a table comes from."""
        sources = {
            name: TableSource(path, flags.for_another_file(), field=name)
            for name, path in tables_in(options).items()
        }
        if self.feature_columns:
            source = sources.get("features", TableSource(self.file, flags, field="file"))
            sources["features"] = replace(source, columns=self.feature_columns)
        return sources
