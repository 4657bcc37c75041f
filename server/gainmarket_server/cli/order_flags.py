"""The flags that describe what to predict, for `buy` and `estimate` alike."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gainmarket
from gainmarket import InvalidInputError

from .reading import FileFlags, Label

if TYPE_CHECKING:
    import pandas as pd


def _flag(meaning: str, metavar: str) -> Any:
    return typer.Option(help=meaning, metavar=metavar, rich_help_panel="Model")


Intervals = Annotated[
    list[float] | None,
    typer.Option(
        metavar="FRACTION",
        help="Add intervals that hold this fraction of outcomes, such as 0.9. Repeatable.",
    ),
]


def interval_of(levels: list[float] | None) -> float | list[float] | None:
    """One level keeps the plain columns `lower` and `upper`."""
    return levels[0] if levels and len(levels) == 1 else levels or None


@dataclass(frozen=True, kw_only=True)
class OrderFlags:
    """The history to learn from, the times to predict, and the model."""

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
            help="How far ahead to predict: a number of steps, such as 6, or a time, such as 6h.",
        ),
    ] = None
    predict_at: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TIME",
            help="A time to predict, such as 2024-01-31T18:00, in place of --horizon. Repeatable.",
        ),
    ] = None
    as_of: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="See the streams only as far as they went at this time, such as "
            "2024-01-31T12:00, so that an order for past times does not look ahead.",
        ),
    ] = None
    features: Annotated[
        Path | None, _flag("A file of your own series that may help the forecast.", "FILE")
    ] = None
    feature_columns: Annotated[
        list[str] | None,
        _flag(
            "A column to use from --features, or else from the history's file. Repeatable.", "NAME"
        ),
    ] = None
    holidays: Annotated[
        str | None, _flag("The country or region whose holidays matter: US, NZ-AUK.", "CODE")
    ] = None
    task: Annotated[str | None, _flag("regression (default) or classification.", "NAME")] = None
    metric: Annotated[
        str | None,
        _flag(
            "How error is measured: rmse (default), mse, mae, pinball or nrmse. For classes: "
            "brier (default), accuracy or normalized_accuracy.",
            "NAME",
        ),
    ] = None
    quantile: Annotated[float | None, _flag("A quantile to forecast, such as 0.9.", "FRACTION")] = (
        None
    )
    model: Annotated[
        str | None,
        _flag(
            "linear, logistic, gradient_boosting, random_forest, or one that the operator added.",
            "NAME",
        ),
    ] = None
    model_params: Annotated[
        list[str] | None,
        _flag("A parameter of the model, such as max_depth=3. Repeatable.", "NAME=NUMBER"),
    ] = None

    def arguments(self, flags: FileFlags) -> dict[str, Any]:
        """The keywords that `Buyer.buy` and `Buyer.estimate` share."""
        arguments = self.task_arguments()
        return arguments | {
            "labels": self.read_labels(flags),
            "features": self.read_features(flags),
        }

    def task_arguments(self) -> dict[str, Any]:
        """Those that need no file."""
        if (self.horizon is None) == (not self.predict_at):
            raise InvalidInputError(
                "Say what to predict with either --horizon or --predict-at, but not both.",
                field="horizon",
            )
        return {
            "model_params": dict(map(_parameter, self.model_params or ())),
            "predict_at": self.predict_at or None,
            "horizon": _steps_or_length(self.horizon),
            "holidays": self.holidays,
            "as_of": self.as_of,
            **{name: getattr(self, name) for name in ("task", "metric", "quantile", "model")},
        }

    def read_labels(self, flags: FileFlags) -> "pd.Series[Any] | gainmarket.Witnessed":
        from gainmarket.shared.tables import with_whole_classes

        if self.witness is not None:
            return gainmarket.Witnessed(self.witness, self.file.as_posix())
        classify = self.task == "classification"
        labels = flags.read_label(self.file, self.label, field="file", classes=classify)
        return with_whole_classes(labels) if classify else labels

    def read_features(self, flags: FileFlags) -> "pd.DataFrame | None":
        path = self.features or self.file
        field = "features" if self.features else "file"
        flags = flags.for_another_file() if self.features else flags
        if self.feature_columns:
            names = self.feature_columns
            return flags.read_columns(path, names, field=field, by="feature_columns", classes=True)
        return flags.read(path, field=field, classes=True) if self.features else None


def _steps_or_length(horizon: str | None) -> int | str | None:
    try:
        return int(horizon or "")
    except ValueError:
        return horizon


def _parameter(text: str) -> tuple[str, float]:
    name, _, number = text.partition("=")
    try:
        return name, float(number)
    except ValueError:
        raise InvalidInputError(
            f"{text!r} is not NAME=NUMBER. Write it as max_depth=3.", field="model_params"
        ) from None
