import io
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gainmarket import Buyer
from support.data import BLURRED_GAIN, rmse

BUY = ("buyer", "buy", "demand.csv", "--bid=100")


@pytest.fixture(autouse=True)
def _stocked(market, world):
    world.stock(market)


@pytest.fixture(autouse=True)
def _labels_file(tmp_path, world):
    world.labels.rename_axis("time").to_csv(tmp_path / "demand.csv")


def test_buy_gives_what_the_sdk_gives(cli, buyer, world):
    bought = cli(buyer, *BUY, "--horizon=24", "--interval=0.9", "--json").json
    rows, purchase = pd.DataFrame(bought["predictions"]), buyer.order(bought["order_id"])
    assert list(rows) == ["time", "prediction", "baseline", "lower", "upper"]
    assert list(pd.to_datetime(rows.time)) == list(world.times)
    assert list(rows.prediction) == list(purchase.predictions)
    assert rmse(rows.prediction, world.truth[world.times]) < 2.2
    assert bought["payment"] == str(purchase.payment)
    assert Decimal(cli(buyer, "buyer", "balance").out) == 1000 - purchase.payment


def test_several_levels_and_holidays(cli, buyer):
    flags = ("--horizon=3", "--interval=0.5", "--interval=0.95", "--holidays=nz-auk")
    bought = cli(buyer, *BUY, *flags, "--json", "--csv=out.csv").json
    expected = buyer.order(bought["order_id"]).interval
    assert list(expected) == ["lower_50", "upper_50", "lower_95", "upper_95"]
    for rows in (pd.DataFrame(bought["predictions"]), pd.read_csv("out.csv")):
        assert rows[list(expected)].to_numpy() == pytest.approx(expected.to_numpy())
    assert (
        "--holidays: The region" in cli(buyer, *BUY, "--horizon=1", "--holidays=NZ-X", code=2).err
    )


def test_an_order_is_charged_once_and_fetched_again(cli, buyer):
    words = (*BUY, "--horizon=2h", "--request-id=monday")
    first = cli(buyer, *words, "--json").json
    assert first["order_id"] in cli(buyer, *words).out
    assert cli(buyer, "buyer", "order", first["order_id"], "--json").json == first
    printed = cli(buyer, "buyer", "order", "--request-id=monday", "--csv=-").out
    expected = [row["prediction"] for row in first["predictions"]]
    assert list(pd.read_csv(io.StringIO(printed)).prediction) == pytest.approx(expected)
    (order,) = cli(buyer, "buyer", "orders", "--json").json
    assert order["payment"] == first["payment"]
    assert max(map(len, cli(buyer, "buyer", "orders").out.splitlines())) <= 80


@pytest.mark.parametrize("shape", ["wide", "long"])
def test_label_picks_a_column_or_a_stream(cli, buyer, world, shape):
    table = pd.DataFrame({"other": -world.labels, "demand": world.labels}).rename_axis("time")
    table = table.assign(remark="fine") if shape == "wide" else table.melt(ignore_index=False)
    table.to_csv("demand.csv")
    bought = cli(buyer, *BUY, "--predict-at=2024-01-26 00:00", "--label=Demand", "--json").json
    assert bought["predictions"][0]["prediction"] == pytest.approx(world.truth.iloc[600], abs=4)
    if shape == "long":
        for label in ([], ["--label=nothing"]):
            error = cli(buyer, *BUY, "--horizon=1", *label, code=2).err
            assert error.startswith("Error: --label: ")
            assert "'other', 'demand'" in error


@pytest.mark.parametrize("flag", ["--features=own.csv", "--feature-columns=hint"])
def test_own_features_improve_the_baseline(cli, buyer, world, flag):
    hint = world.truth + np.random.default_rng(1).normal(0, 0.1, len(world.truth))
    table = pd.DataFrame({"demand": world.labels, "hint": hint}).rename_axis("time")
    table.to_csv("demand.csv")
    table.hint.to_csv("own.csv")
    rows = cli(buyer, *BUY, "--horizon=24", "--label=demand", flag, "--json").json["predictions"]
    assert rmse([row["baseline"] for row in rows], world.truth[world.times]) < 0.5


@pytest.mark.by_hand
def test_classes_keep_their_names(cli, buyer, world):
    (world.labels > 50).astype(int).rename_axis("time").to_csv("demand.csv")
    cli(buyer, *BUY, "--horizon=24", "--task=classification", "--csv=out.csv")
    rows = pd.read_csv("out.csv")
    assert list(rows) == ["time", "prediction", "baseline", "p_0", "p_1"]
    assert (rows.prediction.to_numpy() == (world.truth[world.times] > 50)).mean() > 0.8


