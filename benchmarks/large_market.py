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
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from distributed import LocalCluster

from gainmarket import Buyer, Operator, Purchase, Seller
from support.data import decoys
from support.processes import Process

from .markets import auckland_data
from .measure import Memory, Row, show, side_by_side, timed

_DECOYS_AN_ACCOUNT = 2000
_COPIES = 2500
_STARTS = 5
# The market's size: the most of the lone market's time, and the least of its gain.
_TARGETS = {10_000: (3, 0.97), 100_000: (10, 0.95)}


def among_decoys(count: int, kept: Path | None) -> Iterator[Row]:
    with ExitStack() as stack:
        folder, keys = _stores(stack, count, kept)
        alone, large = (_Market(stack, folder / name, keys) for name in ("alone", "large"))
        yield from _compare(alone, large, count)
        if count == min(_TARGETS):
            yield _first_order(large)


def among_copies() -> Iterator[Row]:
    """One account floods the market with noisy copies of the stream that helps one buyer most."""
    table = auckland_data().table
    name = table.columns[0]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        _build(folder, 0)
        keys = json.loads((folder / "keys.json").read_text())
        alone, large = (_Market(stack, folder / each, keys) for each in ("alone", "large"))
        lone_gain = alone.buy(name).gain
        alone.operator.settle()
        best = table[alone.seller.earnings().earned.idxmax()].iloc[:-1]
        rng = np.random.default_rng(0)
        sizes = best.diff().std() * rng.uniform(0, 1, _COPIES)
        copies = best.to_numpy()[:, None] + sizes * rng.normal(size=(len(best), _COPIES))
        with Seller(large.server.address, _new_key(large.operator, "copier", "seller")) as copier:
            copier.upload(pd.DataFrame(copies, best.index), progress=False)
        purchase = large.buy(name)
        kept = large.earned_by_real_streams() / purchase.payment
        listed = (large.seller.participation().not_shortlisted.drop(name) == 0).sum()
        ours, theirs = side_by_side(5, *(partial(m.time_order, name) for m in (large, alone)))
        beside = f"on the 20 real ones alone: {show(theirs)}"
        yield Row(f"`buy` among {_COPIES:,} noisy copies of one", show(ours), beside, ours / theirs)
        measured = f"{purchase.gain:.3f}; {listed} real streams listed, with {kept:.0%} of the pay"
        yield Row("its gain", measured, f"{lone_gain:.3f}", purchase.gain / lone_gain)


def on_dask(kept: Path | None) -> Iterator[Row]:
    with ExitStack() as stack:
        folder, keys = _stores(stack, min(_TARGETS), kept)
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        cluster = stack.enter_context(LocalCluster(n_workers=2, threads_per_worker=1, **loopback))
        local = _Market(stack, folder / "large", keys)
        spread = _Market(stack, folder / "large", keys, dask_scheduler=cluster.scheduler_address)
        names = auckland_data().table.columns
        same = sum(spread.buy(n).predictions.equals(local.buy(n).predictions) for n in names)
        ours, theirs = side_by_side(len(names), spread.time_next_order, local.time_next_order)
        measured = f"{show(ours)}; {same} of {len(names)} forecasts are the same"
        work = f"`buy` among {min(_TARGETS):,} streams, on two Dask workers"
        yield Row(work, measured, f"without Dask: {show(theirs)}", ours / theirs)


def _stores(stack: ExitStack, count: int, kept: Path | None) -> tuple[Path, dict[str, str]]:
    """With `kept`, they stay in that folder, and a later run need not upload them again."""
    folder = (kept or Path(stack.enter_context(tempfile.TemporaryDirectory()))) / str(count)
    if not (folder / "keys.json").exists():
        _build(folder, count)
    return folder, json.loads((folder / "keys.json").read_text())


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
    def __init__(self, stack: ExitStack, folder: Path, keys: dict[str, str], **settings) -> None:
        self._stack = stack
        self._keys = keys
        self._turns = itertools.cycle(auckland_data().table.columns)
        self.server = stack.enter_context(_serve(folder, **settings))
        self._connect()

    def buy(self, name: str) -> Purchase:
        table = auckland_data().table
        return self._buyers[name].buy(table[name].iloc[:-24], table.index[-1:], 100)

    def time_next_order(self) -> float:
        return self.time_order(next(self._turns))

    def time_order(self, name: str) -> float:
        seconds = timed(lambda: self.buy(name))
        self.operator.settle()
        return seconds

    def earned_by_real_streams(self) -> Decimal:
        self.operator.settle()
        return self.seller.balance()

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

        self.operator = client(Operator, "operator")
        self.seller = client(Seller, "real")
        self._buyers = {name: client(Buyer, name) for name in auckland_data().table.columns}


def _serve(folder: Path, **settings) -> Process:
    usual = {"port": 0, "price": 100, "max_calls_per_minute": 10**7}
    return Process("serve", data_dir=folder, **usual, **settings)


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
