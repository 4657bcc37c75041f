"""Orders in a market that is too large to read whole."""

import numpy as np
import pandas as pd
import pytest

from gainmarket import LimitError, UnavailableError
from gainmarket_server.alignment.index.resolutions import suiting
from gainmarket_server.alignment.index.summary import Summary, Update
from gainmarket_server.market.buying import shortlisting
from gainmarket_server.market.buying.supply import Reading, Supply
from gainmarket_server.market.selling import commits, indexing
from gainmarket_server.storage import streams, summaries
from gainmarket_server.storage.schema import summaries as summary_table
from support.data import BEYOND_ONE_STREAM, decoys, make_world, rmse
from support.processes import wait_until

WORLD = make_world(1500)


@pytest.fixture
def small_limits(monkeypatch):
    """So that a few dozen streams behave as thousands do."""
    monkeypatch.setattr(shortlisting, "MOST_UNINDEXED", 10)
    monkeypatch.setattr(shortlisting, "_ALL_LISTED", 6)
    monkeypatch.setattr(shortlisting, "_MOST_CHOSEN", 6)
    monkeypatch.setattr(shortlisting, "_FILLED_LENGTHS", (4, 4))
    monkeypatch.setattr(commits, "_MOST_NEW_SUMMARIES", 20)
    monkeypatch.setattr(indexing, "_REINDEXED_IN_A_CALL", 2)


def flood(market, count, name="flood", seed=0):
    seller = market.seller(name)
    seller.upload(decoys(WORLD.streams.index, count, np.random.default_rng(seed)), progress=False)
    return seller


def listed(seller, place_order):
    """The seller's streams that the order shortlists."""
    before = seller.participation().not_shortlisted
    place_order()
    return set(before.index[seller.participation().not_shortlisted == before])


def stored_summary(market, name):
    with market._server.market.database.read() as connection:
        (stream,) = (each for each in streams.on_sale(connection) if each.name == name)
        return Summary.decode(summaries.find_all(connection, [stream.id])[stream.id].bits)


def summary_of_what_orders_read(market, name, blur):
    context = market._server.market._context
    with context.database.read() as connection:
        (stream,) = (each for each in streams.on_sale(connection) if each.name == name)
        readings = [Reading(stream, blur, 0, 2**62)]
        series = next(Supply(context.secret, 1).read(connection, readings)).series
    return Update(Summary(), suiting(series.times), 0, stream.last_time).applied(series)


def test_decoys_change_neither_the_forecast_nor_the_pay(open_market):
    market = open_market(max_order_cells=100 * 1524)
    WORLD.stock(market)
    buyer = market.buyer("depot", funds=1000)
    alone = WORLD.buy(buyer)
    seller = flood(market, 300)
    among = WORLD.buy(buyer)
    market.operator.settle()
    truth = WORLD.truth[WORLD.times]
    assert among.gain > 0.99 * alone.gain > 0.4
    assert rmse(among.predictions, truth) < 1.02 * rmse(alone.predictions, truth)
    assert seller.balance() < among.payment / 100
    counts = seller.participation()
    assert (counts.sum(axis=1) == 1).all()
    assert 200 < counts.not_shortlisted.sum() < 300


def test_only_its_own_size_refuses_an_order(open_market):
    market = open_market(max_order_cells=9 * 1524)
    WORLD.stock(market)
    flood(market, 30)
    buyer = market.buyer("depot", funds=1000)
    assert WORLD.buy(buyer).gain > BEYOND_ONE_STREAM
    with pytest.raises(LimitError, match=r"fits 1,371 rows at most.*shorter history"):
        WORLD.buy(buyer, features=WORLD.streams[["idle", "weak"]])


def test_the_shortlist_reads_neither_the_bid_nor_the_rows_of_the_gain(market, small_limits):
    seller = flood(market, 40)
    seller.upload(WORLD.streams)
    buyer = market.buyer("depot", funds=1000)
    first = listed(seller, lambda: WORLD.buy(buyer))
    assert {"strong", "weak"} < first
    assert len(first) < 8
    labels = WORLD.labels.copy()
    labels[900:] = 50 + 5 * WORLD.streams.idle[900:1500]
    assert listed(seller, lambda: buyer.buy(labels, WORLD.times, 3)) == first


