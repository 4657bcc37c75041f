"""Zones, clock changes, units, disorder and unequal paces."""

from datetime import timedelta, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dateutil import tz

from gainmarket import Buyer, InvalidInputError, Seller
from gainmarket_server import LocalMarket
from support.data import make_world, rmse

WORLD = make_world(tz="UTC")


@pytest.fixture(scope="module")
def buyer():
    with LocalMarket(price=100, noise_scale=20, default_blur=0) as market:
        WORLD.stock(market)
        yield market.buyer("depot", funds=10**6)


def as_columns(series):
    return series.rename_axis("when").reset_index()


@pytest.mark.parametrize(
    "form",
    [
        lambda s: s.sample(frac=1, random_state=0),
        lambda s: pd.concat([s, s[:50], s[:9] * np.nan]),
        *(lambda s, u=unit: s.set_axis(s.index.as_unit(u)) for unit in ("s", "ms", "ns")),
        lambda s: s.astype("Float64"),
        lambda s: s.astype(object),
        lambda s: s.to_frame(),
        lambda s: s.set_axis(pd.Index(list(s.index), dtype=object)),
        lambda s: as_columns(s).convert_dtypes(dtype_backend="pyarrow").set_index("when").demand,
        lambda s: pl.from_pandas(as_columns(s)),
        lambda s: pa.Table.from_pandas(as_columns(s)),
        lambda s: pa.Table.from_pandas(s.to_frame()),
    ],
)
def test_every_form_of_the_same_labels_buys_the_same(buyer, form):
    purchase = buyer.buy(form(WORLD.labels), WORLD.times, bid=80)
    pd.testing.assert_series_equal(purchase.predictions, WORLD.buy(buyer, 80).predictions)


def test_labels_from_a_file(buyer, tmp_path):
    WORLD.labels.to_csv(tmp_path / "labels.csv")
    purchase = buyer.buy(tmp_path / "labels.csv", horizon=24, bid=80)
    assert purchase.predictions.to_dict() == WORLD.buy(buyer, 80).predictions.to_dict()


@pytest.mark.parametrize(
    "zone",
    [
        "Pacific/Auckland",
        "Asia/Kathmandu",
        timezone(-timedelta(hours=3.5)),
        tz.gettz("Europe/Oslo"),
    ],
)
def test_predictions_come_back_in_the_buyers_zone(buyer, zone):
    times = WORLD.times.tz_convert(zone)
    purchase = buyer.buy(WORLD.labels.tz_convert(zone), horizon="24h", bid=100)
    assert purchase.gain > 0.65
    for each in (purchase, buyer.order(purchase.order_id)):
        assert list(map(str, each.predictions.index)) == list(map(str, times))


def test_predictions_follow_the_order_and_repeats_of_the_times_asked_for(buyer):
    times = WORLD.times[[23, 2, 2, 9]].rename("when")
    expected = WORLD.buy(buyer).predictions.reindex(times)
    pd.testing.assert_series_equal(buyer.buy(WORLD.labels, times, 100).predictions, expected)


def test_the_calendar_follows_the_buyers_clock_across_a_change(market):
    index = pd.date_range("2024-01-01", "2024-04-03", freq="h", tz="Europe/Berlin")
    truth = pd.Series(100.0 * (index.hour == 8), index) + np.random.default_rng(0).normal(
        size=len(index)
    )
    labels, times = truth[:"2024-03-30"], truth["2024-03-31":].index
    # A peak one hour off would give 29.
    assert rmse(market.buyer("depot").buy(labels, times, 0).baseline, truth[times]) < 3


@pytest.mark.by_hand
def test_naive_times_are_utc_unless_the_client_has_a_zone(market):
    local = WORLD.streams.tz_convert("Asia/Tokyo").tz_localize(None)
    with Seller(market.address, market.seller("shop").api_key, timezone="Asia/Tokyo") as seller:
        seller.upload(local)
        assert seller.upload(WORLD.streams).unchanged == local.size
    assert market.seller("shop").upload(WORLD.streams.tz_localize(None)).unchanged == local.size
    api_key = market.buyer("depot", funds=100).api_key
    with Buyer(market.address, api_key, timezone="Asia/Tokyo") as buyer:
        labels = WORLD.labels.tz_convert("Asia/Tokyo").tz_localize(None)
        assert buyer.buy(labels, local.index[-24:], bid=100).gain > 0.65


