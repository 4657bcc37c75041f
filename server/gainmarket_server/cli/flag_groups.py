"""Lets commands share flags: a parameter that is a dataclass becomes one flag for each field."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any

Command = Callable[..., None]


def with_flag_groups(command: Command) -> Command:
    """Groups that have a field of the same name share that one flag."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in own.items() if dataclasses.is_dataclass(p.annotation)
    }
    parameters = {name: p for name, p in own.items() if name not in groups}
    for group in groups.values():
        parameters |= inspect.signature(group).parameters

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{f.name: given[f.name] for f in dataclasses.fields(group)})
        command(**{name: given[name] for name in own})

    return declare(run, [p.replace(kind=p.KEYWORD_ONLY) for p in parameters.values()])


def declare(command: Command, parameters: Sequence[inspect.Parameter]) -> Command:
    """Make Typer see these parameters in place of the function's own."""
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
