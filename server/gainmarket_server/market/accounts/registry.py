"""Accounts, their keys, and money paid in and out."""

import base64
import hashlib
import secrets
from enum import StrEnum

from sqlalchemy import Connection

from gainmarket.errors import (
    AuthenticationError,
    InvalidInputError,
    NotFoundError,
    WrongRoleError,
)
from gainmarket.shared.series import check_name

from ...storage import accounts, divisions, ledger, witnesses
from ...storage.accounts import Account, Key, State
from ...storage.ledger import Balance, Entry, Kind
from ...storage.paging import Cursor, Page
from ...storage.requests import Answer
from ..context import Caller, Context

# The origin stored with a key that was printed on the server's own terminal.
_CONSOLE = "console"
# 200 bits, which base32 writes as 40 characters with no padding.
_KEY_BYTES = 25


class Role(StrEnum):
    """Which service a key may call."""

    BUYER = "buyer"
    SELLER = "seller"
    OPERATOR = "operator"


class Accounts:
    """Checks keys, and does what the operator asks of accounts, keys and balances."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database

    def authenticate(self, api_key: str, role: Role) -> Caller:
        with self._database.read() as connection:
            key = accounts.key_by_digest(connection, _digest(api_key))
        # A revoked key learns nothing of a suspension, but closing is what revoked them all.
        if key and (not key.revoked or key.account_state == State.CLOSED):
            accounts.check_active(key.account_state)
        if key is None or key.revoked:
            state = "has been revoked" if key else "is not this market's"
            raise AuthenticationError(
                f"The API key {state if api_key else 'is missing'}. {_how_to_get_key(role)}",
                field="api_key",
            )
        if key.role != role:
            raise WrongRoleError(
                f"This key has the {key.role} role, and the call needs the {role} role. "
                + _how_to_get_key(role),
                field="api_key",
            )
        return Caller(key, api_key)

    def holder_of(self, api_key: str) -> str | None:
        """The present name of the key's account."""
        with self._database.read() as connection:
            key = accounts.key_by_digest(connection, _digest(api_key))
        return key.account if key else None

    def first_operator_key(self) -> str | None:
        """A key to show on the console, unless one has been shown before."""
        with self._database.write() as connection:
            if accounts.has_key_from(connection, _CONSOLE):
                return None
            return self._operator_key(connection, _CONSOLE)

    def new_operator_key(self, origin: str = _CONSOLE) -> str:
        """For whoever can open the database, and so has no need to prove more."""
        with self._database.write() as connection:
            return self._operator_key(connection, origin)

    def open(self, caller: Caller, request_id: str, name: str) -> tuple[Account, Balance]:
        check_new_name(name, field="name")

        def act(connection: Connection) -> Answer:
            now = self._context.now()
            account = accounts.find(connection, name) or accounts.add(connection, name, now)
            if account.state == State.CLOSED:
                raise InvalidInputError(
                    f"A closed account has the name {name!r}. Choose another, or rename that "
                    "account to free its name.",
                    field="name",
                )
            return {
                "account": vars(account),
                "balance": vars(ledger.balance(connection, account.id)),
            }

        answer = self._context.once(caller.request(request_id, "open", name), act)
        return Account(**answer["account"]), Balance(**answer["balance"])

    def page(self, cursor: Cursor) -> Page[tuple[Account, Balance, int, bool]]:
        """Each account with its balance, all that it has earned, and whether it is a witness."""
        with self._database.read() as connection:
            page = accounts.page(connection, cursor)
            standing = witnesses.standing(connection)
            items = []
            for account in page.items:
                balance = ledger.balance(connection, account.id)
                earned = divisions.total_earned(connection, account.id)
                items.append((account, balance, earned, standing.get(account.id, False)))
        return Page(items, page.next_after)

    def balance(self, caller: Caller) -> Balance:
        with self._database.read() as connection:
            return ledger.balance(connection, caller.account_id)

    def create_key(self, caller: Caller, request_id: str, name: str, role: Role) -> tuple[Key, str]:
        suits_role = name.startswith("@") == (role == Role.OPERATOR)
        if not suits_role or name in (accounts.FEES, accounts.WITHHELD):
            raise InvalidInputError(
                f"Operator keys belong to {accounts.OPERATOR}, and other keys to a named account. "
                "Choose an account that suits the role.",
                field="account",
            )
        # A repeat must return the same secret, which is not stored. So it is derived from the
        # caller's own key, which is not stored either.
        api_key = _format_key(role, self._context.keyed_hash("key", caller.api_key, request_id))

        def act(connection: Connection) -> Answer:
            account = find_account(connection, name)
            check_not_closed(account, field="account")
            return vars(self._add_key(connection, account, role, api_key, "api"))

        request = caller.request(request_id, "key", name, role, caller.key.key_id)
        return Key(**self._context.once(request, act)), api_key

    def page_keys(self, name: str, cursor: Cursor) -> Page[Key]:
        with self._database.read() as connection:
            account_id = find_account(connection, name).id if name else None
            return accounts.page_keys(connection, account_id, cursor)

    def revoke_key(self, caller: Caller, request_id: str, key_id: str) -> None:
        if key_id == caller.key.key_id:
            raise InvalidInputError(
                "That is the key making this call. Make a new operator key, and revoke with that.",
                field="key_id",
            )

        def act(connection: Connection) -> Answer:
            if not accounts.revoke_key(connection, check_name(key_id, field="key_id")):
                raise NotFoundError("No key has this id. List the keys to find it.", field="key_id")
            return {}

        self._context.once(caller.request(request_id, "revoke", key_id), act)

    def transfer(
        self, caller: Caller, request_id: str, kind: Kind, name: str, amount: int
    ) -> Balance:
        """Record a deposit or a withdrawal."""
        if amount <= 0:
            raise InvalidInputError("The amount is too small. Give more than 0.", field="amount")
        if kind == Kind.DEPOSIT and name.startswith("@"):
            raise InvalidInputError(
                "The market's own accounts take no deposits. Name a buyer's or a seller's.",
                field="account",
            )

        def act(connection: Connection) -> Answer:
            account = find_account(connection, name)
            if kind == Kind.DEPOSIT:
                check_not_closed(account, field="account")
            books = (ledger.CASH, ledger.available_book(account.id))
            debit, credit = books if kind == Kind.DEPOSIT else reversed(books)
            entry = Entry(kind, debit, credit, amount, request_id)
            ledger.post(connection, [entry], self._context.now())
            return vars(ledger.balance(connection, account.id))

        return Balance(**self._context.once(caller.request(request_id, kind, name, amount), act))

    def _operator_key(self, connection: Connection, origin: str) -> str:
        api_key = _format_key(Role.OPERATOR, secrets.token_bytes(32))
        self._add_key(
            connection, find_account(connection, accounts.OPERATOR), Role.OPERATOR, api_key, origin
        )
        return api_key

    def _add_key(
        self, connection: Connection, account: Account, role: Role, api_key: str, origin: str
    ) -> Key:
        key_id = f"key_{secrets.token_hex(8)}"
        key = Key(key_id, account.id, account.name, role, self._context.now(), revoked=False)
        accounts.add_key(connection, key, _digest(api_key), origin)
        return key


