"""The terms that sellers have set, for a stream or as an account's defaults."""

import json
from collections.abc import Iterable
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from . import bulk
from .schema import account_terms, stream_terms

SetTerms = dict[str, Any]
"""Only the terms that were set, by name."""

_OF_ACCOUNTS = account_terms.select().where(account_terms.c.account_id.in_(sa.bindparam("ids")))
_OF_STREAMS = stream_terms.select().where(stream_terms.c.stream_id.in_(sa.bindparam("ids")))
_SAVE_FOR_ACCOUNT = """
    INSERT INTO account_terms (account_id, terms) {rows}
    ON CONFLICT (account_id) DO UPDATE SET terms = excluded.terms
"""
_SAVE_FOR_STREAM = """
    INSERT INTO stream_terms (stream_id, terms) {rows}
    ON CONFLICT (stream_id) DO UPDATE SET terms = excluded.terms
"""


def of_accounts(connection: Connection, ids: Iterable[int]) -> dict[int, SetTerms]:
    """By account id, for those of the accounts that have set any."""
    return _by_id(connection, _OF_ACCOUNTS, ids)


def of_streams(connection: Connection, ids: Iterable[int]) -> dict[int, SetTerms]:
    """The same by stream id."""
    return _by_id(connection, _OF_STREAMS, ids)


def save_for_account(connection: Connection, account_id: int, terms: SetTerms) -> None:
    bulk.execute(connection, _SAVE_FOR_ACCOUNT, [(account_id, json.dumps(terms))])


def save_for_stream(connection: Connection, stream_id: int, terms: SetTerms) -> None:
    bulk.execute(connection, _SAVE_FOR_STREAM, [(stream_id, json.dumps(terms))])


def _by_id(connection: Connection, query: sa.Executable, ids: Iterable[int]) -> dict[int, SetTerms]:
    found = (connection.execute(query, {"ids": some}) for some in bulk.in_parts(ids))
    return {key: terms for rows in found for key, terms in rows}
