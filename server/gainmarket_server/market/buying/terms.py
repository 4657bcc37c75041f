"""An order's options. A new one is a field of `Terms`, named as in the protocol."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from gainmarket.errors import InvalidInputError
from gainmarket.shared.series import Values, check_name
from gainmarket.shared.wire import MOST_CLASSES, ClassName

from ...alignment.guesses import Guess

# Enough for a level at every 5%. Each adds two stored numbers to every prediction.
_MOST_LEVELS = 20
# Enough for every percentile.
_MOST_QUANTILES = 99
# The first release hashed these fields, from `bid` to `interval`, even where they were not given.
_ALWAYS_STORED = 10


@dataclass(frozen=True)
class Terms:
    """All of an order but its data. Money is in millionths.

    Subscriptions store these fields by name, and request ids a hash of them. So never rename or
    move one, and give a new one a default that changes nothing.
    """

    bid: int
    max_spend: int | None = None
    classify: bool = False
    classes: Sequence[ClassName] = ()
    metric: str = ""
    quantile: float | None = None
    model: str = ""
    model_params: Mapping[str, float] = field(default_factory=dict)
    timezone: str = ""
    interval: float | None = None
    interval_levels: Sequence[float] = ()
    holidays: str = ""
    witnessed: tuple[str, str] | None = None
    horizon: int | str | None = None
    name: str = ""
    as_of: int | None = None
    quantiles: Sequence[float] = ()
    live_only: bool | None = None
    overrule: Sequence[str] = ()

    @property
    def coverages(self) -> Sequence[float]:
        """The level of each interval asked for, whichever field gave it."""
        return self.interval_levels if self.interval is None else [self.interval]

    def used(self) -> dict[str, object]:
        """By name, as they are stored and hashed. A new field leaves older orders' unchanged."""
        unset = vars(Terms(bid=0))
        return {
            name: value
            for position, (name, value) in enumerate(vars(self).items())
            if position < _ALWAYS_STORED or value not in (unset[name], [])
        }


def check_intervals(terms: Terms) -> None:
    if terms.interval is not None and terms.interval_levels:
        raise InvalidInputError(
            "The terms set both interval and interval_levels. Set only one.", field="interval"
        )
    if len(terms.coverages) > _MOST_LEVELS:
        raise InvalidInputError(
            f"The order asks for intervals at {len(terms.coverages):,} levels. "
            f"Ask for at most {_MOST_LEVELS}.",
            field="interval",
        )
    if any(terms.classify or not 0 < level < 1 for level in terms.coverages):
        raise InvalidInputError(
            "An interval needs a regression task, and a coverage between 0 and 1. "
            "Give one such as 0.9, or ask for no interval.",
            field="interval",
        )


def check_quantiles(terms: Terms) -> None:
    if len(terms.quantiles) > _MOST_QUANTILES:
        raise InvalidInputError(
            f"The order asks for {len(terms.quantiles):,} quantiles. "
            f"Ask for at most {_MOST_QUANTILES}.",
            field="quantiles",
        )
    if any(terms.classify or not 0 < level < 1 for level in terms.quantiles):
        raise InvalidInputError(
            "Quantiles need a regression task, and levels between 0 and 1. "
            "Give some such as 0.1, 0.5 and 0.9, or ask for none.",
            field="quantiles",
        )


def check_overrule(terms: Terms) -> None:
    for name in terms.overrule:
        if name not in list(Guess):
            raise InvalidInputError(
                f"The market makes no guess named {name[:40]!r}. Choose from {', '.join(Guess)}.",
                field="overrule",
            )


def check_classes(terms: Terms, codes: Values) -> None:
    count = len(terms.classes)
    if not terms.classify:
        if count:
            raise InvalidInputError(
                "Regression takes no classes. Leave them out, or ask for classification.",
                field="classes",
            )
        return
    if not 2 <= count <= MOST_CLASSES or len(set(terms.classes)) < count:
        raise InvalidInputError(
            f"Classification needs 2 to {MOST_CLASSES} classes, each named once. "
            "List them so, or ask for regression.",
            field="classes",
        )
    for name in terms.classes:
        if isinstance(name, str):
            check_name(name, field="classes")
        elif not math.isfinite(name):
            raise InvalidInputError(
                f"A class cannot be named {name}. Use a finite number, or text.", field="classes"
            )
    if not np.isin(codes, np.arange(count)).all():
        raise InvalidInputError(
            f"Some labels name no class. Send each as its class's position, from 0 to {count - 1}.",
            field="labels",
        )
