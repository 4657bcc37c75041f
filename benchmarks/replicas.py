"""One server on PostgreSQL beside two, and how long each order holds the one money lock."""

import http.client
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from itertools import cycle
from typing import Any

import pandas as pd
from prometheus_client.parser import text_string_to_metric_families

from gainmarket import Buyer, Operator, Seller
from support.postgres import Postgres
from support.processes import Process, free_port, open_client, wait_until

from .feeds import FEEDS, PlainFeed, Source, rows_a_second
from .markets import auckland_data
from .measure import Row, show, side_by_side

_CLIENTS = 8
_SECONDS = 3
_ORDERS = 20
_BID = 1000


class Replica:
    """A server that learns its price, as by default."""

    def __init__(self, stack: ExitStack, url: str, **settings: Any) -> None:
        self._port = free_port()
        settings |= {"database_url": url, "metrics_port": self._port}
        settings["data_dir"] = stack.enter_context(tempfile.TemporaryDirectory())
        self.server = stack.enter_context(Process("serve", port=0, **settings))
        stack.callback(self.server.stop)
        self.address = self.server.address

    def lock_seconds(self) -> float:
        """How long it has held the money lock, by its own metric."""
        with closing(http.client.HTTPConnection("127.0.0.1", self._port, timeout=30)) as connection:
            connection.request("GET", "/metrics")
            text = connection.getresponse().read().decode()
        families = {family.name: family for family in text_string_to_metric_families(text)}
        return families["gainmarket_money_lock_seconds"].samples[0].value


class Replicas:
    """Two that do not divide, with Auckland's streams on sale."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self.url = stack.enter_context(Postgres()).new_database()
        self.both = [Replica(stack, self.url, no_divide=None) for _ in range(2)]
        first = self.both[0]
        self.operator = stack.enter_context(Operator(first.address, first.server.operator_key))
        self.client(Seller, "seller").upload(auckland_data().table.iloc[:-1, 1:], progress=False)
        self.buyers = [self.client(Buyer, str(number)) for number in range(_CLIENTS)]
        for number in range(_CLIENTS):
            self.operator.deposit(str(number), 10**8)

    def client(self, kind: Any, name: str) -> Any:
        return self._stack.enter_context(
            open_client(kind, self.both[0].address, self.operator, name)
        )

    def lock_seconds(self) -> float:
        return sum(replica.lock_seconds() for replica in self.both)

    def rate(
        self, work: Callable[[Any], object], clients: Sequence[Any], count: int, busy: list[float]
    ) -> float:
        """Calls a second, with the clients spread over `count` replicas.

        It adds to `busy` the part of the time for which the money lock was held.
        """

        def repeat(client: Any, replica: Replica) -> int:
            calls = 0
            with type(client)(replica.address, client.api_key) as own:
                while time.perf_counter() < start + _SECONDS:
                    work(own)
                    calls += 1
            return calls

        held = self.lock_seconds()
        start = time.perf_counter()
        with ThreadPoolExecutor(len(clients)) as pool:
            calls = sum(pool.map(repeat, clients, cycle(self.both[:count])))
        seconds = time.perf_counter() - start
        busy.append((self.lock_seconds() - held) / seconds)
        return calls / seconds


def _buy(buyer: Buyer) -> None:
    table: pd.DataFrame = auckland_data().table
    if not buyer.buy(table.iloc[:-24, 0], table.index[-1:], _BID).payment:
        raise RuntimeError("nothing was sold, so this would time too little")


def _lock_for_an_order(market: Replicas) -> Row:
    """Orders go one at a time, and a third server then divides them, so that nothing contends."""
    _buy(market.buyers[0])
    before = market.lock_seconds()
    for _ in range(_ORDERS):
        _buy(market.buyers[0])
    placing = (market.lock_seconds() - before) / _ORDERS
    with ExitStack() as stack:
        divider = Replica(stack, market.url)
        wait_until(lambda: time.sleep(0.5) or not market.operator.status().pending, 120)
        dividing = divider.lock_seconds() / (_ORDERS + 1)
    most = 1 / (placing + dividing)
    measured = f"{show(placing)} to place it, and {show(dividing)} to pay the sellers"
    return Row("The money lock, for each order", measured, f"always held at {most:.0f} orders/s")


def _calls(market: Replicas, unit: str, work: Callable[[Any], object], clients: Any) -> Row:
    busy: tuple[list[float], ...] = ([], [])
    measures = (partial(market.rate, work, clients, count, busy[count - 1]) for count in (1, 2))
    one, two = side_by_side(3, *measures)
    held = [f"the lock held {pd.Series(parts[1:]).median():.0%} of the time" for parts in busy]
    rates = f"{two:.1f} {unit}/s, {held[1]}", f"one replica: {one:.1f} {unit}/s, {held[0]}"
    return Row(f"{unit.capitalize()} from {_CLIENTS} clients, on 2 replicas", *rates, two / one)


def _appends(market: Replicas) -> Row:
    sources = [Source(market.client(Seller, f"source {n}"), n) for n in range(FEEDS)]

    def rate(count: int) -> float:
        for source, replica in zip(sources, cycle(market.both[:count])):
            source.address = replica.address
        return rows_a_second(PlainFeed, sources)

    one, two = side_by_side(3, partial(rate, 1), partial(rate, 2))
    for source in sources:
        source.check()
    rates = f"{two:,.0f} rows/s", f"one replica: {one:,.0f} rows/s"
    return Row(f"{FEEDS} live feeds, on 2 replicas", *rates, two / one)


def on_postgres() -> Iterator[Row]:
    with ExitStack() as stack:
        market = Replicas(stack)
        yield _lock_for_an_order(market)
        yield _calls(market, "orders", _buy, market.buyers)
        operators = [market.operator] * _CLIENTS
        yield _calls(market, "deposits", lambda operator: operator.deposit("0", 1), operators)
        yield _appends(market)
        if not market.operator.audit().ok:
            raise RuntimeError("the books do not balance")
