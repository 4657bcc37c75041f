"""`gainmarket demo`: the command, and what it prints."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.table import Table

from .console import open_in_browser
from .failures import ExitCode
from .stopping import StopSignal
from .writing import check_writable, write_text, writing

if TYPE_CHECKING:
    from ..simulation.demo import Demo, DemoMarket

# Between two days of a market that goes on trading: time to read, and little load on the machine.
_PAUSE_SECONDS = 5
# A buyer makes one prediction a day, and with fewer than this one large miss can decide its RMSE.
_TELLING_DAYS = 14


def demo(
    days: Annotated[int, typer.Option(min=1, max=120, help="How many days to trade.")] = 21,
    reports_dir: Annotated[
        Path, typer.Option(metavar="FOLDER", help="Where to write the three roles' reports.")
    ] = Path("demo-reports"),
    live: Annotated[
        bool,
        typer.Option("--console", metavar="", help="Then go on trading, and open the console."),
    ] = False,
) -> None:
    """Run a real server, and trade Auckland's foot traffic on it for a few weeks.

    Example: gainmarket demo --console
    """
    from ..simulation.demo import DemoMarket

    files = {role: reports_dir / f"{role}.html" for role in ("operator", "seller", "buyer")}
    with writing(reports_dir, field="reports_dir"):
        reports_dir.mkdir(parents=True, exist_ok=True)
    for file in files.values():
        check_writable(file, field="reports_dir")

    console = Console(highlight=False, markup=False, emoji=False)
    with ExitStack() as stack:
        with console.status("Opening the market") as status:
            market = stack.enter_context(DemoMarket(days))
            result = market.run(lambda now: status.update(f"Trading on {now:%d %B %Y}"))
        for role, file in files.items():
            write_text(file, result.reports[role], field="reports_dir")
        _summarize(result, days, console)
        print("\nReports, to open in a browser:", *files.values(), sep="\n  ")
        if not result.audit.ok:
            raise typer.Exit(ExitCode.BOOKS)
        if live:
            _go_on(market)


def _go_on(market: "DemoMarket") -> None:
    urls = market.open_consoles()
    stop_signal = StopSignal()
    print("\nThe market goes on trading until you press Ctrl-C. Each address admits one browser:")
    print(*(f"  {role:<8}  {url}" for role, url in urls.items()), sep="\n", flush=True)
    if sys.stdout.isatty():
        open_in_browser(urls["buyer"])
    for _ in market.keep_trading():
        if stop_signal.comes_within(_PAUSE_SECONDS):
            break
    stop_signal.wait(drain_seconds=0)


def _summarize(result: "Demo", days: int, console: Console) -> None:
    from ..simulation.auckland import CREDIT

    console.print(
        f"{len(result.earnings)} counters sold their counts as each hour ended. For {days} days, "
        f"{len(result.forecasts)} others, which learn their own counts a day late, each bought a "
        f"prediction of the coming hour. {CREDIT}\n"
    )
    if days < _TELLING_DAYS:
        console.print("So few predictions can come out either way. For more, raise --days.\n")
    for table in (_buyers(result), _prices(result), _sellers(result)):
        console.print(table, "")
    audit = result.audit
    console.print(
        f"Audit: {'clean' if audit.ok else 'FAILED'}. Buyers paid {audit.payments}, sellers "
        f"received {audit.payouts}, in {audit.entries:,} journal entries.",
        *audit.problems,
    )


def _table(title: str, first: str, *numbers: str) -> Table:
    table = Table(
        first, title=title, title_justify="left", title_style="bold", box=None, min_width=60
    )
    for heading in numbers:
        table.add_column(heading, justify="right")
    return table


def _buyers(result: "Demo") -> Table:
    import pandas as pd

    table = _table(
        "Buyers: RMSE on hours that nobody had seen",
        "buyer", "bid", "alone", "with market", "cut", "paid",
    )  # fmt: skip
    for name, rows in {**result.forecasts, "all": pd.concat(result.forecasts.values())}.items():
        alone = ((rows.baseline - rows.actual) ** 2).mean() ** 0.5
        helped = ((rows.prediction - rows.actual) ** 2).mean() ** 0.5
        sales = result.sales if name == "all" else result.sales[result.sales.account == name]
        bid = str(result.bids.get(name, ""))
        errors = f"{alone:.0f}", f"{helped:.0f}", f"{1 - helped / alone:.0%}"
        table.add_row(name, bid, *errors, f"{sum(sales.payment):.2f}")
    return table


def _prices(result: "Demo") -> Table:
    table = _table(
        "The price for a gain of 1, as offered", "day", "lowest", "median", "highest", "revenue"
    )
    days = list(result.sales.groupby(result.sales.time.dt.date))
    for number, (_, sales) in enumerate(days, 1):
        # The first days, when the price moves most, then one a week, and the last.
        if number <= 3 or number % 7 == 0 or number == len(days):
            prices = sales.price.astype(float).quantile([0, 0.5, 1])
            table.add_row(str(number), *(f"{p:.0f}" for p in prices), f"{sum(sales.payment):.2f}")
    return table


def _sellers(result: "Demo") -> Table:
    table = _table("Sellers", "seller", "earned", "share")
    total = sum(result.earnings.values()) or 1
    for name, earned in sorted(result.earnings.items(), key=lambda item: -item[1]):
        table.add_row(name, f"{earned:.2f}", f"{earned / total:.1%}")
    return table
