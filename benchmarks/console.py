"""The console's first pages, for an account with 10,000 streams or 100,000 orders."""

import statistics
import tempfile
import time
from collections.abc import Iterator
from functools import partial

from support.crowd import crowd
from support.processes import Process
from support.visitor import Visitor

from .markets import auckland_data, served
from .measure import Memory, Row, show, timed

_ROUNDS = 5


def pages() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        url = f"sqlite:///{folder}/market.db"
        with served(auckland_data(), database_url=url) as market:
            market.time_buy()
            crowd(url, stream_count=10_000, order_count=100_000, name_count=2000)
            for client in (market.seller, market.buyer, market.operator):
                with Process("console", address=client.address, api_key=client.api_key) as console:
                    yield _first_page(type(client).__name__.lower(), console)


def _first_page(role: str, console: Process) -> Row:
    memory = Memory(console.process.pid)
    visitor = Visitor(console.address)
    start = time.perf_counter()
    first = timed(visitor.enter)
    while "being read" in visitor.get("/").text:
        time.sleep(1)
    whole = time.perf_counter() - start
    later = statistics.median(timed(partial(visitor.get, "/")) for _ in range(_ROUNDS))
    beside = f"first visit: {show(first)}; whole history read: {show(whole)}"
    return Row(f"The {role}'s console", show(later), beside, megabytes=memory.peak)
