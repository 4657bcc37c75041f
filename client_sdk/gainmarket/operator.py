"""The operator's clients."""

import time
from decimal import Decimal
from typing import Any

import pandas as pd

from ._asyncio import AsyncClient
from ._blocking import BlockingClient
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


class Operator(BlockingClient):
    """Runs the market. `Operator(address, api_key)`; see `__init__` for the other options.

    Example:
        >>> with Operator(address, operator_key) as operator:
        ...     print(operator.audit().ok)
        True
    """

    _service = _SERVICE

    def open_account(self, name: str, *, request_id: str | None = None) -> Account:
        """Open an account, or find the one of that name. It can buy, sell or both.

        Example:
            >>> operator.open_account("bakery")
            Account(name='bakery', balance=Decimal('0'), held=Decimal('0'), state='active')
        """
        return self._run(_open_account(self, name, request_id))

    def accounts(self) -> pd.DataFrame:
        """Buyers' and sellers' accounts, by name.

        The columns are balance, held, earned, opened, witness, state and trusted (see `catches`).

        Example:
            >>> account = operator.open_account("bakery")
            >>> operator.accounts().loc["bakery", "balance"]
            Decimal('0')
        """
        return self._run(_accounts(self))

    def rename_account(self, account: str, new_name: str, *, request_id: str | None = None) -> None:
        """Give an account another name.

        Its keys, money, streams and grants go with it, and so do the sellers' terms that name it.
        An account that later takes the old name gets none of these.

        Example:
            >>> account = operator.open_account("flroist")
            >>> operator.rename_account("flroist", "florist")
            >>> "flroist" in operator.accounts().index
            False
        """
        self._run(_rename_account(self, account, new_name, request_id))

    def suspend_account(self, account: str, *, request_id: str | None = None) -> None:
        """Stop an account from trading, at once, until it is resumed.

        Its keys are refused, its orders in progress fail unpaid, its subscriptions wait, and its
        streams go off sale. Earlier orders still pay it, and you can still deposit and withdraw.

        Example:
            >>> account = operator.open_account("garage")
            >>> operator.suspend_account("garage")
            >>> operator.accounts().loc["garage", "state"]
            'suspended'
        """
        self._run(_suspend_account(self, account, request_id))

    def resume_account(self, account: str, *, request_id: str | None = None) -> None:
        """End a suspension. The account goes on with the keys, streams and terms that it had.

        Example:
            >>> account = operator.open_account("kiosk")
            >>> operator.suspend_account("kiosk")
            >>> operator.resume_account("kiosk")
            >>> operator.accounts().loc["kiosk", "state"]
            'active'
        """
        self._run(_resume_account(self, account, request_id))

    def close_account(
        self, account: str, *, withdraw: bool = False, request_id: str | None = None
    ) -> Decimal:
        """End an account for good, and return the amount withdrawn.

        Its keys are revoked, its subscriptions cancelled, and its streams' values erased. It keeps
        its name and its entries in the books. Orders that are not yet divided or billed may still
        leave it money, which `accounts` shows and `withdraw` pays out.

        Args:
            withdraw: Also record a withdrawal of its whole balance. Otherwise that must be 0.

        Example:
            >>> account = operator.open_account("arcade")
            >>> balance = operator.deposit("arcade", 40)
            >>> operator.close_account("arcade", withdraw=True)
            Decimal('40')
        """
        return self._run(_close_account(self, account, withdraw, request_id))

    def set_witness(
        self, account: str, witness: bool = True, *, request_id: str | None = None
    ) -> None:
        """Name an account a witness, or with False end that.

        A witness, such as a grid's meter service, can grant its streams to buyers as labels that
        they cannot alter. Its streams are no longer on sale, unless its terms say so.

        Example:
            >>> account = operator.open_account("meters")
            >>> operator.set_witness("meters")
            >>> print(operator.accounts().loc["meters", "witness"])
            True
        """
        self._run(_set_witness(self, account, witness, request_id))

    def catches(self) -> pd.DataFrame:
        """Streams whose history was caught out: account, stream, buyer, time, dismissed.

        The history foretold that buyer's labels far better than the stream's live values did. The
        buyer's orders now read only those of the account's values that arrived on time. So do
        everyone's, if `accounts` no longer has it as trusted.

        Example:
            >>> list(operator.catches().columns)
            ['account', 'stream', 'buyer', 'time', 'dismissed']
        """
        return self._run(_catches(self))

    def set_trust(
        self, account: str, trusted: bool = True, *, request_id: str | None = None
    ) -> None:
        """Trust an account's histories again and dismiss its catches, or with False distrust them.

        Example:
            >>> account = operator.open_account("kiosk")
            >>> operator.set_trust("kiosk", False)
            >>> print(operator.accounts().loc["kiosk", "trusted"])
            False
        """
        self._run(_set_trust(self, account, trusted, request_id))

    def create_key(self, account: str, role: str, *, request_id: str | None = None) -> NewKey:
        """Make a key with the role "buyer" or "seller", or "operator" for the account "@operator".

        To rotate a key, make a new one, hand it over, and revoke the old.

        Example:
            >>> account = operator.open_account("bakery")
            >>> key = operator.create_key("bakery", "buyer")
            >>> with Buyer(address, key.api_key) as buyer:
            ...     print(buyer.balance())
            0
        """
        return self._run(_create_key(self, account, role, request_id))

    def keys(self, account: str | None = None) -> pd.DataFrame:
        """All keys or one account's, by id: account, role, created, revoked.

        Example:
            >>> key = operator.create_key("shop", "seller")
            >>> operator.keys("shop").loc[key.key_id, "role"]
            'seller'
        """
        return self._run(_keys(self, account))

    def revoke_key(self, key_id: str, *, request_id: str | None = None) -> None:
        """Stop a key from working, at once.

        Example:
            >>> key = operator.create_key("shop", "seller")
            >>> operator.revoke_key(key.key_id)
            >>> print(operator.keys().loc[key.key_id, "revoked"])
            True
        """
        self._run(_revoke_key(self, key_id, request_id))

    def deposit(self, account: str, amount: Money, *, request_id: str | None = None) -> Decimal:
        """Record money that an account has paid in, and return its new balance.

        Example:
            >>> account = operator.open_account("cafe")
            >>> operator.deposit("cafe", 500)
            Decimal('500')
        """
        return self._run(_deposit(self, account, amount, request_id))

    def withdraw(self, account: str, amount: Money, *, request_id: str | None = None) -> Decimal:
        """Record money paid out, and return the account's new balance.

        `account` may also be "@fees" or "@withheld".

        Example:
            >>> account = operator.open_account("hotel")
            >>> operator.deposit("hotel", 500)
            Decimal('500')
            >>> operator.withdraw("hotel", "120.50")
            Decimal('379.5')
        """
        return self._run(_withdraw(self, account, amount, request_id))

    def settle(self) -> None:
        """Return once each period that is ready is billed, and every order so far is divided.

        Raises:
            SettlementError: Some period or division keeps failing. All the others are done.
            DeadlineError: Orders still wait after the client's `timeout`.

        Example:
            >>> operator.settle()
            >>> operator.status().pending
            0
        """
        self._run(_settle(self))

    def audit(self) -> Audit:
        """Recompute the books from the journal, and compare them with all that is stored.

        Example:
            >>> audit = operator.audit()
            >>> audit.ok, audit.problems
            (True, ())
        """
        return self._run(_audit(self))

    def reverse_duplicates(self, *, request_id: str | None = None) -> pd.DataFrame:
        """Reverse the entries left by periods that an earlier version settled twice.

        Returns:
            Each account that had some, by name: entries, change (to its balance) and shortfall.
            An account with a shortfall is left as it was. Deposit that much, and call again.

        Example:
            >>> operator.reverse_duplicates().empty
            True
        """
        return self._run(_reverse_duplicates(self, request_id))

    def sales(self, *, latest: int | None = None) -> pd.DataFrame:
        """Every order, oldest first, by id: time, account, price, gain, payment.

        Args:
            latest: Only so many of the latest.

        Example:
            >>> operator.sales()["payment"].sum() == operator.status().revenue
            True
        """
        return self._run(_sales(self, latest))

    def status(self) -> Status:
        """The market as it stands: its size, its revenue and its price.

        Example:
            >>> operator.status().price
            Decimal('100')
        """
        return self._run(_status(self))


