"""Renaming, suspending, resuming and closing accounts.

Everything else refers to an account by its id, so a name is only a label. A state changes under
the money lock, so each charge comes wholly before that change or is refused. Money that an account
is owed reaches it in any state, and so the books never wait for one.
"""

from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError
from gainmarket.shared.money import show_money
from gainmarket.shared.series import check_name

from ..logs import log
from ..storage import accounts, ledger, streams, subscriptions, witnesses
from ..storage.accounts import Account, State
from ..storage.database import MONEY
from ..storage.ledger import Entry, Kind
from ..storage.paging import Cursor
from ..storage.requests import Answer
from .accounts.registry import check_new_name, check_not_closed, find_account
from .context import Caller, Context
from .selling.ingest import withdraw_stream
from .subscriptions.service import cancel_subscription

# More streams to a transaction means fewer commits, and on SQLite a longer wait for other writers.
_STREAMS_AN_ERASURE = 100


class Lifecycle:
    """What the operator can do to an account once it is open."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database

    def rename(self, caller: Caller, request_id: str, name: str, new_name: str) -> None:
        check_new_name(new_name, field="new_name")

        def act(connection: Connection) -> Answer:
            account = _find_trader(connection, name)
            if not accounts.try_rename(connection, account.id, new_name):
                raise InvalidInputError(
                    f"Another account has the name {new_name!r}. Choose another, or rename that "
                    "account first.",
                    field="new_name",
                )
            return {"account_id": account.id}

        # PostgreSQL makes it wait for the account's upload, which it must not do on the money lock.
        with self._database.read() as connection:
            found = accounts.find(connection, check_name(name, field="account"))
        request = caller.request(request_id, "rename", name, new_name)
        answer = self._context.once(request, act, scope=found.id if found else MONEY)
        log.info("account renamed", subject_id=answer["account_id"])

    def set_suspended(self, caller: Caller, request_id: str, name: str, is_suspended: bool) -> None:
        state = State.SUSPENDED if is_suspended else State.ACTIVE

        def act(connection: Connection) -> Answer:
            account = _find_trader(connection, name)
            check_not_closed(account, field="account")
            accounts.set_state(connection, account.id, state)
            return {"account_id": account.id}

        answer = self._context.once(caller.request(request_id, "set state", name, state), act)
        log.info(f"account {state}", subject_id=answer["account_id"])

    def close(self, caller: Caller, request_id: str, name: str, *, withdraw: bool) -> int:
        """Returns what was withdrawn."""

        def act(connection: Connection) -> Answer:
            account = _find_trader(connection, name)
            accounts.set_state(connection, account.id, State.CLOSED)
            balance = ledger.balance(connection, account.id).available
            if balance and not withdraw:
                raise InvalidInputError(
                    f"The account has a balance of {show_money(balance)}. Withdraw that first, or "
                    "pass withdraw=True to record its withdrawal with the closing.",
                    field="account",
                )
            book = ledger.available_book(account.id)
            entry = Entry(Kind.WITHDRAWAL, book, ledger.CASH, balance, request_id)
            ledger.post(connection, [entry], self._context.now())
            _end_dealings(connection, account.id)
            return {"account_id": account.id, "withdrawn": balance}

        answer = self._context.once(caller.request(request_id, "close", name, withdraw), act)
        log.info("account closed", subject_id=answer["account_id"])
        # Also on a repeat, in case the first call was cut short here.
        self._erase_streams(answer["account_id"])
        return int(answer["withdrawn"])

    def _erase_streams(self, account_id: int) -> None:
        """In the account's own scope, and so after any upload that began before the closing."""
        cursor = Cursor(size=_STREAMS_AN_ERASURE)
        while True:
            with self._database.write(account_id) as connection:
                page = streams.page(connection, account_id, cursor)
                for stream in page.items:
                    withdraw_stream(self._context, connection, stream)
            if page.next_after is None:
                return
            cursor = Cursor(page.next_after, _STREAMS_AN_ERASURE)


def _find_trader(connection: Connection, name: str) -> Account:
    if name.startswith("@"):
        raise InvalidInputError(
            "The market's own accounts stay as they are. Name a buyer's or a seller's.",
            field="account",
        )
    return find_account(connection, name)


def _end_dealings(connection: Connection, account_id: int) -> None:
    """Sellers' terms go on naming it: an `only` list that lost its last name would admit all."""
    accounts.revoke_keys_of(connection, account_id)
    for subscription in subscriptions.live_of(connection, account_id):
        cancel_subscription(connection, subscription)
    witnesses.set_standing(connection, account_id, is_witness=False)
    witnesses.revoke_all_to(connection, account_id)
