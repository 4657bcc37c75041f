"""The options of an order, each declared once.

The clients' keywords and their help, the commands' flags and the console's fields all come from
here. The class that declares an option says which calls take it. The command line imports this
module for its help, so it must not load pandas or gRPC.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, TypedDict, get_type_hints

from . import option_kinds as kinds


@dataclass(frozen=True)
class Option:
    """What the clients, the command line and the console know of one option.

    Attributes:
        label: The name of its field in the console.
        kind: How it is read from text, checked and sent.
        help: What it means, for all three.
        details: More help, for which the console has no room.
        by_series: Whether a call on many series takes a mapping from their names. Its type must
            then allow one.
        numbers_only: Whether the console leaves it out for labels that are classes.
        menu: The words for each text that the console offers, in place of a box to type in.
        preselected: The text that the console starts with.
    """

    label: str
    kind: kinds.Kind
    help: str
    details: str = ""
    by_series: bool = False
    numbers_only: bool = False
    menu: Mapping[str, str] = field(default_factory=dict)
    preselected: str = ""


class CommonOptions(TypedDict, total=False):
    """Those that every call takes."""

    features: Annotated[
        Any | Mapping[Any, Any] | None,
        Option(
            "Features",
            kinds.TABLE,
            "Your own table of features. They improve your baseline, free.",
            by_series=True,
        ),
    ]
    baseline: Annotated[
        Any | Mapping[Any, Any] | None,
        Option(
            "Your own forecast",
            kinds.TABLE,
            "Your own forecasts, by the time that they are for: past ones, and the coming ones.",
            "Gain is what the streams add to the best blend of them and the market's baseline.",
            by_series=True,
        ),
    ]
    holidays: Annotated[
        str | Mapping[Any, str] | None,
        Option(
            "Public holidays",
            kinds.HOLIDAY_CODE,
            "The country or region whose holidays the labels follow, such as US or NZ-AUK.",
            by_series=True,
        ),
    ]
    overrule: Annotated[
        str | Sequence[str] | Mapping[Any, str | Sequence[str]] | None,
        Option(
            "Guesses to overrule",
            kinds.NAMES,
            "What not to guess of the labels: outages, running_total, ceiling or solar_time.",
            "The note tells of each guess that was made.",
            by_series=True,
            numbers_only=True,
        ),
    ]
    task: Annotated[
        str | None, Option("Task", kinds.TASK, "Either regression (default) or classification.")
    ]
    metric: Annotated[
        str | None,
        Option(
            "Measure of error",
            kinds.NAME,
            "One of rmse (default), mse, mae, pinball or nrmse. For classes: brier (default), "
            "accuracy or normalized_accuracy.",
        ),
    ]
    quantile: Annotated[
        float | None,
        Option(
            "Quantile",
            kinds.FRACTION,
            "The quantile to forecast. 0.9 is a level that is passed one time in ten.",
            "It implies the metric pinball.",
            numbers_only=True,
        ),
    ]
    quantiles: Annotated[
        Sequence[float] | None,
        Option(
            "More quantiles",
            kinds.FRACTIONS,
            "Add the quantiles at these levels, such as 0.1, 0.5, 0.9. They cost nothing extra.",
            "They never cross.",
            numbers_only=True,
        ),
    ]
    model: Annotated[
        str | None,
        Option(
            "Model",
            kinds.NAME,
            "The kind of model to fit.",
            "One of linear (default), for classes logistic (default), gradient_boosting, "
            "random_forest, or one that the operator has registered.",
            menu={
                "": "Linear",
                "gradient_boosting": "Gradient boosting",
                "random_forest": "Random forest",
            },
        ),
    ]
    model_params: Annotated[
        Mapping[str, float] | None,
        Option("Parameters", kinds.PARAMETERS, "The model's parameters, such as max_depth=3."),
    ]
    live_only: Annotated[
        bool | None,
        Option(
            "Live values only",
            kinds.SWITCH,
            "Use only the sellers' values that reached the market on time, and no history.",
            "A history that was doctored with hindsight then costs you nothing, but a stream must "
            "have been live for half of your labels. The operator sets the default.",
            menu={"": "The market's default", "True": "Yes", "False": "No"},
        ),
    ]


class TrialOptions(CommonOptions, total=False):
    """Those of `estimate` and `backtest`. Declared here is what a subscription cannot take."""

    as_of: Annotated[
        Any,
        Option(
            "As of",
            kinds.TIME,
            "See the streams as they stood at this time, such as 2024-01-31T18:00.",
            "Without it, an order for past times looks ahead. Your own streams are cut too, but "
            "not your labels and features.",
        ),
    ]


class SubscribeOptions(CommonOptions, total=False):
    """Those of `subscribe`. Declared here is what only a call that returns predictions can take."""

    interval: Annotated[
        float | Sequence[float] | None,
        Option(
            "Interval",
            kinds.INTERVAL,
            "Add a range that holds this fraction of the outcomes.",
            "A usual level is 0.9.",
            numbers_only=True,
            menu={"": "None", "0.5": "50%", "0.8": "80%", "0.9": "90%", "0.95": "95%"},
            preselected="0.9",
        ),
    ]


class BuyOptions(SubscribeOptions, TrialOptions, total=False):
    """Those of `buy` and `buy_many`, which take them all."""


def options_in(group: type) -> dict[str, Option]:
    """The options of one of these classes, by keyword."""
    hints = get_type_hints(group, include_extras=True)
    return {name: hint.__metadata__[0] for name, hint in hints.items()}


OPTIONS = options_in(BuyOptions)


def tables_in(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the given options that are data, and so are sent apart from the terms."""
    names = [name for name, option in OPTIONS.items() if option.kind is kinds.TABLE]
    return {name: options[name] for name in names if options.get(name) is not None}
