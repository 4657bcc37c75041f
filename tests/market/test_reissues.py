"""A forecast that is reissued is measured on the issues that an order really gets."""

import asyncio

import numpy as np
import pandas as pd
import pytest

from gainmarket import AsyncSeller, InvalidInputError, RequestConflictError
from gainmarket_server.storage import revisions
from support.data import rmse
from support.records import record_of
from support.weather import Weather

pytestmark = pytest.mark.filterwarnings("error:This upload replaced")

WEATHER = Weather(days=30)


def clocked(open_market, weather, **settings):
    """A market, and a function that sends issues, each at its own time."""
    now = weather.times[0]
    market = open_market(clock=lambda: now.timestamp(), **settings)

    def send(origins, issues=weather.issues):
        nonlocal now
        for origin in origins:
            now = weather.times[origin]
            market.seller("met").upload(issues[origin])

    return market, send


def best_gain(leads):
    """Of the best linear use of an unblurred forecast, against the labels' mean."""
    errors = (0.03 * np.array(leads)) ** 2
    return 1 - np.sqrt(np.mean(9 + 100 * errors / (1 + errors)) / 109)


@pytest.mark.by_hand
@pytest.mark.parametrize("way", ["on the clock", "replayed", "as an archive"])
def test_the_gain_is_that_of_the_orders_own_leads(open_market, way):
    weather = Weather(days=60, memory=0)
    market, send = clocked(open_market, weather) if way == "on the clock" else (open_market(), None)
    seller, buyer = market.seller("met"), market.buyer("depot", funds=10_000)
    if send:
        send(weather.origins)
    elif way == "replayed":
        seller.upload(weather.issues.values())
    else:
        seller.upload(weather.archive(), issued_at="issued")
    for first, last in ((1, 24), (25, 48)):
        purchase = weather.buy(buyer, first, last)
        assert -0.07 < purchase.gain - best_gain(range(first, last + 1)) < 0.02
        assert "cover" not in purchase.note
    assert best_gain(range(1, 13)) > best_gain(range(1, 25)) + 0.1


def test_what_is_charged_is_realised_within_honest_intervals(open_market):
    weather = Weather(days=60, memory=0)
    market, send = clocked(open_market, weather)
    buyer = market.buyer("depot", funds=10_000)
    send(weather.origins[:-40])
    frames = []
    for origin in weather.origins[-40:]:
        send([origin])
        if origin % 24 == 0:
            purchase = weather.buy(buyer, 13, 36, origin, interval=0.8)
            frames.append(purchase.to_frame().assign(gain=purchase.gain, truth=weather.labels))
    got = pd.concat(frames)
    realised = 1 - rmse(got.prediction, got.truth) / rmse(got.baseline, got.truth)
    assert got.gain.mean() == pytest.approx(realised, abs=0.05)
    assert got.truth.between(got.lower, got.upper).mean() == pytest.approx(0.8, abs=0.05)


@pytest.mark.parametrize("late", ["issue", "correction"])
def test_what_is_known_only_later_is_not_charged_for(open_market, late):
    weather = Weather(30, lambda leads: np.where((leads > 12) | (late == "correction"), 99, 0))
    market, send = clocked(open_market, weather)
    for origin in weather.origins:
        send([origin])
        if late == "correction" and origin:
            with pytest.warns(UserWarning, match="replaced most"):
                market.seller("met").upload(weather.actual.iloc[origin - 11 : origin + 1])
    assert weather.buy(market.buyer("depot", funds=1000), 13, 24).gain < 0.02


def test_issue_times_cannot_make_live_issues_seem_earlier(open_market):
    weather = Weather(20, lambda leads: np.where(leads > 12, 99, 0))
    now = weather.times[0]
    market = open_market(clock=lambda: now.timestamp())
    for origin in weather.origins:
        now = weather.times[origin]
        # By a clock that ran ten times as fast, each last issue would be long before the order's.
        claimed = pd.Timestamp("2020") + 10 * (now - weather.times[0])
        market.seller("met").upload(weather.issues[origin], issued_at=claimed)
    assert weather.buy(market.buyer("depot", funds=1000), 13, 24).gain < 0.02


