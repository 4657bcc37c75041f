"""A subscription's labels and features. A send adds blocks, and now and then they are merged."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.shared.series import Series

from .packing import decode, encode
from .schema import subscription_blocks as blocks
from .subscriptions import Subscription

LABELS = ""
"""The labels' name among the series. No feature can have it."""

# More blocks slow each forecast's read, and merging more often rewrites more.
_SENDS_A_MERGE = 32
# A send of more values is merged at once, so that a history never far outgrows its capacity.
_LARGE_SEND = 1000

_IS_ITS = blocks.c.subscription == sa.bindparam("number")
_READ = (
    sa.select(*blocks.c["name", "first_time", "last_time", "times", "data"])
    .where(_IS_ITS)
    .order_by(blocks.c.send)
)
_INSERT = blocks.insert()


def add(connection: Connection, subscription: Subscription, sent: Mapping[str, Series]) -> None:
    """Store the subscription's latest send. Values beyond its capacities go at a merge."""
    _insert(connection, subscription, sent)
    is_large = sum(map(len, sent.values())) > _LARGE_SEND
    if subscription.sends and (is_large or subscription.sends % _SENDS_A_MERGE == 0):
        merged = {
            name: _latest(series, subscription.capacities[name])
            for name, series in read(connection, subscription).items()
        }
        delete(connection, subscription)
        _insert(connection, subscription, merged)


def read(connection: Connection, subscription: Subscription) -> dict[str, Series]:
    by_name = defaultdict(list)
    for name, *block in connection.execute(_READ, {"number": subscription.id}).all():
        by_name[name].append(block)
    return {name: _corrected(decode(some)) for name, some in by_name.items()}


def delete(connection: Connection, subscription: Subscription) -> None:
    connection.execute(blocks.delete().where(_IS_ITS), {"number": subscription.id})


def _insert(connection: Connection, subscription: Subscription, sent: Mapping[str, Series]) -> None:
    key = {"subscription": subscription.id, "send": subscription.sends}
    rows = [{**key, "name": name, **encode(s)._asdict()} for name, s in sent.items() if len(s)]
    if rows:
        connection.execute(_INSERT, rows)


def _corrected(sent: Series) -> Series:
    """In time order, with the value sent last for each time."""
    if (sent.times[1:] > sent.times[:-1]).all():
        return sent
    times, latest = np.unique(sent.times[::-1], return_index=True)
    return Series(times, sent.values[::-1][latest])


def _latest(series: Series, count: int) -> Series:
    return Series(series.times[-count:], series.values[-count:])
