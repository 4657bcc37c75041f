"""What a new buyer tries first, on the sample files."""

import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
import typer

from gainmarket_server.cli.app import app

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def depot(open_market, tmp_path, request):
    """In a market with default settings, but for any `price` given as the parameter."""
    price = getattr(request, "param", 100)
    market = open_market(price=price, divide=False)
    market.seller("shop").upload(EXAMPLES / "counts.csv")
    for name in ("demand.csv", "stores.csv"):
        shutil.copy(EXAMPLES / name, tmp_path)
    return market.buyer("depot", funds=1000)


def examples_that_buy():
    group = typer.main.get_command(app).commands["buyer"]
    for command in (group, *group.commands.values()):
        words = shlex.split(command.help.split("Example:")[1].strip().splitlines()[0])
        if words[2] in ("buy", "buy-many", "subscribe"):
            yield words[1:]


@pytest.mark.parametrize("depot", [100, None], indirect=True)
def test_every_example_in_the_help_buys_something_and_then_so_does_a_lower_bid(cli, depot):
    commands = [*examples_that_buy(), ["buyer", "buy", "demand.csv", "--horizon=6", "--bid=80"]]
    assert len(commands) >= 5
    for words in commands:
        before = depot.balance()
        shown = cli(depot, *words)
        assert depot.balance() < before, words
    assert depot.order(depot.orders().index[-1]).bill in shown.err


def test_a_backtest_the_price_and_as_of(cli, depot):
    assert cli(depot, "buyer", "price").out == "The price is fixed at 100.\n"
    flags = ("--horizon=2", "--windows=1")
    expected = depot.backtest("demand.csv", horizon=2, windows=1)
    shown = cli(depot, "buyer", "backtest", "demand.csv", *flags)
    assert f"the gain was {expected.gain:.0%}" in shown.out
    assert "give --as-of" in shown.err

    as_of = "--as-of=2024-09-22T11:00"
    many = cli(depot, "buyer", "backtest", "stores.csv", *flags, as_of, "--json", "--csv=out.csv")
    assert [each["name"] for each in many.json["backtests"]] == ["queen", "quay", "customs"]
    assert "cover" not in many.out
    assert list(pd.read_csv("out.csv")) == ["name", "step", "baseline_error", "gain"]
