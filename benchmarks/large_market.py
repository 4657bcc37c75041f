"""An order among many decoys, beside the same order on the real streams alone.

Each of Auckland's 21 counters buys its own forecast from the other 20. The two markets start as one
store, so the real streams have the same blur in both.
"""

import itertools
import json
import shutil
import statistics
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from decimal import Decimal
from pathlib import Path

import numpy as np

from gainmarket import Buyer, Operator, Purchase, Seller
from support.data import decoys
from support.processes import Process

from .markets import auckland_data
from .measure import Memory, Row, show, side_by_side, timed

_DECOYS_AN_ACCOUNT = 2000
_STARTS = 5
# The market's size: the most of the lone market's time, and the least of its gain.
_TARGETS = {10_000: (3, 0.97), 100_000: (10, 0.95)}


def among_decoys(count: int, kept: Path | None) -> Iterator[Row]:
    """With `kept`, the stores stay in that folder, and a later run need not upload them again."""
    with ExitStack() as stack:
        folder = (kept or Path(stack.enter_context(tempfile.TemporaryDirectory()))) / str(count)
        if not (folder / "keys.json").exists():
            _build(folder, count)
        keys = json.loads((folder / "keys.json").read_text())
        alone, large = (_Market(stack, folder / name, keys) for name in ("alone", "large"))
        yield from _compare(alone, large, count)
        if count == min(_TARGETS):
            yield _first_order(large)


def _compare(alone: "_Market", large: "_Market", count: int) -> Iterator[Row]:
    most_time, least_gain = _TARGETS[count]
    memory = Memory(large.server.process.pid)
    names = auckland_data().table.columns
    earned_before = large.earned_by_real_streams()
    purchases = [[market.buy(name) for name in names] for market in (large, alone)]
    paid = sum(purchase.payment for purchase in purchases[0])
    to_decoys = float(1 - (large.earned_by_real_streams() - earned_before) / paid)
    ours, theirs = side_by_side(len(names), large.time_next_order, alone.time_next_order)
    work = f"`buy` among {count:,} streams"
    beside = f"on the 20 real ones alone: {show(theirs)}"
    yield Row(work, show(ours), beside, ours / theirs, most_time, megabytes=memory.peak)
    gains, lone_gains = (np.array([each.gain for each in some]) for some in purchases)
    worst = min(gains[lone_gains > 0] / lone_gains[lone_gains > 0])
    measured = f"{gains.mean():.3f}; the worst buyer keeps {worst:.0%}"
    kept = gains.sum() / lone_gains.sum()
    yield Row("its gain", measured, f"{lone_gains.mean():.3f}", kept, least_gain, at_least=True)
    yield Row("the decoys' part of the pay", f"{to_decoys:.2%}", "1%", to_decoys / 0.01, 1)
    if count == max(_TARGETS):
        yield Row("its server's memory", "", "4 GB", memory.peak / 4000, 1, megabytes=memory.peak)


def _first_order(market: "_Market") -> Row:
    def first() -> float:
        starts.append(market.restart())
        return market.time_next_order()

    def warm() -> float:
        market.time_next_order()
        return market.time_next_order()

    starts: list[float] = []
    cold, usual = side_by_side(_STARTS, first, warm)
    measured = f"{show(cold)}, after a start of {show(statistics.median(starts))}"
    return Row("the first order after a start", measured, f"warm: {show(usual)}", cold / usual, 5)


class _Market:
    def __init__(self, stack: ExitStack, folder: Path, keys: dict[str, str]) -> None:
        self._stack = stack
        self._keys = keys
        self._turns = itertools.cycle(auckland_data().table.columns)
        self.server = stack.enter_context(_serve(folder))
        self._connect()

    def buy(self, name: str) -> Purchase:
        table = auckland_data().table
        return self._buyers[name].buy(table[name].iloc[:-24], table.index[-1:], 100)

    def time_next_order(self) -> float:
        name = next(self._turns)
        seconds = timed(lambda: self.buy(name))
        self._operator.settle()
        return seconds

    def earned_by_real_streams(self) -> Decimal:
        self._operator.settle()
        return self._seller.balance()

    def restart(self) -> float:
        self.server.stop()
        seconds = timed(self.server.start)
        self._connect()
        return seconds

    def _connect(self) -> None:
        def client(kind: type, name: str):
            opened = self._stack.enter_context(kind(self.server.address, self._keys[name]))
            # So that no order's time includes making its connection.
            opened.status() if kind is Operator else opened.balance()
            return opened

        self._operator = client(Operator, "operator")
        self._seller = client(Seller, "real")
        self._buyers = {name: client(Buyer, name) for name in auckland_data().table.columns}


def _serve(folder: Path) -> Process:
    return Process("serve", port=0, data_dir=folder, price=100, max_calls_per_minute=10**7)


def _build(folder: Path, count: int) -> None:
    table = auckland_data().table
    shutil.rmtree(folder, ignore_errors=True)
    with _serve(folder / "alone") as server:
        keys = {"operator": server.operator_key}
        with Operator(server.address, server.operator_key) as operator:
            for name in table.columns:
                keys[name] = _new_key(operator, name, "buyer")
                operator.deposit(name, 10**6)
            keys["real"] = _new_key(operator, "real", "seller")
        with Seller(server.address, keys["real"]) as seller:
            seller.upload(table.iloc[:-1], progress=False)
            for name in table.columns:
                seller.set_terms(name, never=[name])
        server.stop()
    shutil.copytree(folder / "alone", folder / "large")
    rng = np.random.default_rng(0)
    with _serve(folder / "large") as server, Operator(server.address, keys["operator"]) as operator:
        for listed in range(len(table.columns), count, _DECOYS_AN_ACCOUNT):
            some = decoys(table.index[:-1], min(_DECOYS_AN_ACCOUNT, count - listed), rng)
            with Seller(server.address, _new_key(operator, f"decoys-{listed}", "seller")) as seller:
                seller.upload(some, progress=False)
        server.stop()
    (folder / "keys.json").write_text(json.dumps(keys))


def _new_key(operator: Operator, name: str, role: str) -> str:
    operator.open_account(name)
    return operator.create_key(name, role).api_key
