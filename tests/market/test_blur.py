"""A buyer who knows a stream's exact past tries to read its present."""

from dataclasses import astuple

import numpy as np
import pandas as pd
import pytest

from gainmarket.shared.series import Series
from gainmarket_server.alignment.error_scale import ErrorScale
from gainmarket_server.alignment.levels import on_levels
from gainmarket_server.alignment.timeline import HOUR
from gainmarket_server.market.buying import supply
from gainmarket_server.market.buying.supply import Reading, Supply
from gainmarket_server.storage import arrivals, streams
from support.data import make_world, rmse
from support.records import record_of

TIMES = pd.date_range("2024", periods=1400, freq="h")
# White, so its one-step error is its standard deviation, and all of the last 400 can be ordered.
SECRET = pd.Series(100 + 8 * np.random.default_rng(0).normal(size=len(TIMES)), TIMES, name="door")


def spy(buyer, labels=1000, bid=100):
    return buyer.buy(SECRET[1000 - labels : 1000], TIMES[1000:], bid=bid).predictions


def error_left(predictions):
    return rmse(predictions, SECRET[1000:]) / 8


def noise_of(market, name="door", blur=0.5):
    listing = record_of(market, name, blur)
    return listing.series.values - listing.exact


def test_blur_is_on_unless_the_operator_or_the_seller_says_otherwise(market):
    seller, buyer = market.seller("shop"), market.buyer("spy", funds=1000)
    seller.upload(SECRET)
    # A value under noise of s errors is known to s / √(1 + s²) of one.
    assert error_left(spy(buyer)) == pytest.approx(0.5 / np.sqrt(1.25), abs=0.07)
    seller.set_terms("door", blur=2)
    assert error_left(spy(buyer)) == pytest.approx(2 / np.sqrt(5), abs=0.12)
    seller.set_terms("door", blur=0)
    assert error_left(spy(buyer)) < 0.02


def test_no_order_account_or_upload_draws_new_noise(market):
    seller = market.seller("shop")
    seller.upload(SECRET)
    first = spy(market.buyer("spy", funds=1000))
    seller.upload(SECRET)
    assert spy(market.buyer("another", funds=1000)).equals(first)
    seller.withdraw_stream("door")
    seller.upload(SECRET)
    assert spy(market.buyer("spy")).equals(first)
    seller.upload(SECRET.rename("renamed"))
    np.testing.assert_allclose(spy(market.buyer("spy")), first)
    seller.withdraw_stream("door")
    np.testing.assert_allclose(spy(market.buyer("spy")), first)


def test_purchases_of_every_kind_average_to_no_better_than_one(market):
    market.seller("shop").upload(SECRET)
    buyer = market.buyer("spy", funds=10_000)
    purchases = [spy(buyer, labels, bid) for labels in (300, 600, 1000) for bid in (55, 100)]
    columns = np.column_stack([np.ones(400), *purchases])
    best_blend = columns @ np.linalg.lstsq(columns, SECRET[1000:])[0]
    assert error_left(best_blend) > 0.95 * min(map(error_left, purchases)) > 0.35


def test_two_sizes_of_blur_tell_no_more_than_the_smaller(market):
    market.seller("shop").upload(SECRET)
    small, large = noise_of(market, blur=0.5), noise_of(market, blur=1)
    assert abs(np.corrcoef(small, large - small)[0, 1]) < 0.12
    assert large.std() / small.std() == pytest.approx(2, rel=0.1)


def test_old_values_keep_their_noise_and_new_ones_get_their_own_scale(open_market, database_url):
    market = open_market(database_url=database_url)
    seller = market.seller("shop")
    seller.upload(SECRET[:600])
    before = noise_of(market)
    wilder = 100 + 20 * (SECRET[600:] - 100)
    for start in range(0, 800, 40):
        seller.upload(wilder[start : start + 40])
    after = noise_of(market)
    np.testing.assert_array_equal(after[:600], before)
    assert before.std() == pytest.approx(4, rel=0.2)
    assert after[1000:].std() == pytest.approx(80, rel=0.25)


def test_a_stream_that_begins_still_or_row_by_row_is_blurred_once_it_moves(market):
    with market.seller("shop").feed() as feed:
        feed.send(0 * SECRET[:300])
        for row in range(300, 303):
            feed.send(SECRET[row : row + 1])
            assert noise_of(market)[-1] != 0
        for row in range(70):
            feed.send(SECRET[row : row + 1].rename("young"))
    assert noise_of(market, "young").std() == pytest.approx(4, rel=0.45)


def test_a_change_of_unit_changes_the_blur_and_an_overwrite_never_lowers_it(market):
    seller = market.seller("shop")
    seller.upload(SECRET)
    spy(market.buyer("spy", funds=100))
    with pytest.warns(UserWarning, match="replaced most"):
        seller.upload(SECRET / 1024)
    assert noise_of(market).std() == pytest.approx(4 / 1024, rel=0.2)
    with pytest.warns(UserWarning, match="replaced most"):
        seller.upload(pd.Series(SECRET.to_numpy()[::-1] / 1e9, TIMES, name="door"))
    assert noise_of(market).std() == pytest.approx(4 / 1024, rel=0.2)


def test_a_slight_correction_keeps_its_noise_and_a_large_one_does_not(market):
    seller = market.seller("shop")
    seller.upload(SECRET)
    before = noise_of(market)
    corrected = SECRET.copy()
    corrected.iloc[[10, 20]] += [1, 40]
    seller.upload(corrected)
    assert np.flatnonzero(~np.isclose(noise_of(market), before)).tolist() == [20]
    seller.upload(SECRET)
    np.testing.assert_array_equal(noise_of(market), before)


