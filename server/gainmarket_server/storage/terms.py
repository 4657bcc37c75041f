"""The terms that sellers have set, for a stream or as an account's defaults."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from .schema import account_terms, stream_terms, streams
from .upsert import upsert

SetTerms = dict[str, Any]
"""Only the terms that were set, by name."""


def of_accounts(connection: Connection, account_id: int | None = None) -> dict[int, SetTerms]:
    """By account id: those of one account, or of all."""
    query = account_terms.select()
    if account_id is not None:
        query = query.where(account_terms.c.account_id == account_id)
    return {row.account_id: row.terms for row in connection.execute(query)}


def of_streams(connection: Connection, ids: range | None = None) -> dict[int, SetTerms]:
    """By stream id: those of a range of streams, or of all that have values."""
    query = sa.select(stream_terms)
    if ids is None:
        query = query.join_from(stream_terms, streams).where(streams.c.size > 0)
    else:
        query = query.where(stream_terms.c.stream_id.between(ids.start, ids.stop - 1))
    return {row.stream_id: row.terms for row in connection.execute(query)}


def save_for_account(connection: Connection, account_id: int, terms: SetTerms) -> None:
    upsert(connection, account_terms, {"account_id": account_id, "terms": terms})


def save_for_stream(connection: Connection, stream_id: int, terms: SetTerms) -> None:
    upsert(connection, stream_terms, {"stream_id": stream_id, "terms": terms})
