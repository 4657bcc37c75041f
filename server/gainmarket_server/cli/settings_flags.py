"""Gives a command one flag for each setting, from the one place that defines them."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from gainmarket.errors import InvalidInputError

from ..settings import MechanismSettings, Settings, gather_settings, make_settings
from .failures import SettingError
from .flag_groups import Command, declare

STORE = ("data_dir", "database_url")


def with_settings(names: Iterable[str]) -> Callable[[Command], Command]:
    """The command takes `settings`, built from these flags, the environment and `--config`."""
    flags = [_flag(name) for name in names]
    config = _keyword("config", Path | None, typer.Option(help="A TOML file of settings."))

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(config: Path | None, **arguments: Any) -> None:
            given = {flag.name: arguments.pop(flag.name) for flag in flags}
            given = {name: value for name, value in given.items() if value not in (None, [])}
            if "models" in given:
                given["models"] = dict(map(_named_model, given["models"]))
            # Only a variable can make the gathering itself fail on a setting.
            sources = {"models": "GAINMARKET_MODELS"}
            try:
                values, sources = gather_settings(config, given)
                command(settings=make_settings(**values), **arguments)
            except InvalidInputError as error:
                if error.field in sources:
                    raise SettingError(error, sources[error.field]) from None
                raise

        own = [p for p in inspect.signature(command).parameters.values() if p.name != "settings"]
        return declare(run, [*own, config, *flags])

    return decorate


def _flag(name: str) -> inspect.Parameter:
    field = Settings.model_fields[name]
    kind: Any
    if field.annotation is bool:
        kind = bool
        metavar = ""
    elif name == "models":
        kind = list[str]
        metavar = "NAME=PATH"
    else:
        # Text, so that a flag is checked by the same code as a variable or a line of the file.
        kind = str
        metavar = "VALUE"
    panel = "Mechanism" if name in MechanismSettings.model_fields else "Server"
    is_limit = panel == "Server" and name.startswith(("max_", "idle_"))
    default = f"{field.default:.4g}" if isinstance(field.default, float) else str(field.default)
    option = typer.Option(
        help=" ".join((field.description or "").split()),
        metavar=metavar,
        show_default=False if field.default in (None, {}) else default,
        rich_help_panel="Limits" if is_limit else panel,
    )
    return _keyword(name, kind | None, option)


def _keyword(name: str, kind: Any, option: Any) -> inspect.Parameter:
    annotation = Annotated[kind, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _named_model(text: str) -> tuple[str, str]:
    name, equals, path = text.partition("=")
    if not equals:
        raise InvalidInputError(
            f"{text!r} is not NAME=PATH. Write it as knn=sklearn.neighbors:KNeighborsRegressor.",
            field="models",
        )
    return name, path
