"""The SDK's messages name Python keywords. On the command line they name flags."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

from gainmarket.shared.options import OPTIONS

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Quoted text is matched only to be passed over: it is the user's own.
_KEYWORD = re.compile(
    rf"(?<!\w)(?:{_QUOTED}|(?P<name>[a-z_]+)\b"
    rf"(?P<equals>=(?:\[(?P<items>(?:(?:{_QUOTED})(?:, )?)+)\]|(?P<value>{_QUOTED}|\w+))?)?)"
)
_PHRASES = {
    "use tz_localize(), or give the client": "give",
    "give the client": "give",
    "with this error's request_id": "with the same request id",
    "use NaN to mark": "leave the cell empty to mark",
    # The error's heading already names the variable.
    " The key is the one in the environment variable GAINMARKET_API_KEY.": "",
}
_ALIASES = {
    "labels": "file",
    "data": "file",
    "path": "file",
    "tls": "client_certificate",
    "order_id": "order_ids",
}
# Besides the options, an order's note or a series' failure may name these.
_ORDER_KEYWORDS = (
    "predict_at", "max_spend", "max_daily_spend", "missing_values", "ignore_columns", "decimal"
)  # fmt: skip


def flag_for(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"


def with_order_flags(message: str) -> str:
    """Respell what is said of an order, which another command may have placed."""
    return as_flags(message, {name: flag_for(name) for name in (*OPTIONS, *_ORDER_KEYWORDS)})


def flags_of(command: Any) -> dict[str, str]:
    """Each parameter's spelling: `--day-first` for an option, `FILE` for an argument."""
    flags = {
        p.name: p.opts[0] if p.param_type_name == "option" else p.name.upper()
        for p in command.params
    }
    if "config" in flags:
        # A setting can be mended in a variable or a file too, so messages keep its own name.
        reading = [p.name for p in command.params if getattr(p, "rich_help_panel", "") == "Reading"]
        return {name: flags[name] for name in [*reading, "timezone"] if name in flags}
    return _with_aliases(flags)


def sources_of(command: Any, arguments: Sequence[str]) -> dict[str, str]:
    """Where the user gave each parameter, to head an error with: its flag, or its variable.

    An argument's is empty, since a placeholder such as `FILE` is nothing that the user typed.
    """
    typed = {word.partition("=")[0] for word in arguments}
    sources = {}
    for parameter in command.params:
        if parameter.param_type_name != "option":
            sources[parameter.name] = ""
        elif os.environ.get(parameter.envvar or "") and typed.isdisjoint(parameter.opts):
            sources[parameter.name] = parameter.envvar
        else:
            sources[parameter.name] = parameter.opts[0]
    return _with_aliases(sources)


def _with_aliases(spellings: dict[str, str]) -> dict[str, str]:
    """Add the names that the SDK has for the same parameters."""
    aliases = {alias: spellings[name] for alias, name in _ALIASES.items() if name in spellings}
    return spellings | aliases


def as_flags(message: str, flags: Mapping[str, str]) -> str:
    def respell(found: re.Match[str]) -> str:
        name = found["name"]
        value = found["value"]
        # A bare word such as "model" is plain English.
        if name not in flags or not (found["equals"] or "_" in name):
            return found[0]
        if found["items"]:
            return " ".join(f"{flags[name]} {item}" for item in re.findall(_QUOTED, found["items"]))
        if value == "False":
            return flags[name].replace("--", "--no-")
        return flags[name] if value in (None, "True") else f"{flags[name]} {value}"

    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
        message = message.replace(phrase[0].upper() + phrase[1:], replacement.capitalize())
    return _KEYWORD.sub(respell, message)
