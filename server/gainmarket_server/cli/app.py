"""The tree of commands."""

from typing import Annotated

import typer

from . import buyer, console, demo, health, operator, seller, serving, simulate, subscriptions
from .flag_groups import with_flag_groups

app = typer.Typer(
    help="A data market: buyers pay for prediction accuracy, sellers earn what their data adds."
    "\n\nExample: gainmarket demo",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode="markdown",
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)

for command in (demo.demo, simulate.simulate):
    app.command(rich_help_panel="Try it")(command)
for command in serving.COMMANDS:
    app.command(rich_help_panel="Run a market")(command)
# For a container to call, and not a person.
app.command(hidden=True)(health.health)
app.command(rich_help_panel="Use a market")(with_flag_groups(console.console))

_ROLES = {
    "seller": (seller.COMMANDS, "Sell streams, and see what they earn.", "upload counts.csv"),
    "buyer": (
        buyer.COMMANDS + subscriptions.COMMANDS,
        "Buy predictions.",
        "buy demand.csv --horizon 6 --bid 120",
    ),
    "operator": (operator.COMMANDS, "Keep accounts, keys and the books.", "status"),
}
for role, (commands, purpose, example) in _ROLES.items():
    group = typer.Typer(
        help=f"{purpose}\n\nExample: gainmarket {role} {example}", no_args_is_help=True
    )
    for command in commands:
        group.command()(with_flag_groups(command))
    app.add_typer(group, name=role, rich_help_panel="Use a market")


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
