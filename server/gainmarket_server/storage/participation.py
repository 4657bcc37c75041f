"""How many orders each stream has entered, and how many it has sat out for each cause."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

import sqlalchemy as sa
from sqlalchemy import Connection

from .paging import Cursor, Page, fetch_page
from .schema import participation, streams

# Far below the most parameters that either database takes in one statement.
_IDS_A_STATEMENT = 5000


class Outcome(StrEnum):
    """What became of one stream in one order. Each is a column."""

    ENTERED = "entered"
    STALE = "stale"
    SHORT_OVERLAP = "short_overlap"
    COPY = "copy"
    TERMS = "terms"
    SUSPECT = "suspect"
    NO_GAIN = "no_gain"


@dataclass(frozen=True)
class Participation:
    """One stream's orders, by outcome."""

    stream: str
    orders: Mapping[Outcome, int]


_COUNTS = [participation.c[outcome] for outcome in Outcome]
_CHANGE = {
    outcome: participation.update()
    .where(participation.c.stream_id.in_(sa.bindparam("ids", expanding=True)))
    .values({outcome.value: participation.c[outcome] + sa.bindparam("by")})
    for outcome in Outcome
}


def count(connection: Connection, outcomes: Mapping[int, Outcome], by: int = 1) -> None:
    """`outcomes` is by stream id. The transaction must hold the money lock."""
    streams_of = defaultdict(list)
    for stream_id, outcome in outcomes.items():
        streams_of[outcome].append(stream_id)
    for outcome, ids in streams_of.items():
        for start in range(0, len(ids), _IDS_A_STATEMENT):
            some = ids[start : start + _IDS_A_STATEMENT]
            connection.execute(_CHANGE[outcome], {"ids": some, "by": by})


def has_met_an_order(connection: Connection, stream_id: int) -> bool:
    query = sa.select(*_COUNTS).where(participation.c.stream_id == stream_id)
    return any(connection.execute(query).first() or ())


def page(connection: Connection, account_id: int, cursor: Cursor) -> Page[Participation]:
    query = sa.select(streams.c.name, *_COUNTS).join_from(streams, participation)

    def item(name: str, *counts: int) -> Participation:
        return Participation(name, dict(zip(Outcome, counts, strict=True)))

    mine = query.where(streams.c.account_id == account_id)
    return fetch_page(connection, mine, streams.c.id, cursor, item)
