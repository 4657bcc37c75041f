"""The operator's clients."""

import time
from decimal import Decimal
from typing import Any

import pandas as pd

from ._asyncio import AsyncClient, awaitable
from ._blocking import BlockingClient, blocking
from ._flow import Client, Flow, new_request_id
from ._replies import fields_of, frame_of
from .errors import DeadlineError, InvalidInputError
from .results import Account, Audit, NewKey, Status
from .shared.money import Money, from_millionths, to_millionths
from .v1 import operator_pb2 as pb

_SERVICE = pb.DESCRIPTOR.services_by_name["OperatorService"]
_ROLES = {"buyer": pb.ROLE_BUYER, "seller": pb.ROLE_SELLER, "operator": pb.ROLE_OPERATOR}
_ACCOUNT = {
    "name": "name",
    "balance": "balance.available_millionths",
    "held": "balance.held_millionths",
}


def _open_account(self: Client, name: str, *, request_id: str | None = None) -> Flow[Account]:
    """Open an account, or find the one of that name. It can buy, sell or both."""
    request = pb.OpenAccountRequest(request_id=new_request_id(request_id), name=str(name))
    reply = yield from self._call("OpenAccount", request)
    return Account(**fields_of(reply.account, **_ACCOUNT))


def _accounts(self: Client) -> Flow[pd.DataFrame]:
    """All buyers' and sellers' accounts, by name: balance, held, earned, opened."""
    accounts = yield from self._pages("ListAccounts", pb.ListAccountsRequest(), "accounts")
    frame = frame_of(accounts, **_ACCOUNT, earned="earned_millionths", opened="open_time")
    return frame.set_index("name")


def _create_key(
    self: Client, account: str, role: str, *, request_id: str | None = None
) -> Flow[NewKey]:
    """Make a key with the role "buyer" or "seller", or "operator" for the account "@operator".

    To rotate a key, make a new one, hand it over, and revoke the old.
    """
    if role not in _ROLES:
        raise InvalidInputError(
            f"{role!r} is unknown; choose from {', '.join(_ROLES)}", field="role"
        )
    request = pb.CreateKeyRequest(
        request_id=new_request_id(request_id), account=str(account), role=_ROLES[role]
    )
    reply = yield from self._call("CreateKey", request)
    return NewKey(role=role, api_key=reply.api_key, **fields_of(reply.key, "key_id", "account"))


def _keys(self: Client, account: str | None = None) -> Flow[pd.DataFrame]:
    """All keys or one account's, by id: account, role, created, revoked."""
    keys = yield from self._pages("ListKeys", pb.ListKeysRequest(account=account or ""), "keys")
    frame = frame_of(
        keys,
        key_id="key_id",
        account="account",
        role="role",
        created="create_time",
        revoked="revoked",
    )
    frame["role"] = frame["role"].map({code: name for name, code in _ROLES.items()})
    return frame.set_index("key_id")


def _revoke_key(self: Client, key_id: str, *, request_id: str | None = None) -> Flow[None]:
    """Stop a key from working, at once."""
    request = pb.RevokeKeyRequest(request_id=new_request_id(request_id), key_id=str(key_id))
    yield from self._call("RevokeKey", request)


def _deposit(
    self: Client, account: str, amount: Money, *, request_id: str | None = None
) -> Flow[Decimal]:
    """Record money that an account has paid in, and return its new balance."""
    return (yield from _transfer(self, "Deposit", pb.DepositRequest, account, amount, request_id))


def _withdraw(
    self: Client, account: str, amount: Money, *, request_id: str | None = None
) -> Flow[Decimal]:
    """Record money paid out to an account, "@fees" or "@withheld", and return its new balance."""
    return (yield from _transfer(self, "Withdraw", pb.WithdrawRequest, account, amount, request_id))


def _transfer(
    self: Client, method: str, kind: Any, account: str, amount: Money, request_id: str | None
) -> Flow[Decimal]:
    request = kind(
        request_id=new_request_id(request_id),
        account=str(account),
        amount_millionths=to_millionths(amount, field="amount"),
    )
    return from_millionths((yield from self._call(method, request)).balance.available_millionths)


def _settle(self: Client) -> Flow[None]:
    """Return once every order so far is divided among the sellers.

    Raises:
        SettlementError: Some division keeps failing. All the others are done.
        DeadlineError: Orders still wait after the client's `timeout`.
    """
    deadline = time.monotonic() + self._timeout
    reply = yield from self._call("Settle", pb.SettleRequest())
    while reply.pending_count:
        if time.monotonic() > deadline:
            raise DeadlineError(
                f"{reply.pending_count} order(s) still wait to be divided; check that a server or "
                "worker is dividing, and settle again"
            )
        reply = yield from self._call("Settle", pb.SettleRequest(cursor=reply.cursor))


def _audit(self: Client) -> Flow[Audit]:
    """Recompute the books from the journal, and compare them with all that is stored."""
    reply = yield from self._call("Audit", pb.AuditRequest())
    sums = ("cash", "payments", "payouts", "fees", "withheld", "undivided")
    return Audit(
        ok=not reply.problems,
        problems=tuple(reply.problems),
        **fields_of(reply, *(f"{name}_millionths" for name in sums), entries="entry_count"),
    )


def _sales(self: Client) -> Flow[pd.DataFrame]:
    """Every order, oldest first, by id: time, account, price, gain, payment."""
    sales = yield from self._pages("ListSales", pb.ListSalesRequest(), "sales")
    return frame_of(
        sales,
        order_id="order_id",
        time="order_time",
        account="account",
        price="price_millionths",
        gain="gain",
        payment="payment_millionths",
    ).set_index("order_id")


def _status(self: Client) -> Flow[Status]:
    """The market as it stands."""
    reply = yield from self._call("GetStatus", pb.GetStatusRequest())
    sums = ("revenue", "price", "max_bid", "fees", "withheld")
    return Status(
        set_aside=tuple(reply.set_aside_order_ids),
        **fields_of(
            reply, "version", "noise_scale", "division", *(f"{n}_millionths" for n in sums)
        ),
        **fields_of(reply, accounts="account_count", streams="stream_count"),
        **fields_of(reply, orders="order_count", pending="pending_count"),
    )


class Operator(BlockingClient):
    """Runs the market. `Operator(address, api_key)`; see `__init__` for the other options."""

    _service = _SERVICE
    open_account = blocking(_open_account)
    accounts = blocking(_accounts)
    create_key = blocking(_create_key)
    keys = blocking(_keys)
    revoke_key = blocking(_revoke_key)
    deposit = blocking(_deposit)
    withdraw = blocking(_withdraw)
    settle = blocking(_settle)
    audit = blocking(_audit)
    sales = blocking(_sales)
    status = blocking(_status)


class AsyncOperator(AsyncClient):
    """`Operator` for asyncio."""

    _service = _SERVICE
    open_account = awaitable(_open_account)
    accounts = awaitable(_accounts)
    create_key = awaitable(_create_key)
    keys = awaitable(_keys)
    revoke_key = awaitable(_revoke_key)
    deposit = awaitable(_deposit)
    withdraw = awaitable(_withdraw)
    settle = awaitable(_settle)
    audit = awaitable(_audit)
    sales = awaitable(_sales)
    status = awaitable(_status)