@pytest.mark.by_hand
def test_a_history_of_outcomes_counts_only_as_much_as_the_issues_since(open_market):
    weather = Weather(days=60, memory=0)
    market, send = clocked(open_market, weather)
    start = weather.origins[-20]
    send([start], {start: weather.actual.iloc[: start + 1]})
    send(weather.origins[-20:])
    gain = weather.buy(market.buyer("depot", funds=1000), 25, 36).gain
    assert gain == pytest.approx(best_gain(range(25, 37)), abs=0.07)


def test_the_buyers_own_forecast_is_read_at_its_leads_too(market):
    weather = Weather(30, lambda leads: np.where(leads > 12, 3, 0))
    market.seller("depot").upload(weather.archive(), issued_at="issued")
    purchase = weather.buy(market.buyer("depot", funds=1000), 13, 24, interval=0.8)
    frame = purchase.to_frame()
    # The labels' standard deviation is 10.4, and the last issue would leave only 3.
    assert (frame.upper - frame.lower).mean() > 2 * 1.28 * 8


def test_a_subscription_and_a_backtest_read_the_same_leads(market):
    market.seller("met").upload(WEATHER.archive(), issued_at="issued")
    buyer = market.buyer("depot", funds=10_000)
    end = WEATHER.origins[-1] + 1
    purchase = WEATHER.buy(buyer, 1, 6)
    with buyer.subscribe(WEATHER.labels[:end], horizon=6, bid=1000, name="heat") as forecasts:
        assert next(forecasts).predictions.tolist() == purchase.predictions.tolist()
        forecasts.send(WEATHER.labels[end : end + 1])
        later = WEATHER.buy(buyer, 1, 6, end).predictions
        assert next(forecasts).predictions.tolist() == pytest.approx(later.tolist(), abs=2)
    tried = buyer.backtest(WEATHER.labels[:end], horizon=6, windows=2)
    assert tried.gain == pytest.approx(purchase.gain, abs=0.15)


def test_every_issue_of_a_value_has_the_same_noise(market):
    market.seller("met").upload(WEATHER.issues.values())
    listing = record_of(market, "heat")
    noise = listing.series.values - listing.exact
    earlier = listing.revisions
    assert len(earlier) == 36 * (len(WEATHER.origins) - 1)
    assert noise.std() > 0.3
    of_their_times = noise[listing.series.times.searchsorted(earlier.times)]
    np.testing.assert_allclose(earlier.values - earlier.exact, of_their_times, atol=1e-12)


def test_reissues_do_not_drive_the_blur_up(market):
    weather = Weather(30, memory=0.95)
    market.seller("met").upload(weather.issues.values())
    last_issues = pd.concat(weather.issues.values()).groupby(level=0).last()
    market.seller("archive").upload(last_issues.rename("last"))
    reissued, plain = (record_of(market, name).blurs.mean() for name in ("heat", "last"))
    assert reissued < 1.5 * plain


def test_orders_as_of_each_issue_average_neither_blur_nor_noise_away(market):
    weather = Weather(30, lambda leads: np.full(len(leads), 1e-3), memory=0)
    market.seller("met").upload(weather.archive(), issued_at="issued")
    spy = market.buyer("spy", funds=10_000)
    end = weather.origins[-1]
    secret = weather.actual.iloc[end + 1 : end + 13]
    for bid in (1000, 55):
        looks = [
            spy.buy(weather.actual[: end - 35], secret.index, bid=bid, as_of=time).predictions
            for time in weather.times[end - 36 : end + 1 : 12]
        ]
        errors = [rmse(look, secret) for look in looks]
        assert rmse(np.mean(looks, axis=0), secret) > 0.9 * min(errors) > 0.2


