"""The flags that describe what to predict, for a file of many series."""

from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gainmarket
from gainmarket import NotFoundError

from .order_flags import OrderFlags
from .reading import FileFlags

if TYPE_CHECKING:
    from gainmarket import Buyer


@dataclass(frozen=True, kw_only=True)
class ManyOrderFlags(OrderFlags):
    """The histories to learn from, and the times and the model that they share."""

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

    def arguments_for(self, buyer: "Buyer", flags: FileFlags) -> dict[str, Any]:
        """The keywords of `Buyer.buy_many` that say what to predict."""
        arguments = self.task_arguments()
        labels = self._each_series(flags) if self.witness is None else self._granted(buyer)
        return arguments | {"labels": labels, "features": self._each_features(flags, list(labels))}

    def _each_series(self, flags: FileFlags) -> dict[str, Any]:
        if self.label is not None:
            flags = replace(flags, value_columns=[self.label])
        elif self.feature_columns and not self.features:
            ignored = [*(flags.ignore_columns or ()), *self.feature_columns]
            flags = replace(flags, ignore_columns=ignored)
        return flags.read_each(self.file, field="file", classes=self.task == "classification")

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

    def _each_features(self, flags: FileFlags, names: list[str]) -> Any:
        """A long file whose rows name the series has each one's own. Any other is for all."""
        if not (self.features or self.feature_columns):
            return None
        path = self.features or self.file
        flags = flags.for_another_file() if self.features else flags
        reading = replace(flags, value_columns=self.feature_columns).examine(
            path, field="features" if self.features else "file", classes=True
        )
        reading.report(str(path))
        frame = reading.frame
        headings = reading.value_columns
        own = {}
        for name in names if reading.name_columns else ():
            columns = [f"{name}/{heading}" for heading in headings] if headings[1:] else [name]
            if columns[0] in frame:
                own[name] = frame[columns].set_axis(headings, axis=1).dropna(how="all")
        return own or frame
