"""Tables of many series are split into the series that went into them."""

import numpy as np
import pandas as pd
import pytest

from gainmarket import InvalidInputError
from gainmarket.shared.many_series import read_bids, split_series

HOURS = pd.date_range("2024-03-01", periods=60, freq="h", unit="us")
VALUES = np.random.default_rng(0).normal(50, 9, 60).round(2)
# They start and end apart, and one has a rhythm of its own.
SERIES = {
    "north": pd.Series(VALUES, HOURS),
    "late": pd.Series(VALUES[20:] + 1, HOURS[20:]),
    "slow": pd.Series(VALUES[:45:3] + 2, HOURS[:45:3]),
}
STACKED = pd.concat(SERIES, names=["unique_id", "ds"]).rename("y")
LONG = STACKED.reset_index()
SHOPS = LONG.set_axis(["shop", "time", "sales"], axis=1)


def assert_split(found, expected=SERIES):
    assert sorted(found) == sorted(expected)
    for name, series in expected.items():
        assert found[name].name == name
        assert found[name].sort_index().index.tolist() == series.index.tolist()
        np.testing.assert_array_equal(found[name].sort_index(), series)


@pytest.mark.parametrize(
    "table",
    [
        LONG,
        LONG.sample(frac=1, random_state=0),
        LONG.set_index("unique_id"),
        LONG.set_index("ds"),
        LONG.astype({"unique_id": "category"}),
        LONG.astype({"ds": str}),
        STACKED,
        STACKED.swaplevel().rename_axis([None, None]).rename("sales"),
        SHOPS,
    ],
)
def test_a_long_table_gives_each_series_its_own_rows(table):
    assert_split(split_series(table, None, None))


def test_a_wide_table_gives_each_series_every_row(tmp_path):
    wide = pd.DataFrame(SERIES).rename_axis("time")
    wide.to_csv(tmp_path / "wide.csv", sep=";", decimal=",")
    for table in (wide, wide.reset_index(), tmp_path / "wide.csv"):
        assert_split(split_series(table, None, None), dict(wide.items()))


def test_keys_of_any_type_become_names():
    numbered = LONG.assign(unique_id=LONG.unique_id.map({"north": 7, "late": 3, "slow": 5}))
    assert list(split_series(numbered, None, None)) == ["7", "3", "5"]
    nested = pd.concat({"nz": STACKED}).rename_axis([None] * 3)
    assert list(split_series(nested, None, None)) == ["nz/north", "nz/late", "nz/slow"]
    with pytest.raises(InvalidInputError, match="Two series are named '7'"):
        split_series({7: STACKED, "7": STACKED}, None, None)
    with pytest.raises(InvalidInputError, match="Row 2 names no series"):
        split_series(LONG.assign(unique_id=LONG.unique_id.mask(LONG.index == 1)), None, None)


def test_columns_beside_y_are_not_forecast(tmp_path):
    table = LONG.assign(price=np.arange(len(LONG)) / 7)
    table.to_csv(tmp_path / "long.csv", index=False)
    for source in (table, tmp_path / "long.csv"):
        with pytest.warns(UserWarning, match="price.*beside y"):
            assert_split(split_series(source, None, None))


@pytest.mark.parametrize("layout", ["long", "wide"])
def test_a_bad_value_spoils_only_its_own_series(tmp_path, layout):
    table = SHOPS.astype({"sales": object})
    table.loc[70, "sales"] = "shut"
    if layout == "wide":
        table = table.pivot(index="time", columns="shop", values="sales").reset_index()
    table.to_csv(tmp_path / "shops.csv", index=False)
    found = split_series(tmp_path / "shops.csv", None, None)
    assert "'shut' is not a number" in found.pop("late").message
    rest = {name: series.dropna() for name, series in found.items()}
    assert_split(rest, {name: SERIES[name] for name in ("north", "slow")})


@pytest.mark.parametrize(
    "text",
    [
        "007,1250.5\nnorth,80\n",
        "Our bids\n\nBid;Shop\n1.250,50;007\n80;north\n;late\n",
        "region,name,bid\nx,007,1250.5\nx,north,80\n",
    ],
)
def test_a_file_of_bids_keeps_names_as_written(tmp_path, text):
    (path := tmp_path / "bids.csv").write_text(text)
    assert read_bids(path) == {"007": 1250.5, "north": 80}
    path.write_text(text.replace("1250.5", "about 9").replace("1.250,50", "about 9"))
    with pytest.raises(InvalidInputError, match="'about 9' is not a number"):
        read_bids(path)
