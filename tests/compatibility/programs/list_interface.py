"""Lists every public name, argument, command, flag and setting."""

import dataclasses
import importlib
import inspect

import typer

from gainmarket_server.cli.app import app
from gainmarket_server.settings import Settings

MODULES = (
    "gainmarket",
    "gainmarket_server",
    "gainmarket_server.mechanism",
    "gainmarket_server.reports",
)


def is_ours(value):
    return (getattr(value, "__module__", None) or "").startswith("gainmarket")


def arguments_of(name, function):
    """Yields (name, facts) for the function and for each of its arguments."""
    yield name, {}
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        facts = {"required": parameter.default is parameter.empty and not is_variadic}
        if parameter.kind in (parameter.POSITIONAL_ONLY, parameter.POSITIONAL_OR_KEYWORD):
            facts["position"] = position
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            facts["by keyword"] = True
        if is_variadic:
            facts["kind"] = parameter.kind.name
        yield f"{name} > {parameter.name}", facts


def members_of(name, kind):
    yield name, {}
    if is_ours(kind.__init__):
        yield from arguments_of(name, kind.__init__)
    for base in kind.__mro__[1:]:
        if issubclass(base, Exception):
            yield f"{name} is a {base.__name__}", {}
    if dataclasses.is_dataclass(kind):
        for field in dataclasses.fields(kind):
            if not field.name.startswith("_"):
                yield f"{name}.{field.name}", {}
    for member in {m for base in kind.__mro__ if is_ours(base) for m in vars(base)}:
        if not member.startswith("_") or member.endswith(("enter__", "exit__")):
            value = getattr(kind, member)
            if inspect.isroutine(value) and is_ours(value) and not member.startswith("_"):
                yield from arguments_of(f"{name}.{member}", value)
            else:
                yield f"{name}.{member}", {}


def python_names():
    for module in map(importlib.import_module, MODULES):
        for exported in module.__all__:
            name = f"{module.__name__}.{exported}"
            value = getattr(module, exported)
            if inspect.isclass(value) and is_ours(value):
                yield from members_of(name, value)
            elif inspect.isfunction(value):
                yield from arguments_of(name, value)
            else:
                yield name, {}
                if isinstance(value, dict):
                    yield from ((f"{name}[{key!r}]", {}) for key in value)


def commands(name, command):
    yield name, {}
    positional = [p for p in command.params if p.param_type_name == "argument"]
    for position, argument in enumerate(positional):
        facts = {"required": argument.required, "count": argument.nargs}
        yield f"{name} > argument {position}", facts
    for option in (p for p in command.params if p.param_type_name == "option"):
        facts = {"required": option.required, "takes a value": not option.is_flag}
        if option.multiple:
            facts["repeats"] = True
        if option.envvar:
            facts["variable"] = option.envvar
        for flag in (*option.opts, *option.secondary_opts):
            yield f"{name} > {flag}", facts
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", subcommand)


def main():
    """Maps each name to the facts that callers rely on. "f > x" is the argument x of f."""
    return {
        **dict(python_names()),
        **dict(commands("$ gainmarket", typer.main.get_command(app))),
        **{f"setting {name}": {} for name in Settings.model_fields},
    }
