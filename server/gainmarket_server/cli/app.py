"""The tree of commands, and how errors end the program."""

import sys
from typing import Annotated

import typer

from gainmarket.errors import MarketError

from . import demo, serving, simulate

app = typer.Typer(
    help="A data market: buyers pay for prediction accuracy, sellers earn what their data adds.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode="markdown",
    pretty_exceptions_enable=False,
)

for command in (demo.demo, simulate.simulate):
    app.command(rich_help_panel="Try it")(command)
for command in serving.COMMANDS:
    app.command(rich_help_panel="Run a market")(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("gainmarket"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="gainmarket")
    except MarketError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
