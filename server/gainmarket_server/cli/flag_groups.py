"""Lets commands share flags.

A parameter that is a dataclass becomes one flag for each field. One that is a class of an order's
options, such as `BuyOptions`, becomes one for each option.
"""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, is_typeddict

from .option_flags import option_flags, read_options

Command = Callable[..., None]


def with_flag_groups(command: Command) -> Command:
    """Groups that have a field of the same name share that one flag."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    options = {name: p.annotation for name, p in own.items() if is_typeddict(p.annotation)}
    parameters = {name: p for name, p in own.items() if name not in groups | options}
    for group in options.values():
        parameters |= option_flags(group)
    for group in groups.values():
        parameters |= inspect.signature(group).parameters

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{f.name: given[f.name] for f in dataclasses.fields(group)})
        for name, group in options.items():
            given[name] = read_options(group, given)
        command(**{name: given[name] for name in own})

    return declare(run, [p.replace(kind=p.KEYWORD_ONLY) for p in parameters.values()])


def declare(command: Command, parameters: Sequence[inspect.Parameter]) -> Command:
    """Make Typer see these parameters in place of the function's own."""
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
