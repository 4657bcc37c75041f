"""The terms that sellers have set, for a stream or as an account's defaults."""

from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from .bulk import in_parts
from .schema import account_terms, stream_terms
from .upsert import upsert

SetTerms = dict[str, Any]
"""Only the terms that were set, by name."""

_OF_ACCOUNTS = account_terms.select().where(account_terms.c.account_id.in_(sa.bindparam("ids")))
_OF_STREAMS = stream_terms.select().where(stream_terms.c.stream_id.in_(sa.bindparam("ids")))


def of_accounts(connection: Connection, ids: Iterable[int]) -> dict[int, SetTerms]:
    """By account id, for those of the accounts that have set any."""
    return _by_id(connection, _OF_ACCOUNTS, ids)


def of_streams(connection: Connection, ids: Iterable[int]) -> dict[int, SetTerms]:
    """The same by stream id."""
    return _by_id(connection, _OF_STREAMS, ids)


def save_for_account(connection: Connection, account_id: int, terms: SetTerms) -> None:
    upsert(connection, account_terms, {"account_id": account_id, "terms": terms})


def save_for_stream(connection: Connection, stream_id: int, terms: SetTerms) -> None:
    upsert(connection, stream_terms, {"stream_id": stream_id, "terms": terms})


def _by_id(connection: Connection, query: sa.Executable, ids: Iterable[int]) -> dict[int, SetTerms]:
    found = (connection.execute(query, {"ids": some}) for some in in_parts(ids))
    return {key: terms for rows in found for key, terms in rows}