class AsyncOperator(AsyncClient):
    """`Operator` for asyncio.

    Example:
        >>> async with AsyncOperator(address, operator_key) as operator:
        ...     audit = await operator.audit()
        >>> audit.ok
        True
    """

    _service = _SERVICE

    async def open_account(self, name: str, *, request_id: str | None = None) -> Account:
        """Open an account, as `Operator.open_account` does.

        Example:
            >>> await operator.open_account("bakery")
            Account(name='bakery', balance=Decimal('0'), held=Decimal('0'), state='active')
        """
        return await self._run(_open_account(self, name, request_id))

    async def accounts(self) -> pd.DataFrame:
        """All accounts, as `Operator.accounts` lists them.

        Example:
            >>> account = await operator.open_account("bakery")
            >>> accounts = await operator.accounts()
            >>> accounts.loc["bakery", "balance"]
            Decimal('0')
        """
        return await self._run(_accounts(self))

    async def rename_account(
        self, account: str, new_name: str, *, request_id: str | None = None
    ) -> None:
        """Give an account another name, as `Operator.rename_account` does.

        Example:
            >>> account = await operator.open_account("tialor")
            >>> await operator.rename_account("tialor", "tailor")
        """
        await self._run(_rename_account(self, account, new_name, request_id))

    async def suspend_account(self, account: str, *, request_id: str | None = None) -> None:
        """Stop an account from trading, as `Operator.suspend_account` does.

        Example:
            >>> account = await operator.open_account("garage")
            >>> await operator.suspend_account("garage")
            >>> accounts = await operator.accounts()
            >>> accounts.loc["garage", "state"]
            'suspended'
        """
        await self._run(_suspend_account(self, account, request_id))

    async def resume_account(self, account: str, *, request_id: str | None = None) -> None:
        """End a suspension, as `Operator.resume_account` does.

        Example:
            >>> account = await operator.open_account("kiosk")
            >>> await operator.suspend_account("kiosk")
            >>> await operator.resume_account("kiosk")
        """
        await self._run(_resume_account(self, account, request_id))

    async def close_account(
        self, account: str, *, withdraw: bool = False, request_id: str | None = None
    ) -> Decimal:
        """End an account for good, as `Operator.close_account` does.

        Example:
            >>> account = await operator.open_account("laundry")
            >>> balance = await operator.deposit("laundry", 40)
            >>> await operator.close_account("laundry", withdraw=True)
            Decimal('40')
        """
        return await self._run(_close_account(self, account, withdraw, request_id))

    async def set_witness(
        self, account: str, witness: bool = True, *, request_id: str | None = None
    ) -> None:
        """Name an account a witness, as `Operator.set_witness` does.

        Example:
            >>> account = await operator.open_account("meters")
            >>> await operator.set_witness("meters")
        """
        await self._run(_set_witness(self, account, witness, request_id))

    async def catches(self) -> pd.DataFrame:
        """Streams whose history was caught out, as `Operator.catches` lists them.

        Example:
            >>> list((await operator.catches()).columns)
            ['account', 'stream', 'buyer', 'time', 'dismissed']
        """
        return await self._run(_catches(self))

    async def set_trust(
        self, account: str, trusted: bool = True, *, request_id: str | None = None
    ) -> None:
        """Trust an account's histories or distrust them, as `Operator.set_trust` does.

        Example:
            >>> account = await operator.open_account("kiosk")
            >>> await operator.set_trust("kiosk")
        """
        await self._run(_set_trust(self, account, trusted, request_id))

    async def create_key(self, account: str, role: str, *, request_id: str | None = None) -> NewKey:
        """Make a key, as `Operator.create_key` does.

        Example:
            >>> key = await operator.create_key("shop", "seller")
            >>> key.account, key.role
            ('shop', 'seller')
        """
        return await self._run(_create_key(self, account, role, request_id))

    async def keys(self, account: str | None = None) -> pd.DataFrame:
        """All keys or one account's, as `Operator.keys` lists them.

        Example:
            >>> key = await operator.create_key("shop", "seller")
            >>> keys = await operator.keys("shop")
            >>> keys.loc[key.key_id, "role"]
            'seller'
        """
        return await self._run(_keys(self, account))

    async def revoke_key(self, key_id: str, *, request_id: str | None = None) -> None:
        """Stop a key from working, as `Operator.revoke_key` does.

        Example:
            >>> key = await operator.create_key("shop", "seller")
            >>> await operator.revoke_key(key.key_id)
            >>> keys = await operator.keys()
            >>> print(keys.loc[key.key_id, "revoked"])
            True
        """
        await self._run(_revoke_key(self, key_id, request_id))

    async def deposit(
        self, account: str, amount: Money, *, request_id: str | None = None
    ) -> Decimal:
        """Record money paid in, as `Operator.deposit` does.

        Example:
            >>> account = await operator.open_account("cinema")
            >>> await operator.deposit("cinema", 500)
            Decimal('500')
        """
        return await self._run(_deposit(self, account, amount, request_id))

    async def withdraw(
        self, account: str, amount: Money, *, request_id: str | None = None
    ) -> Decimal:
        """Record money paid out, as `Operator.withdraw` does.

        Example:
            >>> account = await operator.open_account("museum")
            >>> await operator.deposit("museum", 500)
            Decimal('500')
            >>> await operator.withdraw("museum", "120.50")
            Decimal('379.5')
        """
        return await self._run(_withdraw(self, account, amount, request_id))

    async def settle(self) -> None:
        """Wait until every order so far is divided, as `Operator.settle` does.

        Example:
            >>> await operator.settle()
            >>> status = await operator.status()
            >>> status.pending
            0
        """
        await self._run(_settle(self))

    async def audit(self) -> Audit:
        """Check the books, as `Operator.audit` does.

        Example:
            >>> audit = await operator.audit()
            >>> audit.ok, audit.problems
            (True, ())
        """
        return await self._run(_audit(self))

    async def reverse_duplicates(self, *, request_id: str | None = None) -> pd.DataFrame:
        """Correct periods that were settled twice, as `Operator.reverse_duplicates` does.

        Example:
            >>> (await operator.reverse_duplicates()).empty
            True
        """
        return await self._run(_reverse_duplicates(self, request_id))

    async def sales(self, *, latest: int | None = None) -> pd.DataFrame:
        """Every order, as `Operator.sales` lists them.

        Example:
            >>> orders = await operator.sales()
            >>> orders["payment"].sum() > 0
            True
        """
        return await self._run(_sales(self, latest))

    async def status(self) -> Status:
        """The market as it stands, as `Operator.status` gives it.

        Example:
            >>> status = await operator.status()
            >>> status.price
            Decimal('100')
        """
        return await self._run(_status(self))


