"""`gainmarket simulate`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from ..settings import MechanismSettings, Settings
from .flag_groups import with_flag_groups
from .reading import FileFlags
from .settings_flags import with_settings

if TYPE_CHECKING:
    import pandas as pd

# For a quick first look: over a year of hourly rows, and enough columns for a market.
_QUICK_ROWS = 10_000
_QUICK_COLUMNS = 25
_QUICK_BUYERS = 3


@with_settings(MechanismSettings.model_fields)
@with_flag_groups
def simulate(
    settings: Settings,
    flags: FileFlags,
    file: Annotated[
        Path | None,
        typer.Argument(help="A table of time series. By default, Auckland's counters in 2024."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder for figures and plots.")] = Path(
        "simulation"
    ),
    only: Annotated[
        list[str] | None,
        typer.Option(
            help="Run only this study: gain, truthfulness, regret, fairness, replication, junk, "
            "privacy, spoiling, recovery, terms, tampering, outages, doctoring, reissues, "
            "wording or looks. Repeatable."
        ),
    ] = None,
    quick: Annotated[
        bool,
        typer.Option(
            "--quick",
            help=f"Few trials, with {_QUICK_BUYERS} buyers, on the last {_QUICK_ROWS:,} rows of "
            f"the first {_QUICK_COLUMNS} columns.",
        ),
    ] = False,
    buyers: Annotated[int, typer.Option(min=1, help="The most columns to try as buyers.")] = 21,
    label_age: Annotated[
        int, typer.Option(min=1, help="How many rows late a buyer learns its own values.")
    ] = 24,
    stream_age: Annotated[
        int, typer.Option(min=0, help="How many rows late a seller's values arrive.")
    ] = 1,
    median_value: Annotated[float, typer.Option(min=1e-6, help="Buyers' median bid.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="The seed of all random draws.")] = 0,
) -> None:
    """Replay a market on a table of history, and measure each property under these settings.

    Each column buys in turn, and the others sell. The whole of it takes about half an hour.

    Example: gainmarket simulate counts.csv --only regret --price 100
    """
    import numpy as np
    from rich.markdown import Markdown

    from ..simulation.replay import Replay
    from ..simulation.run import run_studies

    table, source = _load(file, flags)
    if quick:
        table = table.iloc[-_QUICK_ROWS:, :_QUICK_COLUMNS]
        buyers = min(buyers, _QUICK_BUYERS)
    columns = table.shape[1]
    chosen = np.linspace(0, columns, min(buyers, columns), endpoint=False).astype(int).tolist()
    replay = Replay(table, settings, chosen, label_age, stream_age, median_value, seed, quick)
    # Some studies run a market, whose warnings of their made-up cheats are of no use here.
    logging.getLogger("gainmarket").setLevel(logging.ERROR)
    console = Console()
    with console.status("Replaying"):
        for finding in run_studies(replay, only or (), out, source):
            console.print(Markdown(finding.to_markdown(None)))
    console.print(f"Figures and plots are in {out}.", markup=False)


def _load(file: Path | None, flags: FileFlags) -> "tuple[pd.DataFrame, str]":
    from ..simulation.auckland import CREDIT, load_auckland
    from ..simulation.replay import usable_columns

    if file is None:
        return load_auckland().loc["2024":"2024"], CREDIT
    return usable_columns(flags.read(file, field="file")), f"Data: {file.name}."
