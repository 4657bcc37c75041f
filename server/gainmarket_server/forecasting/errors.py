"""The ways in which forecasting and the mechanism refuse an order."""

from collections.abc import Mapping
from typing import TypeVar

_Option = TypeVar("_Option")


class ArgumentError(ValueError):
    """An argument is not one that the mechanism can work with."""

    def __init__(self, field: str, message: str) -> None:
        super().__init__(f"{field}: {message}")
        self.field = field
        self.message = message


class FitFailedError(RuntimeError):
    """A model could not be fitted. The message never quotes the data."""


class RefitNeededError(RuntimeError):
    """What was kept of a fit does not suit a later task. The message names no stream."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause} Fit the order afresh.")


def choose(field: str, name: str, options: Mapping[str, _Option], scope: str = "") -> _Option:
    """The option of that name, or an error that lists the valid ones."""
    if name not in options:
        mend = f"Choose from {', '.join(options)}." if options else "Leave it out."
        raise ArgumentError(field, f"{name[:80]!r} is not offered{scope}. {mend}")
    return options[name]