def _open_account(client: Client, name: str, request_id: str | None) -> Flow[Account]:
    request = pb.OpenAccountRequest(request_id=new_request_id(request_id), name=str(name))
    reply = yield from client._call("OpenAccount", request)
    return Account(**fields_of(reply.account, **_ACCOUNT), state=_state_of(reply.account))


def _accounts(client: Client) -> Flow[pd.DataFrame]:
    accounts = yield from client._pages("ListAccounts", pb.ListAccountsRequest(), "accounts")
    frame = frame_of(
        accounts, **_ACCOUNT, earned="earned_millionths", opened="open_time", witness="witness"
    )
    frame["state"] = [_state_of(account) for account in accounts]
    frame["trusted"] = [not account.distrusted for account in accounts]
    return frame.set_index("name")


def _state_of(account: pb.Account) -> str:
    # An older server sends none, and has only active accounts.
    state = account.state or pb.ACCOUNT_STATE_ACTIVE
    return pb.AccountState.Name(state).rpartition("_")[2].lower()


def _rename_account(
    client: Client, account: str, new_name: str, request_id: str | None
) -> Flow[None]:
    request = pb.RenameAccountRequest(
        request_id=new_request_id(request_id), account=str(account), new_name=str(new_name)
    )
    yield from client._call("RenameAccount", request)


