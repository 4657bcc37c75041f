"""How many orders each stream has entered, and how many it has sat out for each cause.

An order on a shortlist cannot write a row for every stream that it passes over. So the market keeps
one count of such orders, which is added to the column `not_shortlisted` of each stream that has
values. The column makes up the difference: it falls by the orders that came before the stream did,
and by each one that gave the stream another outcome.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import StrEnum

import sqlalchemy as sa
from sqlalchemy import Connection

from .bulk import in_parts
from .paging import Cursor, Page, fetch_page
from .schema import market, participation, streams


class Outcome(StrEnum):
    """What became of one stream in one order. Each is a column."""

    ENTERED = "entered"
    STALE = "stale"
    SHORT_OVERLAP = "short_overlap"
    COPY = "copy"
    TERMS = "terms"
    SUSPECT = "suspect"
    NO_GAIN = "no_gain"
    NOT_SHORTLISTED = "not_shortlisted"


@dataclass(frozen=True)
class Participation:
    """One stream's orders, by outcome."""

    stream: str
    orders: Mapping[Outcome, int]


_COUNTS = [participation.c[outcome] for outcome in Outcome if outcome != Outcome.NOT_SHORTLISTED]
_SHORTLISTS = sa.select(market.c.shortlists)
_NOT_SHORTLISTED = participation.c.not_shortlisted + sa.case(
    (streams.c.size > 0, _SHORTLISTS.scalar_subquery()), else_=0
)
_COUNT_SHORTLIST = market.update().values(shortlists=market.c.shortlists + 1)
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
        _change(connection, outcome, ids, by)


def count_shortlist(connection: Connection, listed: Collection[int]) -> None:
    """Count an order as passing over every stream but these. It needs the money lock."""
    connection.execute(_COUNT_SHORTLIST)
    _change(connection, Outcome.NOT_SHORTLISTED, listed, -1)


def start_counting(connection: Connection, stream_ids: Collection[int]) -> None:
    """For streams that had no values, and now have."""
    if stream_ids and (shortlists := connection.scalar(_SHORTLISTS)):
        _change(connection, Outcome.NOT_SHORTLISTED, stream_ids, -shortlists)


def stop_counting(connection: Connection, stream_id: int) -> None:
    """For a stream that is withdrawn."""
    if shortlists := connection.scalar(_SHORTLISTS):
        _change(connection, Outcome.NOT_SHORTLISTED, [stream_id], shortlists)


def has_met_an_order(connection: Connection, stream_id: int) -> bool:
    query = sa.select(*_COUNTS).where(participation.c.stream_id == stream_id)
    return any(connection.execute(query).first() or ())


def page(connection: Connection, account_id: int, cursor: Cursor) -> Page[Participation]:
    query = sa.select(streams.c.name, *_COUNTS, _NOT_SHORTLISTED).join_from(streams, participation)

    def item(name: str, *counts: int) -> Participation:
        # An order in progress when a stream is withdrawn can take its count one too low.
        return Participation(name, {k: max(n, 0) for k, n in zip(Outcome, counts, strict=True)})

    mine = query.where(streams.c.account_id == account_id)
    return fetch_page(connection, mine, streams.c.id, cursor, item)


def _change(connection: Connection, outcome: Outcome, ids: Collection[int], by: int) -> None:
    for some in in_parts(ids):
        connection.execute(_CHANGE[outcome], {"ids": some, "by": by})
