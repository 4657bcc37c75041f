"""Uploads, beside a server that only writes bytes, and appends, beside a short stream."""

import itertools
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import grpc
import numpy as np
import pandas as pd

from gainmarket.shared import wire
from gainmarket.shared.tables import CheckedTable
from gainmarket.v1.seller_pb2 import UploadRequest
from support.wire import channel_to

from .bare import bare_server
from .markets import served
from .measure import Memory, Row, show, side_by_side, timed

_START = pd.Timestamp("2000")
_WIDE = 2000


def _table(rows: int, columns: int) -> pd.DataFrame:
    values = np.random.default_rng(0).normal(size=(columns, rows))
    return pd.DataFrame(
        values.T, pd.date_range(_START, periods=rows, freq="s", unit="us"), copy=False
    )


def _write(chunks: Iterator[bytes], context: Any) -> bytes:
    with tempfile.TemporaryFile() as file:
        file.writelines(chunks)
        file.flush()
        os.fsync(file.fileno())
    return b""


def _after_a_rest(measure: Callable[[], float]) -> float:
    """The market checkpoints after its reply, which must not slow the peer's turn."""
    time.sleep(1)
    return measure()


def bulk() -> Iterator[Row]:
    bare = bare_server("/Bare/Write", grpc.stream_unary_rpc_method_handler(_write), threads=1)
    with bare as address, channel_to(address) as channel, served() as market:
        write = channel.stream_unary("/Bare/Write", UploadRequest.SerializeToString)
        names = map(str, itertools.count())

        def upload(table: pd.DataFrame) -> float:
            return timed(
                partial(
                    market.client(type(market.seller), next(names)).upload, table, progress=False
                )
            )

        def chunks(checked: CheckedTable) -> Iterator[UploadRequest]:
            for times, columns in checked.chunks():
                wire.put_frame((request := UploadRequest()).chunk, times, columns)
                yield request

        def send(checked: CheckedTable) -> float:
            return timed(lambda: write(chunks(checked), timeout=60))

        upload(_table(10**6, 1))
        for columns in (1, 10):
            table = _table(10**7 // columns, columns)
            client, server = Memory(), market.memory()
            upload(table)
            growth = f"SDK +{client.growth:.0f} MB, server +{server.growth:.0f} MB"
            checked = CheckedTable.of(table, field="data")
            measures = partial(upload, table), partial(send, checked)
            durable, plain = side_by_side(7, *(partial(_after_a_rest, m) for m in measures))
            yield Row(
                f"Upload of 10 million values in {columns} stream(s)",
                f"{show(durable)}; {growth}",
                f"bare handler: {show(plain)}",
                plain / durable,
                1 / 3,
                at_least=True,
                megabytes=server.peak,
            )


def wide() -> Iterator[Row]:
    """Many new streams at once, and then one row for an account that has them all."""
    hours = pd.date_range(_START, periods=8760, freq="h")
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(_WIDE, len(hours))).T, hours)
    with served() as market:
        narrow = market.client(type(market.seller), "narrow")
        narrow.upload(table[0])
        seconds = timed(partial(market.seller.upload, table, progress=False))
        yield Row(f"Upload of {_WIDE:,} new streams × 8,760 rows", f"{show(seconds / _WIDE)} each")

        def appender(seller: Any) -> Callable[[], float]:
            moments = (hours[-1] + pd.Timedelta(hours=n) for n in itertools.count(1))
            return lambda: timed(partial(seller.upload, pd.Series(1.0, [next(moments)], name=0)))

        many, one = side_by_side(200, appender(market.seller), appender(narrow))
        beside = f"in an account of one: {show(one)}"
        yield Row("One row onto one of them", show(many), beside, many / one, 1.5)


def append() -> Iterator[Row]:
    with served() as market:

        def appender(name: str, rows: int) -> Any:
            market.seller.upload(_table(rows, 1)[0].rename(name), progress=False)
            moments = (_START + pd.Timedelta(seconds=n) for n in itertools.count(rows))
            return lambda: timed(
                partial(market.seller.upload, pd.Series(1.0, [next(moments)], name=name))
            )

        measures = appender("long", 10**7), appender("short", 1000)
        memory = market.memory()
        long, short = side_by_side(600, *measures)
        beside = f"to one of 1,000: {show(short)}"
        yield Row(
            "One row onto a stream of 10 million",
            show(long),
            beside,
            long / short,
            1.5,
            megabytes=memory.peak,
        )
