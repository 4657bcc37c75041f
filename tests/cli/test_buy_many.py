from pathlib import Path

import pandas as pd
import pytest

from support.data import make_world

WORLD = make_world(rows=200, ahead=2)
SERIES = {"north": WORLD.labels, "south": WORLD.labels.iloc[40:] / 2}
LONG = pd.concat(SERIES, names=["shop", "time"]).rename("sales").reset_index()
BUY = ("buyer", "buy-many", "shops.csv", "--horizon=2")


@pytest.fixture(autouse=True)
def _stocked(market):
    WORLD.stock(market)


def test_a_long_file_with_its_own_features_and_bids(cli, buyer):
    offers = WORLD.streams.weak.round(3)
    LONG.assign(offer=offers[LONG.time].array).to_csv("shops.csv", index=False)
    Path("bids.csv").write_text("shop;bid\nsouth;95,5\nsuoth;1\n")
    flags = ("--bid=120", "--bids=bids.csv", "--feature-columns=offer", "--csv=out.csv")
    assert "'suoth'" in cli(buyer, *BUY, *flags).err
    rows = pd.read_csv("out.csv")
    assert list(rows) == ["name", "time", "prediction", "baseline"]
    for name, bid in (("north", "120"), ("south", "95.5")):
        (listed,) = cli(buyer, "buyer", "orders", f"--name={name}", "--json").json
        labels = SERIES[name]
        single = buyer.buy(labels, horizon=2, bid=bid, features=offers[labels.index])
        assert (listed["bid"], listed["payment"]) == (bid, str(single.payment))
        assert list(rows.prediction[rows.name == name]) == pytest.approx(list(single.predictions))


def test_a_bad_series_is_named_and_sets_the_exit_code(cli, buyer):
    table = LONG.astype({"sales": object})
    table.loc[5, "sales"] = "shut"
    table.to_csv("shops.csv", index=False)
    words = (*BUY, "--bid=100", "--request-id=monday")
    shown = cli(buyer, *words, code=9)
    assert "south" in shown.out
    assert "'north': Not bought. On line 7" in shown.err
    first = cli(buyer, *words, "--json", code=9).json
    assert [failure["name"] for failure in first["failures"]] == ["north"]
    LONG.to_csv("shops.csv", index=False)
    mended = cli(buyer, *words, "--json").json
    assert mended["orders"][1] == first["orders"][0]
    assert str(1000 - buyer.balance()) == mended["payment"]


def test_a_witness_s_series_are_chosen_by_a_pattern(cli, market):
    buyer = market.buyer("metered", funds=1000)
    grid = market.seller("grid")
    grid.upload(pd.DataFrame(SERIES))
    market.operator.set_witness("grid")
    for name in SERIES:
        grid.grant(name, "metered")
    words = ("buyer", "buy-many", "--witness=grid", "--horizon=1", "--bid=100", "--json")
    assert [order["name"] for order in cli(buyer, *words, "s*").json["orders"]] == ["south"]
    cli(buyer, *words, "east*", code=4)
