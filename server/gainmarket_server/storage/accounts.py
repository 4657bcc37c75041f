"""Accounts, their keys, and the market's secret."""

import secrets
from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum

import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.errors import AuthenticationError

from . import bulk
from .copying import resume_numbering
from .paging import Cursor, Page, fetch_page
from .schema import accounts, api_keys, market

OPERATOR = "@operator"
FEES = "@fees"
WITHHELD = "@withheld"
# Opened first and in this order, so their ids are known.
OPERATOR_ID = 1
FEES_ID = 2
WITHHELD_ID = 3


class State(StrEnum):
    """Whether an account may trade. A suspension can be lifted, and a closing cannot."""

    ACTIVE = "active"
    SUSPENDED = "suspended"
    CLOSED = "closed"


@dataclass(frozen=True)
class Account:
    """A buyer, a seller or both, or one of the market's own accounts."""

    id: int
    name: str
    opened_at: int
    # The answers that older formats keep for a request id have none.
    state: str = State.ACTIVE


@dataclass(frozen=True)
class Key:
    """What is known of an API key. The key itself is stored only as a hash."""

    key_id: str
    account_id: int
    account: str
    role: str
    created_at: int
    revoked: bool
    account_state: str = State.ACTIVE


INACTIVE_IDS = sa.select(accounts.c.id).where(accounts.c.state != State.ACTIVE).correlate(None)
"""Those of the accounts that are suspended or closed, for use within other queries."""

_REFUSALS = {
    State.SUSPENDED: "The account is suspended. Ask the market's operator to resume it.",
    State.CLOSED: "The account is closed. Ask the market's operator for a new one.",
}
_KEYS = sa.select(
    api_keys.c.key_id,
    api_keys.c.account_id,
    accounts.c.name,
    api_keys.c.role,
    api_keys.c.created_at,
    api_keys.c.revoked,
    accounts.c.state,
).join_from(api_keys, accounts)
_KEY_BY_DIGEST = _KEYS.where(api_keys.c.digest == sa.bindparam("digest"))
_KEYS_IN_FORCE = f"""
    SELECT key_id FROM api_keys JOIN accounts ON accounts.id = account_id
    WHERE key_id IN ({{rows}}) AND NOT revoked AND state = '{State.ACTIVE}'
"""


def initialize_market(connection: Connection, now: int) -> bytes:
    """The market's secret. The first call makes it, and the market's own accounts."""
    secret: bytes | None = connection.scalar(sa.select(market.c.secret))
    if secret is None:
        secret = secrets.token_bytes(32)
        connection.execute(market.insert().values(secret=secret))
        own = [{"name": name, "opened_at": now} for name in (OPERATOR, FEES, WITHHELD)]
        for number, account in enumerate(own, OPERATOR_ID):
            connection.execute(accounts.insert().values(id=number, **account))
        resume_numbering(connection, accounts)
    return secret


def check_active(state: str) -> None:
    """Refuse a call by an account in this state, unless it may trade."""
    if state != State.ACTIVE:
        raise AuthenticationError(_REFUSALS[State(state)], field="api_key")


def find(connection: Connection, name: str) -> Account | None:
    row = connection.execute(accounts.select().where(accounts.c.name == name)).first()
    return None if row is None else Account(*row)


def names(connection: Connection, ids: Collection[int]) -> dict[int, str]:
    query = sa.select(accounts.c.id, accounts.c.name).where(accounts.c.id.in_(ids))
    return {row.id: row.name for row in connection.execute(query)}


def add(connection: Connection, name: str, now: int) -> Account:
    insert = accounts.insert().values(name=name, opened_at=now).returning(*accounts.c)
    return Account(*connection.execute(insert).one())


def try_rename(connection: Connection, account_id: int, name: str) -> bool:
    """False if another account has the name. The transaction must then be given up."""
    try:
        connection.execute(accounts.update().where(accounts.c.id == account_id).values(name=name))
    except sa.exc.IntegrityError:
        return False
    return True


def set_state(connection: Connection, account_id: int, state: State) -> None:
    connection.execute(accounts.update().where(accounts.c.id == account_id).values(state=state))


def page(connection: Connection, cursor: Cursor) -> Page[Account]:
    query = accounts.select().where(accounts.c.id > WITHHELD_ID)
    return fetch_page(connection, query, accounts.c.id, cursor, Account)


def count(connection: Connection) -> int:
    """Of the buyers' and sellers' accounts that are not closed."""
    query = sa.select(sa.func.count()).where(accounts.c.id > WITHHELD_ID)
    return connection.execute(query.where(accounts.c.state != State.CLOSED)).scalar_one()


def add_key(connection: Connection, key: Key, digest: bytes, origin: str) -> None:
    connection.execute(
        api_keys.insert().values(
            key_id=key.key_id,
            digest=digest,
            account_id=key.account_id,
            role=key.role,
            origin=origin,
            created_at=key.created_at,
            revoked=key.revoked,
        )
    )


def key_by_digest(connection: Connection, digest: bytes) -> Key | None:
    row = connection.execute(_KEY_BY_DIGEST, {"digest": digest}).first()
    return None if row is None else Key(*row)


def keys_in_force(connection: Connection, key_ids: Collection[str]) -> set[str]:
    """Those that are not revoked, and whose accounts are active."""
    found = bulk.execute(connection, _KEYS_IN_FORCE, [(key_id,) for key_id in key_ids])
    return {key_id for (key_id,) in found}


def revoke_key(connection: Connection, key_id: str) -> bool:
    update = api_keys.update().where(api_keys.c.key_id == key_id).values(revoked=True)
    return connection.execute(update).rowcount > 0


def revoke_keys_of(connection: Connection, account_id: int) -> None:
    update = api_keys.update().where(api_keys.c.account_id == account_id)
    connection.execute(update.values(revoked=True))


def has_key_from(connection: Connection, origin: str) -> bool:
    return bool(connection.scalar(sa.select(sa.exists().where(api_keys.c.origin == origin))))


def page_keys(connection: Connection, account_id: int | None, cursor: Cursor) -> Page[Key]:
    query = _KEYS if account_id is None else _KEYS.where(api_keys.c.account_id == account_id)
    return fetch_page(connection, query, api_keys.c.id, cursor, Key)
