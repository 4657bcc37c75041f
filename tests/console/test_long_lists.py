"""A page fetches only what is new, and shows a long list a part at a time."""

import threading

import pandas as pd
import pytest

from gainmarket import Buyer, UnavailableError
from gainmarket_server.console import cache
from gainmarket_server.console.cache import Cached, History
from support.crowd import crowd
from support.processes import wait_until


def test_long_lists_are_paged_searched_and_fetched_once(open_market, world, visit, tmp_path):
    url = f"sqlite:///{tmp_path / 'crowd.db'}"
    market = open_market(database_url=url)
    seller = market.seller("shop")
    # The crowd's streams have no values by which to measure a blur.
    seller.set_terms(blur=0)
    seller.upload(world.streams.strong)
    buyer = market.buyer("depot", funds=1000)
    world.buy(buyer)
    market.operator.settle()
    crowd(url, stream_count=300, order_count=600, name_count=200)
    fetched = []

    class Counting(Buyer):
        def orders(self, name=None, *, latest=None):
            fetched.append(len(rows := super().orders(name, latest=latest)))
            return rows

    with Counting(buyer.address, buyer.api_key) as counting:
        visitor = visit(counting)
        wait_until(lambda: "on 601 orders" in visitor.get("/").text)
        fetched.clear()
        newest = world.buy(buyer, name="newest")
        orders = buyer.orders()
        home = visitor.get("/")
        assert f"Spent {sum(orders.payment):,.2f} on 602 orders" in home.text
        assert "1 to 25 of 202" in home.text
        assert len(home.body) < 30_000
        assert newest.order_id in visitor.get("/orders").text
        assert orders.index[0] in visitor.get("/orders?page=99").text
        assert "26 to 33 of 33" in visitor.get("/orders?search=STORE+19&page=2&sort=?").text
        assert "Nothing matches" in visitor.get("/orders?search=.*").text
        assert max(fetched) == 100
        assert "from 3 orders" in visitor.get("/forecast?name=store+7").text
        assert visitor.get("/forecasts.csv?search=store+19").body.count("\n") == 1 + 11 * 24

    text = visit(seller).get("/?search=stream+29&sort=name").text
    assert text.count("stream 29") == 11
    assert text.index("stream 29 ") < text.index("stream 290")


def test_a_history_catches_up_however_far_behind_it_is(monkeypatch):
    monkeypatch.setattr(cache, "_MOST_ROWS", 3000)
    monkeypatch.setattr(cache, "_PATIENCE", 0)
    market = pd.DataFrame({"order": range(9000)}) // 2
    market["stream"] = ["a", "b"] * 4500
    size = 0
    history = History(lambda count: market[:size].tail(count), ["order", "stream"], 1000)
    for size in (0, 99, 100, 100, 101, 251, 2000, 2001, 8000, 8003):
        assert history.whole().to_numpy().tolist() == market[:size].tail(3000).to_numpy().tolist()
        assert history.read().is_cut == (size >= 3000)


def test_a_slow_read_is_made_behind_the_page_but_not_after_a_change(monkeypatch):
    monkeypatch.setattr(cache, "_QUICK_SECONDS", -1)
    monkeypatch.setattr(cache, "_REST", 0)
    market = {"balance": 1}
    reading = threading.Semaphore(0)
    answering = threading.Semaphore(0)

    def read():
        balance = market["balance"]
        reading.release()
        answering.acquire(timeout=30)
        if balance is None:
            raise UnavailableError("Gone.")
        return balance

    cached = Cached(read)
    assert cached.get_within(0) is None
    answering.release()
    assert cached.get() == 1
    assert cached.get() == 1
    assert reading.acquire(timeout=30)
    assert reading.acquire(timeout=30)
    market["balance"] = 2
    cached.forget()
    answering.release(10**4)
    assert cached.get() == 2

    market["balance"] = None
    with pytest.raises(UnavailableError):
        wait_until(lambda: cached.get() != 2)
    market["balance"] = 3
    assert cached.get() == 3