def _suspend_account(client: Client, account: str, request_id: str | None) -> Flow[None]:
    request = pb.SuspendAccountRequest(request_id=new_request_id(request_id), account=str(account))
    yield from client._call("SuspendAccount", request)


def _resume_account(client: Client, account: str, request_id: str | None) -> Flow[None]:
    request = pb.ResumeAccountRequest(request_id=new_request_id(request_id), account=str(account))
    yield from client._call("ResumeAccount", request)


def _close_account(
    client: Client, account: str, withdraw: bool, request_id: str | None
) -> Flow[Decimal]:
    request = pb.CloseAccountRequest(
        request_id=new_request_id(request_id), account=str(account), withdraw=bool(withdraw)
    )
    reply = yield from client._call("CloseAccount", request)
    return from_millionths(reply.withdrawn_millionths)


def _set_witness(client: Client, account: str, witness: bool, request_id: str | None) -> Flow[None]:
    request = pb.SetWitnessRequest(
        request_id=new_request_id(request_id), account=str(account), witness=bool(witness)
    )
    yield from client._call("SetWitness", request)


def _catches(client: Client) -> Flow[pd.DataFrame]:
    catches = yield from client._pages("ListCatches", pb.ListCatchesRequest(), "catches")
    names = {name: name for name in ("account", "stream", "buyer")}
    return frame_of(catches, **names, time="catch_time", dismissed="dismissed")