def test_a_replica_follows_uploads_corrections_and_withdrawals(
    open_market, database_url, small_limits
):
    market = open_market(database_url=database_url)
    flood(market, 25)
    seller = market.seller("shop")
    buyer = open_market(database_url=database_url).buyer("depot", funds=1000)
    assert "no gain that can be told from chance" in WORLD.buy(buyer).note
    seller.upload(WORLD.streams.idle.rename("door"))
    assert WORLD.buy(buyer).gain == 0
    seller.withdraw_stream("door")
    WORLD.buy(buyer)
    # A new stream's first upload can be replaced until an order meets it.
    seller.upload(WORLD.streams.idle.rename("door"))
    with pytest.warns(UserWarning, match="replaced most"):
        seller.upload(WORLD.streams.strong.rename("door"))
    assert "door" in listed(seller, lambda: WORLD.buy(buyer))
    assert seller.participation().sum(axis=1).item() == 2
    seller.upload(WORLD.streams.weak)
    assert WORLD.buy(buyer).gain > 0.1
    market.operator.suspend_account("shop")
    assert WORLD.buy(buyer).gain == 0


def test_a_summary_is_of_the_blurred_values_and_follows_a_feed(market, small_limits):
    seller = market.seller("shop")
    values = WORLD.streams.strong
    seller.upload(WORLD.streams[:1000])
    expected = summary_of_what_orders_read(market, "strong", 0.5).encode()
    assert stored_summary(market, "strong").encode() == expected
    assert summary_of_what_orders_read(market, "strong", 0).encode() != expected

    for start in range(1000, 1200, 4):
        seller.upload(values[start : start + 4])
    hourly = next(iter(stored_summary(market, "strong").bits.values()))
    assert values.index[1199].value // 3600e9 - hourly.last_slot < 64

    seller.set_terms(blur=2)

    def is_followed(name):
        expected = summary_of_what_orders_read(market, name, 2)
        return stored_summary(market, name).encode() == expected.encode()

    wait_until(lambda: all(map(is_followed, WORLD.streams)))


def test_a_start_summarises_what_an_older_version_stored(open_market, tmp_path, small_limits):
    with open_market(tmp_path) as market:
        flood(market, 25)
        WORLD.stock(market)
        gain = WORLD.buy(market.buyer("depot", funds=1000)).gain
        with market._server.market.database.write() as connection:
            connection.execute(summary_table.delete())
    assert WORLD.buy(open_market(tmp_path).buyer("depot")).gain == gain > BEYOND_ONE_STREAM


@pytest.mark.parametrize("terms", [{}, {"min_payment": 500}, {"never": "depot"}, "stopped"])
def test_copies_crowd_out_nothing_whatever_their_terms(market, small_limits, terms):
    buyer = market.buyer("depot", funds=1000)
    seller = market.seller("copier")
    rng = np.random.default_rng(0)
    sources = ["strong"] if terms == {} else ["strong", "weak"]
    copies = pd.concat([WORLD.streams[sources]] * 30, axis=1, ignore_index=True)
    copies += rng.normal(0, 0.2, copies.shape)
    seller.upload(copies[:1000] if terms == "stopped" else copies, progress=False)
    if terms and terms != "stopped":
        seller.set_terms(**terms)
    shop = market.seller("shop")
    shop.upload(WORLD.streams[["strong", "weak"]] + rng.normal(0, 0.3, (1524, 2)))
    purchase = WORLD.buy(buyer)
    market.operator.settle()
    # The shop's own noise and the blur leave 4.5 of a variance of 14, and 7.4 without `weak`.
    assert purchase.gain > 0.35
    assert shop.participation().entered["weak"] == 1
    assert (seller.participation().sum(axis=1) == 1).all()


def test_a_buyer_with_very_many_streams_of_its_own_gets_the_useful_ones_free(market, small_limits):
    flood(market, 25, "depot").upload(WORLD.streams.strong)
    market.seller("shop").upload(WORLD.streams[["strong", "weak"]])
    purchase = WORLD.buy(market.buyer("depot", funds=1000))
    market.operator.settle()
    assert rmse(purchase.baseline, WORLD.truth[WORLD.times]) < 3
    assert market.seller("shop").participation().entered.to_dict() == {"strong": 0, "weak": 1}


