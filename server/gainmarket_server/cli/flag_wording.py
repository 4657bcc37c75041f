"""The SDK's messages name Python keywords. On the command line they name flags."""

import re
from collections.abc import Mapping
from typing import Any

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Quoted text is matched only to be passed over: it is the user's own.
_KEYWORD = re.compile(
    rf"(?<!\w)(?:{_QUOTED}|(?P<name>[a-z_]+)\b"
    rf"(?P<equals>=(?:\[(?P<item>{_QUOTED})\]|(?P<value>{_QUOTED}|\w+))?)?)"
)
_PHRASES = {
    "use tz_localize(), or give the client": "give",
    "give the client": "give",
    "with this error's request_id": "with the same request id",
    "use NaN to mark": "leave the cell empty to mark",
}
_ALIASES = {"labels": "file", "data": "file", "tls": "client_certificate", "order_id": "order_ids"}


def flags_of(command: Any) -> dict[str, str]:
    """Each parameter's spelling: `--day-first` for an option, `FILE` for an argument."""
    flags = {
        p.name: p.opts[0] if p.param_type_name == "option" else p.name.upper()
        for p in command.params
    }
    if "config" in flags:
        # A setting may have come from a variable or a file, so it keeps its own name.
        return {}
    return flags | {alias: flags[name] for alias, name in _ALIASES.items() if name in flags}


def as_flags(message: str, flags: Mapping[str, str]) -> str:
    def respell(found: re.Match[str]) -> str:
        name, value = found["name"], found["item"] or found["value"]
        # A bare word such as "model" is plain English.
        if name not in flags or not (found["equals"] or "_" in name):
            return found[0]
        if value == "False":
            return flags[name].replace("--", "--no-")
        return flags[name] if value in (None, "True") else f"{flags[name]} {value}"

    for phrase, replacement in _PHRASES.items():
        message = message.replace(phrase, replacement)
    return _KEYWORD.sub(respell, message)