def test_an_archive_loads_alike_however_its_issue_times_are_given(open_market, tmp_path):
    origins = WEATHER.origins[:6]
    archive = WEATHER.archive(origins).rename_axis("time")
    shuffled = archive.sample(frac=1, random_state=0)
    shuffled.to_csv(tmp_path / "archive.csv", float_format="%.17g")
    market = open_market()
    seller = market.seller("met")

    async def with_asyncio():
        async with AsyncSeller(market.address, seller.api_key) as client:
            await client.upload(archive, issued_at="issued")

    ways = [
        lambda: [seller.upload(WEATHER.issues[n], issued_at=WEATHER.times[n]) for n in origins],
        lambda: seller.upload(shuffled, issued_at="issued"),
        lambda: seller.upload(shuffled.heat, issued_at=shuffled.issued),
        lambda: seller.upload(archive.reset_index().astype({"issued": str}), issued_at="issued"),
        lambda: seller.upload(archive.set_index("issued", append=True), issued_at="issued"),
        lambda: seller.upload(tmp_path / "archive.csv", issued_at="issued"),
        lambda: asyncio.run(with_asyncio()),
    ]
    expected = archive.sort_values("issued").sort_index(kind="stable")
    is_replaced = expected.index.duplicated(keep="last")
    for upload in ways:
        upload()
        listing = record_of(market, "heat")
        assert listing.exact.tolist() == pytest.approx(expected.heat[~is_replaced].tolist())
        assert listing.revisions.exact.tolist() == pytest.approx(
            expected.heat[is_replaced].tolist()
        )
        assert listing.arrivals.known_at.tolist() == WEATHER.times[origins].asi8.tolist()
        seller.withdraw_stream("heat")


def test_an_issue_time_without_a_zone_is_on_the_tables_clock(market):
    issue = WEATHER.issues[0].tz_localize("Asia/Tokyo")
    market.seller("met").upload(issue, issued_at="2024-01-01 00:00")
    assert record_of(market, "heat").arrivals.known_at.item() == issue.index.asi8[0] - 3_600_000_000


def test_a_wrong_issue_time_is_refused_with_its_mend(market):
    seller = market.seller("met")
    archive = WEATHER.archive(WEATHER.origins[:3])
    first = seller.upload(archive, issued_at="issued", request_id="archive")
    assert seller.upload(archive, issued_at="issued", request_id="archive") == first
    later = archive.assign(issued=archive.issued + pd.Timedelta(hours=1))
    with pytest.raises(RequestConflictError):
        seller.upload(later, issued_at="issued", request_id="archive")
    for wrong, mend in [
        (WEATHER.times[0], "oldest first"),
        ("2200-01-01", "still to come"),
        ("made", "no column"),
        (5, "Give a Timestamp"),
        (WEATHER.times[:2], "each row"),
        (pd.NaT, "not a time"),
        ([pd.NaT] * 48, "missing"),
    ]:
        with pytest.raises(InvalidInputError, match=mend) as refusal:
            seller.upload(WEATHER.issues[36], issued_at=wrong)
        assert refusal.value.field == "issued_at"
    assert seller.streams().rows.item() == 72


def test_the_issues_kept_are_bounded_and_none_is_read_too_soon(
    open_market, database_url, monkeypatch
):
    monkeypatch.setattr(revisions, "_KEPT_FOR_EACH_VALUE", 4)
    market = open_market(database_url=database_url)
    seller = market.seller("met")
    times = WEATHER.times
    # Each value is the row at which it was issued.
    for row in range(100):
        seller.upload(pd.Series(row, times[row + 1 : row + 49], name="x"), issued_at=times[row])
    listing = record_of(market, "x", blur=0)
    assert 256 < len(listing.revisions) <= 4 * 256 < 99 * 47
    for row in range(100):
        then = listing.undone(listing.revisions.versions > row + 1)
        issued = then.between(0, times.asi8[row + 48]).exact
        assert row - 32 <= issued[row] <= issued.max() <= row