def test_naive_times_across_clock_changes(market):
    with Seller(market.address, market.seller("shop").api_key, timezone="Europe/Berlin") as seller:
        autumn = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")
        assert seller.upload(pd.Series(range(6), autumn.tz_localize(None))).added == 6
        assert seller.upload(pd.Series(range(6), autumn)).unchanged == 6
        with pytest.raises(
            InvalidInputError, match="02:00:00, which the clocks of Europe/Berlin skip"
        ):
            seller.upload(pd.Series(1, pd.date_range("2024-03-31", periods=6, freq="h")))


@pytest.mark.parametrize(
    ("freq", "zone"),
    [
        ("5min", None),
        ("D", "America/New_York"),
        ("B", None),
        ("W", "Europe/Berlin"),
        ("MS", "Pacific/Auckland"),
        ("ME", None),
        ("QS", None),
    ],
)
@pytest.mark.by_hand
def test_last_periods_value_is_found_at_every_pace(market, freq, zone):
    # From a name, pandas 2 would take a pytz zone, which has no clock changes after 2037.
    world = make_world(rows=400, ahead=1, freq=freq, tz=zone and ZoneInfo(zone))
    market.seller("shop").upload(world.streams[:-1])
    labels = world.labels.drop(world.labels.index[[-9, -40]])
    purchase = market.buyer("depot", funds=100).buy(labels, horizon=1, bid=100)
    assert list(purchase.predictions.index) == list(world.times)
    assert purchase.gain > 0.6


@pytest.mark.parametrize(("seller", "buyer"), [("D", "h"), ("MS", "D"), ("W", "D"), ("h", "min")])
@pytest.mark.by_hand
def test_a_coarser_seller_holds_until_its_next_value(market, seller, buyer):
    rng, index = np.random.default_rng(0), pd.date_range("2016-01-03", periods=3010, freq=buyer)
    coarse = pd.date_range(index[0], index[-1], freq=seller)
    stream = pd.Series(rng.normal(size=len(coarse)), coarse)
    truth = 5 * stream.reindex(index, method="ffill") + rng.normal(size=len(index))
    market.seller("shop").upload(stream)
    purchase = market.buyer("depot", funds=100).buy(truth[:-100], index[-100:], bid=100)
    assert rmse(purchase.predictions, truth[-100:]) < 1.3


@pytest.mark.parametrize(("seller", "buyer"), [("5min", "h"), ("h", "D"), ("D", "MS")])
@pytest.mark.by_hand
def test_a_finer_seller_counts_for_all_of_the_buyers_period(market, seller, buyer):
    rng, index = np.random.default_rng(0), pd.date_range("1990", periods=401, freq=buyer)
    fine = pd.date_range(index[0], index[-1], freq=seller, inclusive="left")
    stream = pd.Series(rng.normal(size=len(fine)), fine)
    previous = stream.resample(buyer).mean().set_axis(index[1:])
    truth = 5 * previous / previous.std() + rng.normal(size=400)
    market.seller("shop").upload(stream)
    assert market.buyer("depot", funds=100).buy(truth[:-1], index[-1:], bid=100).gain > 0.7


def test_irregular_times(market):
    rng = np.random.default_rng(0)
    moments = pd.Timestamp("2024") + pd.to_timedelta(np.sort(rng.uniform(0, 3000, 4000)), "h")
    stream = pd.Series(rng.normal(size=2000), moments[::2])
    truth = pd.Series(5 * stream.to_numpy() + rng.normal(size=2000), moments[1::2])
    market.seller("shop").upload(stream)
    purchase = market.buyer("depot", funds=100).buy(truth[:-20], truth.index[-20:], bid=100)
    assert purchase.gain > 0.4
    assert rmse(purchase.predictions, truth[-20:]) < 0.6 * rmse(purchase.baseline, truth[-20:])


@pytest.mark.parametrize(("rows", "freq"), [(100, "h"), (300, "D")])
@pytest.mark.parametrize("slope", [0.5, -2])
@pytest.mark.by_hand
def test_a_trend_belongs_to_the_baseline(market, rows, freq, slope):
    world = make_world(rows, ahead=6, freq=freq)
    counter = pd.Series(np.arange(rows + 6.0), world.truth.index)
    market.seller("shop").upload(world.streams)
    market.seller("counter").upload(counter)
    truth = world.truth + slope * counter
    purchase = market.buyer("depot", funds=100).buy(truth[:rows], world.times, bid=100)
    market.operator.settle()
    assert purchase.gain > 0.5
    assert rmse(purchase.predictions, truth[rows:]) < 2
    assert market.seller("counter").balance() < purchase.payment / 100
