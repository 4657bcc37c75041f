"""Makes a method's `**options` look and act like keywords of its own."""

import inspect
import re
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args, get_type_hints

from .shared.options import Option, options_in

_Method = TypeVar("_Method", bound=Callable[..., Any])


def with_options(method: _Method) -> _Method:
    """List each option of `**options: Unpack[...]` in the method's signature and docstring.

    The docstring gets them in place of its line for `**options`, if it has one. The method is not
    wrapped, so its flow must call `check_keywords`.
    """
    signature = inspect.signature(method)
    *own, unpacked = signature.parameters.values()
    (group,) = get_args(unpacked.annotation)
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
        for name, hint in get_type_hints(group).items()
    ]
    vars(method)["__signature__"] = signature.replace(parameters=[*own, *keywords])
    method.__annotations__ |= get_type_hints(group)
    if line := re.search(r"( *)\*\*options: .*", method.__doc__ or ""):
        entries = [_entry(name, option, line[1]) for name, option in options_in(group).items()]
        method.__doc__ = line.string.replace(line[0], "\n".join(entries))
    return method


def check_keywords(options: Mapping[str, Any], group: type, client: object, method: str) -> None:
    """Refuse a keyword that the method does not take, as Python would."""
    for name in options:
        if name not in group.__annotations__:
            called = f"{type(client).__name__}.{method}()"
            raise TypeError(f"{called} got an unexpected keyword argument {name!r}")


def _entry(name: str, option: Option, indent: str) -> str:
    varies = "For many series, it may be a mapping from their names." if option.by_series else ""
    text = " ".join(filter(None, [option.help, option.details, option.kind.python_help, varies]))
    return textwrap.fill(
        f"{name}: {text}", 100, initial_indent=indent, subsequent_indent=f"{indent}    "
    )
