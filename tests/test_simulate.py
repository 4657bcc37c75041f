"""Quick versions of the studies, and the ways to give settings."""

import json

import numpy as np
import pandas as pd
import pytest

from gainmarket import InvalidInputError
from gainmarket_server.settings import load_settings
from support.processes import run_command


def figures(folder):
    studies = json.loads((folder / "figures.json").read_text())
    return studies, {c["name"]: c["measured"] for s in studies.values() for c in s["checks"]}


def test_the_quick_studies_on_auckland(tmp_path):
    done = run_command("simulate", "--quick", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    studies, measured = figures(tmp_path)
    assert {f"{name}.png" for name in studies} == {path.name for path in tmp_path.glob("*.png")}
    assert len(studies) == 7
    for name in ("truthfulness", "fairness", "replication"):
        assert all(check["holds"] for check in studies[name]["checks"]), name
    assert sum(row["with a sale"] for row in studies["truthfulness"]["tables"][0]) > 0
    assert max(row["shapley"] for row in studies["replication"]["tables"][0]) > 10
    assert measured["Algorithm 1, worst regret ÷ bound"] <= 1
    assert measured["% of orders free"] >= 95
    assert measured["% of revenue taken"] <= 2
    # The full targets are for 1,000 buyers and a year of data. This has 200, and four months.
    assert measured["default, % of the best fixed offer"] > 90
    # Of its three buyers, one has a gain on the edge of chance, which may count or not.
    assert measured["median gain"] > 0.05
    assert max(row["gain"] for row in studies["gain"]["tables"][0]) > 0.15
    assert measured["average of 5, % better, at most"] < 0.5


def test_a_table_of_ones_own_on_which_nothing_sells(tmp_path):
    values = np.random.default_rng(0).normal(size=(300, 4))
    pd.DataFrame(values, pd.date_range("2020", periods=300), list("abcd")).to_csv(
        tmp_path / "t.csv"
    )
    done = run_command(
        "simulate", tmp_path / "t.csv", "--quick", "--label-age=1", "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert figures(tmp_path)[1]["median gain"] == 0


def test_an_unknown_study_is_refused_with_the_choices(tmp_path):
    done = run_command("simulate", "--only", "luck", "--out", tmp_path)
    assert (done.returncode, "choose from gain, truthfulness" in done.stderr) == (2, True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_flags_win_over_variables_and_variables_over_the_file(tmp_path, monkeypatch, encoding):
    config = tmp_path / "market.toml"
    config.write_text("price = 1\r\nfee = 0.1\r\nmax_bid = 10\r\n", encoding=encoding)
    monkeypatch.setenv("GAINMARKET_PRICE", "2")
    monkeypatch.setenv("GAINMARKET_FEE", "0.2")
    monkeypatch.setenv("GAINMARKET_API_KEY", "for the clients")
    settings = load_settings(config, price="3")
    assert list(map(str, (settings.price, settings.fee, settings.max_bid))) == ["3", "0.2", "10"]
    config.write_text("price: 1")
    with pytest.raises(InvalidInputError, match=r"config: .*line 1"):
        load_settings(config)