def check_new_name(name: str, *, field: str) -> None:
    if check_name(name, field=field).startswith("@"):
        raise InvalidInputError(
            "Names with a leading @ are the market's own. Choose another.", field=field
        )


def check_not_closed(account: Account, *, field: str) -> None:
    if account.state == State.CLOSED:
        raise InvalidInputError(
            f"The account {account.name!r} is closed, which is final. Name another account.",
            field=field,
        )


def find_trader(connection: Connection, name: str, *, field: str) -> Account:
    """A buyer's or a seller's account, for a caller who may not be able to open one."""
    account = accounts.find(connection, check_name(name, field=field))
    if account is None or name.startswith("@"):
        raise NotFoundError(
            f"No buyer or seller is named {name!r}. Check the name with the market's operator.",
            field=field,
        )
    return account


def find_account(connection: Connection, name: str) -> Account:
    account = accounts.find(connection, check_name(name, field="account"))
    if account is None:
        raise NotFoundError(
            f"No account is named {name!r}. Check the name, or open it first.", field="account"
        )
    return account


def _how_to_get_key(role: Role) -> str:
    if role == Role.OPERATOR:
        return "Use an operator key, or make one on the server with `gainmarket operator-key`."
    return f"Use your {role} key, or ask the market's operator for one."


def _format_key(role: Role, secret: bytes) -> str:
    return f"gm_{role}_{base64.b32encode(secret[:_KEY_BYTES]).decode().lower()}"


def _digest(api_key: str) -> bytes:
    # Keys are 200 random bits, so a slow password hash would add nothing.
    return hashlib.sha256(api_key.encode()).digest()
