"""The answers given to request ids, so that a repeat gets the same one."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.errors import RequestConflictError
from gainmarket.shared.series import check_name

from . import bulk
from .accounts import check_active
from .schema import accounts, requests

Answer = dict[str, Any]

_IS_THE_ONE = sa.and_(
    requests.c.account_id == accounts.c.id, requests.c.request_id == sa.bindparam("id")
)
# One row, whose fingerprint and answer are NULL if the id is new.
_LOOKUP = (
    sa.select(accounts.c.state, requests.c.fingerprint, requests.c.answer)
    .outerjoin_from(accounts, requests, _IS_THE_ONE)
    .where(accounts.c.id == sa.bindparam("account"))
)
_USED = """
    SELECT account_id, request_id FROM ({rows}) AS wanted CROSS JOIN requests
    WHERE account_id = wanted.column1 AND request_id = wanted.column2
"""
_RECORD = "INSERT INTO requests (account_id, request_id, fingerprint, answer) {rows}"
_AMEND = f"""
    {_RECORD} ON CONFLICT (account_id, request_id) DO UPDATE SET answer = excluded.answer
    WHERE requests.fingerprint = excluded.fingerprint RETURNING 1
"""


@dataclass(frozen=True)
class Request:
    """A request id, which belongs to one account, and a hash of what it asks for."""

    account_id: int
    request_id: str
    fingerprint: bytes

    def __post_init__(self) -> None:
        check_name(self.request_id, field="request_id")

    def recall(self, connection: Connection) -> Answer | None:
        """The earlier answer, if any. Raises if the account is suspended or closed.

        Every change asks this in its own transaction, so none outlasts a suspension.
        """
        row = connection.execute(_LOOKUP, {"account": self.account_id, "id": self.request_id}).one()
        check_active(row.state)
        if row.fingerprint is None:
            return None
        if row.fingerprint != self.fingerprint:
            raise self._conflict()
        answer: Answer = row.answer
        return answer

    def record(self, connection: Connection, answer: Answer) -> Answer:
        try:
            record_all(connection, {self: answer})
        except sa.exc.IntegrityError:
            # Another kind of call, under another lock, has just taken the id.
            raise self._conflict() from None
        return answer

    def amend(self, connection: Connection, answer: Answer) -> None:
        """Record the answer so far, for a request that is carried out in several steps."""
        if not bulk.execute(connection, _AMEND, [_row(self, answer)]):
            raise self._conflict()

    def _conflict(self) -> RequestConflictError:
        return RequestConflictError(
            f"The request id {self.request_id!r} was already used for other content. Use a new id.",
            field="request_id",
        )


def used(connection: Connection, asked: Sequence[Request]) -> set[tuple[int, str]]:
    """Those of their account ids and request ids that have an answer."""
    ids = [(request.account_id, request.request_id) for request in asked]
    return {tuple(row) for row in bulk.execute(connection, _USED, ids)}


def record_all(connection: Connection, answers: Mapping[Request, Answer]) -> None:
    bulk.execute(connection, _RECORD, [_row(*answered) for answered in answers.items()])


def answer_to(connection: Connection, account_id: int, request_id: str) -> Answer:
    row = connection.execute(_LOOKUP, {"account": account_id, "id": request_id}).one()
    return dict(row.answer or {})


def _row(request: Request, answer: Answer) -> bulk.Values:
    return *vars(request).values(), json.dumps(answer)
