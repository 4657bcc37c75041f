"""Tables in their users' own shapes, through a real market."""

import warnings

import numpy as np
import pandas as pd
import pytest

from gainmarket import InvalidInputError
from gainmarket._indicators import MOST_IN_ALL, MOST_PER_FEATURE, with_indicators
from gainmarket_server import LocalMarket

HOURS = pd.date_range("2024-01-01", periods=406, freq="h")
RANDOM = np.random.default_rng(0)
KINDS = pd.Series(RANDOM.choice(["none", "flyer", "sale"], len(HOURS)), HOURS, name="promotion")
SALES = KINDS.map({"none": 10, "flyer": 50, "sale": 30}) + RANDOM.normal(size=len(HOURS))
SALES = SALES.rename("y")


@pytest.fixture(scope="module")
def shared():
    with LocalMarket() as market:
        yield market


@pytest.fixture
def seller(shared, request):
    return shared.seller(request.node.name)


@pytest.fixture(scope="module")
def buyer(shared):
    return shared.buyer("shop", funds=1000)


def test_overwriting_one_stream_of_many_warns_and_names_it(seller):
    frame = pd.DataFrame({"rain": 1.0, "heat": 2.0, "wind": 3.0}, HOURS[:30])
    seller.upload(frame)
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"replaced most .* in 'heat' \(30 in all\)"):
            assert seller.upload(frame.assign(heat=1.0), request_id="again").corrected == 30


def test_ordinary_corrections_do_not_warn(seller):
    seller.upload(pd.Series(1.0, HOURS[:30]))
    with warnings.catch_warnings(action="error"):
        assert seller.upload(pd.Series([1.0] * 28 + [2.0] * 2, HOURS[:30])).corrected == 2
        assert seller.upload(pd.Series(3.0, HOURS[29:50])).corrected == 1


def test_a_repeated_hour_names_the_option_that_mends_it(shared, tmp_path):
    times = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")
    pd.DataFrame({"Wh": range(6)}, times.tz_localize(None)).to_csv(tmp_path / "meter.csv")
    seller = shared.seller("meter")
    with pytest.raises(InvalidInputError, match="timezone='Europe/Berlin'"):
        seller.upload(tmp_path / "meter.csv")
    with type(seller)(seller.address, seller.api_key, timezone="Europe/Berlin") as in_berlin:
        assert in_berlin.upload(tmp_path / "meter.csv").added == 6


def test_a_feed_names_streams_alike_whichever_rows_come_together(seller):
    rows = pd.DataFrame({"time": HOURS[[0, 1, 1]], "sensor_id": [7, 7, 8], "a": 1.5, "b": 2.5})
    with seller.feed() as feed:
        feed.send(rows[:1])
        feed.send(rows[1:])
        with pytest.raises(InvalidInputError, match="'oops' is not a number"):
            feed.send(rows[:1].assign(a="oops"))
    assert seller.streams()["rows"].to_dict() == {"7/a": 2, "7/b": 2, "8/a": 1, "8/b": 1}


@pytest.mark.parametrize("form", ["text", "category", "numbered", "column of times", "file"])
def test_categories_work_as_features(buyer, tmp_path, form):
    KINDS.to_csv(tmp_path / "features.csv")
    features = {
        "text": KINDS,
        "category": KINDS.astype("category"),
        "numbered": KINDS.map({"none": 1, "flyer": 2, "sale": 3}).astype("category"),
        "column of times": KINDS.rename_axis("ds")
        .reset_index(name="channel")
        .assign(unique_id="shop"),
        "file": tmp_path / "features.csv",
    }[form]
    labels = SALES[:400].rename_axis("ds").reset_index().assign(unique_id="shop")
    with warnings.catch_warnings(action="ignore"):
        purchase = buyer.buy(labels, horizon=6, bid=0, features=features)
    assert np.abs(purchase.baseline.to_numpy() - SALES[400:].to_numpy()).max() < 5


@pytest.mark.parametrize("classes", [[False, True], ["low", "high"]])
def test_classes_beside_a_column_of_times_keep_their_type(buyer, classes):
    labels = pd.DataFrame({"ds": HOURS[:400], "y": [classes[int(y > 20)] for y in SALES[:400]]})
    purchase = buyer.buy(labels, horizon=6, bid=0, features=KINDS)
    assert purchase.predictions.tolist() == [classes[int(y > 20)] for y in SALES[400:]]


def test_times_to_predict_are_on_the_clock_that_the_file_states(buyer, tmp_path):
    SALES[:400].rename_axis("time (UTC)").to_csv(tmp_path / "sales.csv")
    purchase = buyer.buy(tmp_path / "sales.csv", predict_at=HOURS[400:], bid=0, features=KINDS)
    assert purchase.predictions.index.equals(HOURS[400:])
    assert np.abs(purchase.baseline - SALES[400:]).max() < 5


def test_indicators_are_bounded_and_keep_the_commonest():
    words = pd.Series([f"w{n % 200}" if n % 2 else "usual" for n in range(406)], HOURS)
    one = with_indicators(words.to_frame("word"))
    assert one.shape[1] == MOST_PER_FEATURE
    assert one["word #1"].tolist() == (words == "usual").tolist()
    assert with_indicators(pd.DataFrame(dict.fromkeys("abcdefghij", words))).shape[1] == MOST_IN_ALL


def test_a_blank_is_a_gap_unless_it_is_usual():
    frame = pd.DataFrame({"sky": ["sun", "rain"] * 5, "holiday": None}, HOURS[:10])
    frame.iloc[3, 0] = None
    frame.iloc[[1, 7], 1] = "Easter"
    encoded = with_indicators(frame)
    assert encoded["sky #1"].isna().tolist() == [n == 3 for n in range(10)]
    assert encoded["holiday #1"].tolist() == [n in (1, 7) for n in range(10)]


def test_text_that_never_recurs_is_left_out_with_a_warning():
    frame = pd.DataFrame({"note": ["a", "b", "c"], "price": ["1.5", "2", "3"]}, HOURS[:3])
    with pytest.warns(UserWarning, match="'note' is left out"):
        assert list(with_indicators(frame)) == ["price"]
