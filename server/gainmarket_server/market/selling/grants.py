"""Witnesses: accounts whose series a buyer can order on, and cannot alter."""

from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError, NotFoundError, WrongRoleError

from ...storage import witnesses
from ...storage.paging import Cursor, Page
from ...storage.requests import Answer
from ...storage.witnesses import Grant
from ..accounts.registry import check_not_closed, find_trader
from ..context import Caller, Context
from .ingest import find_own_stream


class Grants:
    """Lets the operator name witnesses, and a witness grant its series to buyers."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def set_witness(self, caller: Caller, request_id: str, name: str, is_witness: bool) -> None:
        def act(connection: Connection) -> Answer:
            account = find_trader(connection, name, field="account")
            if is_witness:
                check_not_closed(account, field="account")
            witnesses.set_standing(connection, account.id, is_witness)
            return {}

        self._context.once(caller.request(request_id, "witness", name, is_witness), act)

    def grant(self, caller: Caller, request_id: str, series: str, buyer: str) -> None:
        def act(connection: Connection) -> Answer:
            if not witnesses.standing(connection).get(caller.account_id):
                raise WrongRoleError(
                    "Only a witness can grant a series. Ask the market's operator to name your "
                    "account one.",
                    field="api_key",
                )
            stream = find_own_stream(connection, caller.account_id, series, field="stream")
            account = find_trader(connection, buyer, field="buyer")
            check_not_closed(account, field="buyer")
            if account.id == caller.account_id:
                raise InvalidInputError(
                    "An account cannot witness its own labels. Name another buyer.", field="buyer"
                )
            witnesses.grant(connection, stream.id, account.id)
            return {}

        request = caller.request(request_id, "grant", series, buyer)
        self._context.once(request, act, scope=caller.account_id)

    def revoke(self, caller: Caller, request_id: str, series: str, buyer: str) -> None:
        def act(connection: Connection) -> Answer:
            stream = find_own_stream(connection, caller.account_id, series, field="stream")
            buyer_id = find_trader(connection, buyer, field="buyer").id
            if not witnesses.revoke(connection, stream.id, buyer_id):
                raise NotFoundError(
                    f"The series {series!r} is not granted to {buyer!r}. List your grants to see "
                    "which are.",
                    field="buyer",
                )
            return {}

        request = caller.request(request_id, "revoke grant", series, buyer)
        self._context.once(request, act, scope=caller.account_id)

    def given(self, caller: Caller, cursor: Cursor) -> Page[Grant]:
        with self._context.database.read() as connection:
            return witnesses.page_granted_by(connection, caller.account_id, cursor)

    def received(self, caller: Caller, cursor: Cursor) -> Page[Grant]:
        with self._context.database.read() as connection:
            return witnesses.page_granted_to(connection, caller.account_id, cursor)
