"""An order's options, as flags."""

import inspect
from collections.abc import Mapping
from typing import Annotated, Any

import typer

from gainmarket.shared.options import Option, options_in

from .flag_wording import flag_for

PANEL = "Forecast"


def option_flags(group: type) -> dict[str, inspect.Parameter]:
    """The parameters from which Typer makes a flag for each of the group's options."""
    return {name: _parameter(name, option) for name, option in options_in(group).items()}


def read_options(group: type, given: Mapping[str, Any]) -> dict[str, Any]:
    """The SDK's keywords for the flags that were given. A table is still its file's path."""
    return {
        name: option.kind.join(given[name], name) if option.kind.join else given[name]
        for name, option in options_in(group).items()
        if given[name] is not None
    }


def _parameter(name: str, option: Option) -> inspect.Parameter:
    kind = option.kind
    one: Any = kind.text_type
    sentences = [option.help, option.details, "Repeatable." if kind.join else ""]
    flag = typer.Option(
        # A switch that is not given is left to the market, so it needs both spellings.
        f"{flag_for(name)}/{flag_for(f'no_{name}')}" if one is bool else flag_for(name),
        help=" ".join(filter(None, sentences)),
        metavar=kind.metavar,
        rich_help_panel=PANEL,
    )
    hint = Annotated[(list[one] if kind.join else one) | None, flag]  # type: ignore[valid-type]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