def _set_trust(client: Client, account: str, trusted: bool, request_id: str | None) -> Flow[None]:
    request = pb.SetTrustRequest(
        request_id=new_request_id(request_id), account=str(account), trusted=bool(trusted)
    )
    yield from client._call("SetTrust", request)


def _create_key(client: Client, account: str, role: str, request_id: str | None) -> Flow[NewKey]:
    if role not in _ROLES:
        raise InvalidInputError(
            f"The role {role!r} is unknown. Choose from {', '.join(_ROLES)}.", field="role"
        )
    request = pb.CreateKeyRequest(
        request_id=new_request_id(request_id), account=str(account), role=_ROLES[role]
    )
    reply = yield from client._call("CreateKey", request)
    return NewKey(role=role, api_key=reply.api_key, **fields_of(reply.key, "key_id", "account"))


def _keys(client: Client, account: str | None) -> Flow[pd.DataFrame]:
    keys = yield from client._pages("ListKeys", pb.ListKeysRequest(account=account or ""), "keys")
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


def _revoke_key(client: Client, key_id: str, request_id: str | None) -> Flow[None]:
    request = pb.RevokeKeyRequest(request_id=new_request_id(request_id), key_id=str(key_id))
    yield from client._call("RevokeKey", request)


def _deposit(client: Client, account: str, amount: Money, request_id: str | None) -> Flow[Decimal]:
    return (yield from _transfer(client, "Deposit", pb.DepositRequest, account, amount, request_id))


def _withdraw(client: Client, account: str, amount: Money, request_id: str | None) -> Flow[Decimal]:
    return (
        yield from _transfer(client, "Withdraw", pb.WithdrawRequest, account, amount, request_id)
    )


def _transfer(
    client: Client, method: str, kind: Any, account: str, amount: Money, request_id: str | None
) -> Flow[Decimal]:
    request = kind(
        request_id=new_request_id(request_id),
        account=str(account),
        amount_millionths=to_millionths(amount, field="amount"),
    )
    reply = yield from client._call(method, request)
    return from_millionths(reply.balance.available_millionths)


def _settle(client: Client) -> Flow[None]:
    deadline = time.monotonic() + client._timeout
    reply = yield from client._call("Settle", pb.SettleRequest())
    while reply.pending_count:
        if time.monotonic() > deadline:
            raise DeadlineError(
                f"{reply.pending_count} order(s) still wait to be divided. Check that a server or "
                "worker is dividing, and settle again."
            )
        reply = yield from client._call("Settle", pb.SettleRequest(cursor=reply.cursor))


def _audit(client: Client) -> Flow[Audit]:
    reply = yield from client._call("Audit", pb.AuditRequest())
    sums = ("cash", "payments", "payouts", "fees", "withheld", "undivided")
    return Audit(
        ok=not reply.problems,
        problems=tuple(reply.problems),
        **fields_of(reply, *(f"{name}_millionths" for name in sums), entries="entry_count"),
    )


def _reverse_duplicates(client: Client, request_id: str | None) -> Flow[pd.DataFrame]:
    request = pb.ReverseDuplicatesRequest(request_id=new_request_id(request_id))
    reply = yield from client._call("ReverseDuplicates", request)
    return frame_of(
        reply.corrections,
        account="account",
        entries="entry_count",
        change="change_millionths",
        shortfall="shortfall_millionths",
    ).set_index("account")


def _sales(client: Client, latest: int | None) -> Flow[pd.DataFrame]:
    sales = yield from client._pages("ListSales", pb.ListSalesRequest(), "sales", latest)
    return frame_of(
        sales,
        order_id="order_id",
        time="order_time",
        account="account",
        price="price_millionths",
        gain="gain",
        payment="payment_millionths",
    ).set_index("order_id")


def _status(client: Client) -> Flow[Status]:
    reply = yield from client._call("GetStatus", pb.GetStatusRequest())
    sums = ("revenue", "price", "max_bid", "fees", "withheld")
    return Status(
        set_aside=tuple(reply.set_aside_order_ids),
        failures=tuple(reply.failures),
        **fields_of(reply, "version", "noise_scale", "division"),
        **fields_of(reply, *(f"{name}_millionths" for name in sums)),
        **fields_of(reply, accounts="account_count", streams="stream_count"),
        **fields_of(reply, orders="order_count", pending="pending_count"),
    )