def test_each_class_finds_its_streams(market, small_limits):
    seller = flood(market, 25)
    seller.upload(WORLD.streams)
    before = WORLD.streams.shift(fill_value=0)[:1500] + np.random.default_rng(1).normal(
        size=(1500, 3)
    )
    classes = np.select([before.strong > 0.6, before.weak > 0], ["busy", "calm"], "shut")
    buyer = market.buyer("depot", funds=1000)
    labels = pd.Series(classes, before.index)
    assert {"strong", "weak"} <= listed(seller, lambda: buyer.buy(labels, WORLD.times, 100))


def test_a_subscription_keeps_its_shortlist_between_fits(market, small_limits, monkeypatch):
    flood(market, 25)
    WORLD.stock(market)
    searches = []
    search = shortlisting.StreamIndex.shortlist
    monkeypatch.setattr(
        shortlisting.StreamIndex, "shortlist", lambda *given: searches.append(1) or search(*given)
    )
    with market.buyer("depot", funds=1000).subscribe(WORLD.labels, horizon=1, bid=100) as forecasts:
        gains = [next(forecasts).gain]
        for row in range(1500, 1503):
            forecasts.send(WORLD.truth[row : row + 1])
            gains.append(next(forecasts).gain)
    assert min(gains) > BEYOND_ONE_STREAM
    assert len(searches) == 1


def test_a_long_fine_stream_is_found_from_a_sample_of_its_values(
    open_market, database_url, small_limits
):
    market = open_market(database_url=database_url, default_blur=0.1)
    flood(market, 12)
    rng = np.random.default_rng(0)
    minutes = WORLD.streams.strong.resample("min").bfill()
    seller = market.seller("meter")
    seller.upload((minutes + rng.normal(0, 0.1, len(minutes))).rename("fine"))
    assert WORLD.buy(market.buyer("depot", funds=1000)).gain > 0.3


def test_a_buyer_never_pays_for_what_it_owns_however_much_it_blurs_it(market, small_limits):
    flood(market, 25).upload(WORLD.streams)
    own = market.seller("depot")
    own.set_terms(blur=30)
    own.upload(WORLD.streams)
    assert WORLD.buy(market.buyer("depot", funds=1000)).payment == 0


def test_matches_that_refuse_the_buyer_take_no_place_from_the_next_best(market, small_limits):
    seller = flood(market, 25)
    buyer = market.buyer("depot", funds=1000)
    before = listed(seller, lambda: WORLD.buy(buyer))
    copier = market.seller("copier")
    copier.set_terms(never="depot")
    copier.upload(pd.concat([WORLD.streams.strong] * 20, axis=1, ignore_index=True))
    assert listed(seller, lambda: WORLD.buy(buyer)) == before != set()


def test_a_repeated_upload_indexes_what_the_first_try_did_not(market, small_limits, monkeypatch):
    failures = [UnavailableError("The server is stopping.")]
    reindex = indexing.Reindexer.reindex

    def fail_once(self, some):
        if failures:
            raise failures.pop()
        reindex(self, some)

    monkeypatch.setattr(indexing.Reindexer, "reindex", fail_once)
    useless = decoys(WORLD.streams.index, 25, np.random.default_rng(0))
    market.seller("shop").upload(useless.join(WORLD.streams))
    assert not failures
    assert WORLD.buy(market.buyer("depot", funds=1000)).gain > BEYOND_ONE_STREAM


@pytest.mark.by_hand
def test_a_history_too_short_for_the_index_still_gets_streams_to_try(market, small_limits):
    rng = np.random.default_rng(0)
    minutes = pd.date_range(WORLD.streams.index[0], periods=3010, freq="min")
    hourly = WORLD.streams.strong[:51]
    truth = 5 * hourly.reindex(minutes, method="ffill") + rng.normal(size=len(minutes))
    market.seller("shop").upload(hourly)
    flood(market, 12)
    purchase = market.buyer("depot", funds=100).buy(truth[:-100], minutes[-100:], bid=100)
    assert rmse(purchase.predictions, truth[-100:]) < 1.3
