"""The markets that are measured, each in a server process of its own."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from gainmarket import Buyer, Operator, Purchase, Seller
from gainmarket_server.mechanism import Stream, Task
from gainmarket_server.simulation.auckland import load_auckland
from support.processes import Process, open_client

from .measure import Memory, timed

# In hours: the latest values, and those a day and a week back. The default forecaster also makes
# five columns of each stream, so the peers fit a matrix of about the same size.
_STREAM_LAGS = (1, 2, 3, 25, 169)
_LABEL_LAGS = (24, 25, 26, 48, 168)


@dataclass(frozen=True)
class Data:
    """The first column buys its last row, with labels a day old, from streams an hour old."""

    table: pd.DataFrame

    def task(self) -> Task:
        """The order in the paper's form: one matrix, with a block of lags for each stream."""
        table = self.table.ffill().bfill()
        labelled = np.arange(max(_STREAM_LAGS + _LABEL_LAGS), len(table) - min(_LABEL_LAGS))
        rows = np.append(labelled, len(table) - 1)
        labels, *columns = table.to_numpy(np.float64).T
        lags = rows - np.array(_STREAM_LAGS)[:, None]
        streams = [
            replace(Stream.from_column(key, column), lags=lags)
            for key, column in enumerate(columns)
        ]
        times = table.index[rows]
        hours = times.hour.to_numpy() == np.arange(1, 24)[:, None]
        weekdays = times.day_of_week.to_numpy() == np.arange(1, 7)[:, None]
        calendar = np.vstack([hours, weekdays]).astype(np.float64)
        history = labels[rows - np.array(_LABEL_LAGS)[:, None]]
        return Task(labels[labelled], len(rows), streams, calendar, history)

    def design_matrix(self) -> tuple[np.ndarray, np.ndarray]:
        """That task's columns on the labelled rows, and the labels."""
        task = self.task()
        columns = [task.calendar, task.history, *(s.values[s.lags] for s in task.streams)]
        return np.vstack(columns).T[: len(task.labels)], task.labels


@cache
def auckland_data() -> Data:
    counts = load_auckland().loc["2024":"2024"]
    return Data(counts[["183 K Road", *counts.columns.drop("183 K Road")]])


def synthetic_data(streams: int, rows: int) -> Data:
    """Each series mixes a daily rhythm, 20 slow factors and its own noise: all are of some use."""
    rng = np.random.default_rng(0)
    factors = lfilter([0.6], [1, -0.8], rng.normal(size=(20, rows)))
    values = rng.normal(size=(streams + 1, 20)) / 4 @ factors
    values += rng.normal(size=values.shape) + np.sin(np.arange(rows) * np.pi / 12)
    return Data(pd.DataFrame(values.T, pd.date_range("2000", periods=rows, freq="h")))


class Served:
    def __init__(self, stack: ExitStack, data: Data | None, settings: dict[str, Any]) -> None:
        self._stack, self.data = stack, data
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        settings = {"price": 100, "max_calls_per_minute": 10**7, **settings}
        self.server = stack.enter_context(Process("serve", port=0, data_dir=folder, **settings))
        self.operator = stack.enter_context(Operator(self.server.address, self.server.operator_key))
        self.seller, self.buyer = self.client(Seller, "seller"), self.new_buyer("buyer")
        if data is not None:
            self.seller.upload(data.table.iloc[:-1, 1:], progress=False)

    def client(self, kind: Any, name: str) -> Any:
        return self._stack.enter_context(
            open_client(kind, self.server.address, self.operator, name)
        )

    def new_buyer(self, name: str) -> Buyer:
        buyer = self.client(Buyer, name)
        self.operator.deposit(name, 10**8)
        return buyer

    def buy(self, buyer: Buyer | None = None, **options: Any) -> Purchase:
        table = self.data.table
        purchase = (buyer or self.buyer).buy(table.iloc[:-24, 0], table.index[-1:], 100, **options)
        if not purchase.payment:
            raise RuntimeError("nothing was sold, so this would time too little")
        return purchase

    def time_buy(self) -> float:
        seconds = timed(self.buy)
        self.operator.settle()
        return seconds

    def memory(self) -> Memory:
        return Memory(self.server.process.pid)


@contextmanager
def served(data: Data | None = None, **settings: Any) -> Iterator[Served]:
    with ExitStack() as stack:
        market = Served(stack, data, settings)
        yield market
        market.server.stop()
