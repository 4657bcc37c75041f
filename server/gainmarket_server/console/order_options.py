"""An order's options, as the fields of a form."""

from typing import Any

from gainmarket.shared import option_kinds as kinds
from gainmarket.shared.options import BuyOptions, Option, options_in

from . import forms


def option_fields(group: type = BuyOptions, *, classes: bool = False) -> dict[str, Option]:
    """The options that have a field. An order here has one file, whose reading sets the task."""
    return {
        name: option
        for name, option in options_in(group).items()
        if option.kind not in (kinds.TABLE, kinds.TASK) and not (classes and option.numbers_only)
    }


def typed_options(group: type) -> dict[str, Any]:
    """The SDK's keywords for those of the group's fields that were filled in."""
    fields = option_fields(group)
    return {name: _read(name, option.kind) for name, option in fields.items() if forms.text(name)}


def _read(name: str, kind: kinds.Kind) -> Any:
    def convert(typed: str) -> Any:
        if kind.text_type is bool:
            return typed != "False"
        return forms.as_number(typed, name) if kind.text_type is float else kind.text_type(typed)

    if kind.join:
        return kind.join([convert(line) for line in forms.lines(forms.text(name))], name)
    return convert(forms.text(name))
