"""The kinds of value that an order's options have: how each is read from text, checked and sent.

What needs NumPy or pandas is imported on use, so that the command line's help does not wait.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

from ..errors import InvalidInputError

Fields = dict[str, Any]
"""Fields of the protocol's `Terms`, by name."""


@dataclass(frozen=True)
class Kind:
    """One kind of value.

    Attributes:
        metavar: What stands for the value in a command's help.
        text_type: What a flag's text, or a line of a console's field, is converted to.
        to_terms: Given a value that is not `None`, the option's name and the labels' zone, it
            checks the value and returns its fields. Most kinds fill the field of that name.
        join: If the flag may be repeated: given the list of what was typed and the option's name,
            it returns the value.
        python_help: What to add to the option's help in a docstring.
    """

    metavar: str
    text_type: type
    to_terms: Callable[[Any, str, str], Fields]
    join: Callable[[list[Any], str], Any] | None = None
    python_help: str = ""


def steps_or_length(horizon: str) -> int | str:
    """Read a horizon from text."""
    try:
        return int(horizon)
    except ValueError:
        return horizon


def _switch(value: object, name: str, zone: str) -> Fields:
    import numpy as np

    if not isinstance(value, bool | np.bool_):
        raise InvalidInputError(f"{value!r:.40} is neither True nor False. Give one.", field=name)
    return {name: bool(value)}


def _name(value: object, name: str, zone: str) -> Fields:
    from .series import check_name

    if not isinstance(value, str):
        raise InvalidInputError(
            f"The {name} is given as an object of type {type(value).__name__}. No code is sent "
            "to the market, so give a name instead.",
            field=name,
        )
    return {name: check_name(value, field=name) if value else ""}


def _names(value: Any, name: str, zone: str) -> Fields:
    names = list(value) if _is_list(value) else [value]
    return {name: sorted({_name(each, name, zone)[name] for each in names})}


def _read_names(texts: list[str], name: str) -> list[str]:
    return " ".join(texts).replace(",", " ").split()


def _holiday_code(code: object, name: str, zone: str) -> Fields:
    if not isinstance(code, str):
        raise InvalidInputError(
            f"The holidays are given as an object of type {type(code).__name__}. Give a code such "
            'as "US" or "NZ-AUK", or send days of your own as a column of features.',
            field=name,
        )
    return _name(code, name, zone)


def _fraction(value: object, name: str, zone: str) -> Fields:
    if not isinstance(value, Real):
        raise InvalidInputError(f"{value!r:.40} is not a number. Give one such as 0.9.", field=name)
    return {name: float(value)}


def _fractions(value: Any, name: str, zone: str) -> Fields:
    levels = list(value) if _is_list(value) else value
    if not (_is_list(levels) and levels and all(isinstance(level, Real) for level in levels)):
        raise InvalidInputError(
            f"{levels!r:.40} is not a list of levels. Give one such as [0.5, 0.8, 0.95].",
            field=name,
        )
    return {name: [float(level) for level in levels]}


def _read_fractions(texts: list[str], name: str) -> list[float]:
    typed = " ".join(texts)
    try:
        return [float(word) for word in typed.replace(",", " ").split()]
    except ValueError:
        raise InvalidInputError(
            f"{typed!r:.40} is not a list of levels. Write it as 0.1,0.5,0.9.", field=name
        ) from None


def _is_list(value: object) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes)


def _interval(value: object, name: str, zone: str) -> Fields:
    import numpy as np

    if isinstance(value, np.ndarray):
        value = value.tolist()
    if _is_list(value):
        return {"interval_levels": _fractions(value, name, zone)[name]}
    return _fraction(value, name, zone)


def _one_level_or_all(levels: list[float], name: str) -> float | list[float]:
    """One level keeps the plain columns `lower` and `upper`."""
    return levels[0] if len(levels) == 1 else levels


def _parameters(given: object, name: str, zone: str) -> Fields:
    given = given or {}
    if not isinstance(given, Mapping) or not all(isinstance(v, Real) for v in given.values()):
        raise InvalidInputError(
            'The parameters must map names to numbers, such as {"max_depth": 3}.', field=name
        )
    return {name: {str(key): float(value) for key, value in given.items()}}


def _read_parameters(texts: list[str], name: str) -> dict[str, float]:
    parameters = {}
    for text in texts:
        key, _, number = text.partition("=")
        try:
            parameters[key] = float(number)
        except ValueError:
            raise InvalidInputError(
                f"{text!r} is not NAME=NUMBER. Write it as max_depth=3.", field=name
            ) from None
    return parameters


def _time(value: object, name: str, zone: str) -> Fields:
    from .._given_times import instant
    from .wire import timestamp

    return {f"{name}_time": timestamp(instant(value, zone, field=name))}


def _read_with_the_labels(value: object, name: str, zone: str) -> Fields:
    """The task says how the labels are read, and a table is put on their clock."""
    return {}


SWITCH = Kind("", bool, _switch)
NAME = Kind("NAME", str, _name)
NAMES = Kind("NAMES", str, _names, join=_read_names, python_help="Give one, or a list.")
HOLIDAY_CODE = Kind("CODE", str, _holiday_code)
FRACTION = Kind("FRACTION", float, _fraction)
FRACTIONS = Kind("FRACTIONS", str, _fractions, join=_read_fractions, python_help="Give a list.")
INTERVAL = Kind(
    "FRACTION",
    float,
    _interval,
    join=_one_level_or_all,
    python_help="For several levels give a list, such as `[0.5, 0.8, 0.95]`.",
)
PARAMETERS = Kind(
    "NAME=NUMBER",
    str,
    _parameters,
    join=_read_parameters,
    python_help='Give a mapping: `{"max_depth": 3}`.',
)
TIME = Kind("TIME", str, _time)
TASK = Kind(
    "NAME",
    str,
    _read_with_the_labels,
    python_help="For labels that are text, categories or booleans, the default is classification.",
)
# It is sent as frames, in the request's field that has the option's name.
TABLE = Kind("FILE", Path, _read_with_the_labels)