@pytest.mark.by_hand
def test_classes_written_as_words(cli, buyer, world):
    words = (world.truth > 50).map({True: "busy", False: "quiet"}).rename_axis("time")
    words[world.labels.index].to_csv("demand.csv")
    words.to_csv("actuals.csv")
    cli(buyer, *BUY, "--horizon=24", "--task=classification", "--csv=out.csv")
    assert (pd.read_csv("out.csv").prediction.to_numpy() == words[world.times]).mean() > 0.8
    cli(buyer, "buyer", "report", "--actuals=actuals.csv")
    assert "Wrong class" in Path("buyer-report.html").read_text("utf-8")
    purchase = buyer.buy("demand.csv", horizon=1, bid=0, task="classification")
    assert list(purchase.probabilities) == ["busy", "quiet"]


def test_estimate_is_free(cli, buyer):
    band = cli(buyer, "buyer", "estimate", "demand.csv", "--horizon=6", "--json").json
    assert band["helps"]
    assert 0 < band["low"] < BLURRED_GAIN < band["high"] <= 1
    assert buyer.balance() == 1000


def test_max_spend_is_kept_and_named(cli, buyer):
    assert "--max-spend does not cover" in cli(buyer, *BUY, "--horizon=1", "--max-spend=5").err
    assert buyer.balance() >= 995


@pytest.mark.parametrize(
    ("flags", "start"),
    [
        ("", "--horizon: Say what to predict with either --horizon or --predict-at"),
        ("--horizon=soon", "--horizon: The horizon 'soon'"),
        ("--predict-at=later", "--predict-at: "),
        ("--horizon=1 --model-params=depth", "--model-params: 'depth' is not NAME=NUMBER"),
        (
            "--horizon=1 --model=random_forest --model-params=max_depth=-3",
            "--model-params: The parameter max_depth is -3",
        ),
        ("--horizon=1 --quantile=2", "--quantile: "),
        ("--horizon=1 --features=none.csv", "--features: The file 'none.csv' cannot be read"),
        ("--horizon=1 --csv=no/folder.csv", "--csv: Cannot write"),
        ("--horizon=1 --csv=.", "--csv: Cannot write"),
        ("--horizon=1 --csv=demand.csv", "--csv: Cannot write 'demand.csv' (this command reads"),
        ("--horizon=0 --csv=new.csv", "--horizon: "),
    ],
)
def test_a_mistake_costs_nothing_and_leaves_no_file(cli, buyer, flags, start):
    assert cli(buyer, *BUY, *flags.split(), code=2).err.startswith(f"Error: {start}")
    assert buyer.balance() == 1000
    assert [path.name for path in Path().iterdir()] == ["demand.csv"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_does_not_lose_the_order(cli, buyer):
    error = cli(buyer, *BUY, "--horizon=1", "--csv=/dev/full", code=2).err
    assert f"gainmarket buyer order {buyer.orders().index[0]}" in error


def test_ctrl_c_tells_the_request_id_that_finds_the_order(cli, buyer, monkeypatch):
    def buy_then_interrupt(*arguments, buy=Buyer.buy, **options):
        buy(*arguments, **options)
        raise KeyboardInterrupt

    monkeypatch.setattr(Buyer, "buy", buy_then_interrupt)
    error = cli(buyer, *BUY, "--horizon=1", "--json", code=130).json["error"]
    assert buyer.order(request_id=error["request_id"]).order_id == buyer.orders().index[0]


def test_report_scores_the_actuals_in_a_file(cli, buyer, world):
    world.buy(buyer)
    world.streams.assign(demand=world.truth).to_csv("later.csv")
    cli(buyer, "buyer", "report", "--actuals=later.csv", "--label=demand", "-o", "page.html")
    assert "over 24 known outcomes" in Path("page.html").read_text("utf-8")


def test_score_sets_the_orders_against_a_file(cli, market, buyer, world):
    world.stock(market)
    purchase = world.buy(buyer, name="demand")
    world.streams.assign(demand=world.truth).to_csv("later.csv")
    truth = world.truth[world.times]
    realised = 1 - rmse(purchase.predictions, truth) / rmse(purchase.baseline, truth)
    rows = [line.split()[:3] for line in cli(buyer, "buyer", "score", "later.csv").out.splitlines()]
    gains = [f"{purchase.gain:.1%}", f"{realised:.1%}"]
    assert rows == [["name", "promised", "realised"], ["demand", *gains], ["all", *gains]]

    world.labels.to_csv("early.csv")
    result = cli(buyer, "buyer", "score", "early.csv", "--json")
    assert result.json[-1] == {"name": "all", "promised": None, "realised": None, "paid": "0"}
    assert "no value for any time" in result.err
    assert "cannot be read" in cli(buyer, "buyer", "score", "missing.csv", code=2).err
