"""The answers given to request ids, so that a repeat gets the same one."""

from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.errors import RequestConflictError
from gainmarket.shared.series import check_name

from .schema import requests

Answer = dict[str, Any]

_LOOKUP = sa.select(requests.c.fingerprint, requests.c.answer).where(
    requests.c.account_id == sa.bindparam("account"), requests.c.request_id == sa.bindparam("id")
)


@dataclass(frozen=True)
class Request:
    """A request id, which belongs to one account, and a hash of what it asks for."""

    account_id: int
    request_id: str
    fingerprint: bytes

    def __post_init__(self) -> None:
        check_name(self.request_id, field="request_id")

    def recall(self, connection: Connection) -> Answer | None:
        row = connection.execute(
            _LOOKUP, {"account": self.account_id, "id": self.request_id}
        ).first()
        if row is None:
            return None
        if row.fingerprint != self.fingerprint:
            raise self._conflict()
        answer: Answer = row.answer
        return answer

    def record(self, connection: Connection, answer: Answer) -> Answer:
        try:
            connection.execute(requests.insert(), {**vars(self), "answer": answer})
        except sa.exc.IntegrityError:
            # Another kind of call, under another lock, has just taken the id.
            raise self._conflict() from None
        return answer

    def amend(self, connection: Connection, answer: Answer) -> None:
        """Record the answer so far, for a request that is carried out in several steps."""
        mine = requests.update().where(
            requests.c.account_id == self.account_id,
            requests.c.request_id == self.request_id,
            requests.c.fingerprint == self.fingerprint,
        )
        if not connection.execute(mine.values(answer=answer)).rowcount:
            self.record(connection, answer)

    def _conflict(self) -> RequestConflictError:
        return RequestConflictError(
            f"The request id {self.request_id!r} was already used for other content. Use a new id.",
            field="request_id",
        )


def answer_to(connection: Connection, account_id: int, request_id: str) -> Answer:
    row = connection.execute(_LOOKUP, {"account": account_id, "id": request_id}).first()
    return {} if row is None else dict(row.answer)