def test_a_buyers_own_streams_are_not_blurred_for_it(market):
    market.seller("shop").upload(SECRET)
    purchase = market.buyer("shop", funds=100).buy(SECRET[:1000], TIMES[1000:], bid=100)
    as_features = market.buyer("other").buy(SECRET[:1000], TIMES[1000:], bid=0, features=SECRET)
    assert purchase.payment == 0
    np.testing.assert_allclose(purchase.baseline, as_features.baseline)


def test_a_cached_stream_reads_as_a_fresh_one_does(open_market, tmp_path):
    world = make_world()
    warm = open_market(tmp_path)
    seller, buyer = warm.seller("shop"), warm.buyer("depot", funds=1000)
    for rows in (slice(200, 500), slice(500, 590), slice(200), slice(590, None)):
        seller.upload(world.streams[rows])
        cached = world.buy(buyer)
    warm.close()
    fresh = world.buy(open_market(tmp_path).buyer("depot"))
    assert (fresh.gain > 0.3, fresh.predictions.equals(cached.predictions)) == (True, True)


@pytest.mark.filterwarnings("ignore:This upload replaced")
def test_streams_read_together_as_they_change_are_as_each_read_afresh(market, monkeypatch):
    monkeypatch.setattr(streams, "_BLOCK_ROWS", 64)
    monkeypatch.setattr(streams, "_OPEN_BLOCK_ROWS", 16)
    monkeypatch.setattr(supply, "_VALUES_AT_ONCE", 700)
    monkeypatch.setattr(arrivals, "_PACKED_AT_ONCE", 3)
    context = market._server.market._context
    cache = Supply(context.secret, 1 << 20)
    values = np.random.default_rng(0).normal(size=(400, 3))
    table = pd.DataFrame(values, pd.date_range("2024", periods=400, freq="h"), [*"abc"])
    seller = market.seller("feeds")

    def check_after(*uploads):
        for upload in uploads:
            seller.upload(upload)
        with context.database.read() as connection:
            listed = [each for each in streams.on_sale(connection) if each.name in table]
            readings = [Reading(each, n / 2, 0, 2**62) for n, each in enumerate(listed)]
            for reading, cached in zip(readings, cache.read(connection, readings), strict=True):
                (fresh,) = Supply(context.secret, 1).read(connection, [reading])
                np.testing.assert_equal(astuple(cached), astuple(fresh))

    check_after(table[20:200])
    check_after(table[200:201])
    check_after(table[201:202], table[203:204])
    check_after(table[202:203])
    check_after(table[204:205])
    check_after(table[50:51] + 5, table[50:51])
    check_after(table[:20])
    check_after(table[205:300])
    # Wilder values change the scale of those just before them.
    check_after(table[300:301] * 50)
    check_after(table[301:333] * 50)
    check_after(table[333:334])
    check_after(table[330:340] + 1, table[335:345] + 2)
    check_after(table[340:350] + 3)
    seller.withdraw_stream("c")
    check_after(table[["c"]][:300], table[["c"]][300:340])
    ends = record_of(market, "c").arrivals.ends
    assert pd.to_datetime(ends, unit="us").tolist() == table.index[[299, 339]].tolist()


@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_the_scale_is_the_one_step_error_whatever_the_level_gaps_and_faults(memory):
    rng = np.random.default_rng(1)
    values = np.zeros(3000)
    for row in range(1, len(values)):
        values[row] = memory * values[row - 1] + 3 * rng.normal()
    values += 1e6
    values[rng.choice(3000, 20)] = -999
    kept = rng.random(3000) > 0.05
    series = Series(np.arange(3000)[kept] * HOUR, values[kept])
    assert ErrorScale.of(series).at(series.times) == pytest.approx(3, rel=0.2)


def test_the_scale_follows_the_hour_of_the_day():
    hours = np.arange(2000)
    sizes = np.where(hours % 24 < 12, 1, 10)
    series = Series(hours * HOUR, sizes * np.random.default_rng(2).normal(size=2000))
    night, day = ErrorScale.of(series).at(np.array([6, 18]) * HOUR)
    assert (night < 4, day) == (True, pytest.approx(10, rel=0.25))


@pytest.mark.parametrize("sizes", [[1.0], [2.0, 5.0, 9.0]], ids=["a flag", "rare counts"])
def test_a_stream_that_rests_on_a_level_sells_nearly_as_well_as_without_blur(market, sizes):
    rng = np.random.default_rng(3)
    events = pd.Series(np.repeat(rng.choice(sizes, 700) * (rng.random(700) < 0.045), 2), TIMES)
    labels = (4 * events + rng.normal(size=len(TIMES)))[:-1]
    seller, buyer = market.seller("shop"), market.buyer("depot", funds=1000)
    seller.upload(events.rename("events"))
    listing = record_of(market, "events")
    restored = on_levels(listing, 2**62).series.values
    assert np.mean(listing.series.values == events) < 0.1
    assert np.mean(restored == events) > 0.9
    blurred = buyer.buy(labels, TIMES[-1:], bid=100).gain
    seller.set_terms(blur=0)
    assert blurred == pytest.approx(buyer.buy(labels, TIMES[-1:], bid=100).gain, abs=0.12)
