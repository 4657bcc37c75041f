"""Quick versions of the studies, and the ways to give settings."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import RidgeCV
from sklearn.metrics import root_mean_squared_error

from gainmarket import InvalidInputError
from gainmarket_server.mechanism import BASELINE, CLEAN
from gainmarket_server.settings import MechanismSettings, load_settings
from gainmarket_server.simulation.replay import Replay, hide_latest
from support.processes import run_command


def figures(folder):
    studies = json.loads((folder / "figures.json").read_text())
    return studies, {c["name"]: c["measured"] for s in studies.values() for c in s["checks"]}


@pytest.mark.timeout(300)
def test_the_quick_studies_on_auckland(tmp_path):
    done = run_command("simulate", "--quick", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    studies, measured = figures(tmp_path)
    assert {path.stem for path in tmp_path.glob("*.png")} == studies.keys() - {"looks"}
    assert len(studies) == 16
    attacks = ("tampering", "outages", "doctoring", "wording", "looks")
    for name in ("truthfulness", "fairness", "replication", "terms", *attacks):
        assert all(check["holds"] for check in studies[name]["checks"]), name
    assert sum(row["with a sale"] for row in studies["truthfulness"]["tables"][0]) > 0
    assert min(row["without a floor"] for row in studies["wording"]["tables"][0]) < 0.1
    assert max(row["shapley"] for row in studies["replication"]["tables"][0]) > 10
    assert studies["doctoring"]["tables"][0][0]["% of revenue to the cheat"] > 50
    kept, overwritten = studies["reissues"]["tables"][0]
    assert 0 < kept["gain charged"] < overwritten["gain charged"]
    assert measured["gain added by ordering as of then"] <= 0.04
    assert measured["Algorithm 1, worst regret ÷ bound"] <= 1
    assert measured["% of orders free"] >= 95
    assert measured["% of revenue taken"] <= 2
    assert measured["% of gain lost"] <= 10
    # The full targets are for 1,000 orders and all 21 buyers. This has 300, and three.
    assert measured["default, % of the best fixed offer"] > 90
    assert max(row["realised"] for row in studies["gain"]["tables"][0]) > 0.15
    assert measured["average of 5, % better, at most"] <= 0
    assert measured["noise on one fifth, least unit price"] >= 0.8


def plain_ridge(counts, times):
    """Fitted before `times`, on counts at least a day old, the hour and the weekday."""
    lags = {str(hours): counts.shift(hours) for hours in (24, 25, 26, 48, 168, 336)}
    calendar = pd.DataFrame(
        {"hour": counts.index.hour, "day": counts.index.day_of_week}, counts.index
    )
    features = pd.DataFrame(lags).join(pd.get_dummies(calendar.astype(str))).dropna()
    earlier = features[features.index < times[0]]
    return RidgeCV().fit(earlier, counts[earlier.index]).predict(features.loc[times])


def test_what_the_quick_buyers_get_beats_a_plain_ridge_by_a_tenth(auckland):
    counts = auckland.loc["2024":"2024"].asfreq("h").ffill()
    replay = Replay(counts, MechanismSettings(), buyers=[0, 7, 14])
    cuts = []
    for buyer in replay.buyers:
        task, truth = hide_latest(replay.real_task(buyer), kept=7884, ahead=876)
        ladder = replay.ladder(task)
        bought = ladder.predict(CLEAN if ladder.gains.any() else BASELINE)
        plain = plain_ridge(counts.iloc[:, buyer], counts.index[task.wanted])
        ours = root_mean_squared_error(truth, bought)
        cuts.append(1 - ours / root_mean_squared_error(truth, plain))
    assert np.median(cuts) > 0.1
    assert max(cuts) > 0.15


def test_a_replayed_order_reads_nothing_before_its_time(auckland):
    counts = auckland.loc["2024-01":"2024-03"].iloc[:, 9:13]

    def predictions(table):
        # The scale of the blur is measured on all that a seller has uploaded.
        replay = Replay(table, MechanismSettings(default_blur=0), buyers=[0])
        task, _ = hide_latest(replay.real_task(0), kept=1500, ahead=300)
        return replay.ladder(task).predict(CLEAN)

    # Row 1600 may read labels up to row 1576, and streams up to row 1599.
    altered = counts.copy()
    altered.iloc[1577:, 0] *= 2
    altered.iloc[1600:, 1:] *= 2
    before = predictions(counts)
    after = predictions(altered)
    assert after[:101] == pytest.approx(before[:101], rel=1e-4)
    assert after[101] != pytest.approx(before[101], rel=1e-2)


def simulate_noise(folder, *flags):
    values = np.random.default_rng(0).normal(size=(300, 4))
    pd.DataFrame(values, pd.date_range("2020", periods=300), list("abcd")).to_csv(folder / "t.csv")
    done = run_command(
        "simulate", folder / "t.csv", "--quick", "--label-age=1", "--out", folder, *flags
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def test_a_table_of_ones_own_on_which_nothing_sells(tmp_path):
    simulate_noise(tmp_path)
    assert figures(tmp_path)[1]["median gain"] == 0


def test_a_study_with_nothing_to_measure_says_so(tmp_path):
    assert "No buyer had a gain to buy" in simulate_noise(tmp_path, "--buyers=1", "--only=privacy")
    assert not list(tmp_path.glob("*.png"))


def test_an_unknown_study_is_refused_with_the_choices(tmp_path):
    done = run_command("simulate", "--only", "luck", "--out", tmp_path)
    assert (done.returncode, "Choose from gain, truthfulness" in done.stderr) == (2, True)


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
