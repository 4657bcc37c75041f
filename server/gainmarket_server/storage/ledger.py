"""Double-entry books over an append-only journal. Call `post` in a `MONEY` transaction.

Each entry debits one book and credits another. `CASH` is the market's one asset and grows when
debited. Every other book is money that the market owes, and grows when credited.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

import sqlalchemy as sa
from sqlalchemy import Connection

from gainmarket.errors import InsufficientFundsError, LimitError
from gainmarket.shared.money import show_money

from . import bulk
from .paging import ROWS_PER_SCAN
from .schema import books, holds, journal

CASH = "cash"
# Payments that wait to be divided among the sellers.
UNDIVIDED = "undivided"
# Leaves room to add any two amounts within 64 bits.
MOST_CASH = 4 * 10**18

_BALANCES = "SELECT name, balance FROM books WHERE name IN ({rows})"
_SET_BALANCES = """
    INSERT INTO books (name, balance) {rows}
    ON CONFLICT (name) DO UPDATE SET balance = excluded.balance
"""
_ADD_ENTRIES = "INSERT INTO journal (posted_at, kind, debit, credit, amount, reference) {rows}"
_ONE_HOLD = sa.and_(
    holds.c.account_id == sa.bindparam("account"), holds.c.request_id == sa.bindparam("request")
)
_HOLD_AMOUNT = sa.select(holds.c.amount).where(_ONE_HOLD)
_END_HOLD = holds.delete().where(_ONE_HOLD).returning(holds.c.amount)


class Kind(StrEnum):
    """Why money moved."""

    DEPOSIT = "deposit"
    WITHDRAWAL = "withdrawal"
    HOLD = "hold"
    RELEASE = "release"
    PAYMENT = "payment"
    PAYOUT = "payout"
    FEE = "fee"
    WITHHOLDING = "withholding"


@dataclass(frozen=True)
class Entry:
    """One movement of money between two books.

    `reference` is the order's id, or for a hold, deposit or withdrawal the request id.
    """

    kind: str
    debit: str
    credit: str
    amount: int
    reference: str


@dataclass(frozen=True)
class Balance:
    """An account's money, in millionths: free to spend, and set aside for orders in progress."""

    available: int
    held: int


def available_book(account_id: int) -> str:
    return f"account:{account_id}"


def held_book(account_id: int) -> str:
    return f"held:{account_id}"


def balance(connection: Connection, account_id: int) -> Balance:
    names = [available_book(account_id), held_book(account_id)]
    found = _balances(connection, names)
    return Balance(*(found.get(name, 0) for name in names))


def post(connection: Connection, entries: Sequence[Entry], now: int) -> None:
    """Apply the entries in order, or raise if any would take a book below zero."""
    entries = [entry for entry in entries if entry.amount != 0]
    if not entries:
        return
    names = {name for entry in entries for name in (entry.debit, entry.credit)}
    after = dict.fromkeys(names, 0) | _balances(connection, names)
    for entry in entries:
        if entry.amount < 0 or entry.debit == entry.credit:
            raise ValueError(f"malformed {entry.kind} entry")
        if entry.debit != CASH and after[entry.debit] < entry.amount:
            raise InsufficientFundsError(
                f"The {entry.kind} needs {show_money(entry.amount)} and the balance is "
                f"{show_money(after[entry.debit])}. Try again with no more than the balance."
            )
        after[entry.debit] += entry.amount if entry.debit == CASH else -entry.amount
        after[entry.credit] += -entry.amount if entry.credit == CASH else entry.amount
    if after.get(CASH, 0) > MOST_CASH:
        raise LimitError(
            f"The market can hold {show_money(MOST_CASH)} at most. Deposit less.", field="amount"
        )
    rows = [(now, str(e.kind), e.debit, e.credit, int(e.amount), e.reference) for e in entries]
    bulk.execute(connection, _ADD_ENTRIES, rows)
    bulk.execute(connection, _SET_BALANCES, [(name, int(after[name])) for name in after])


def hold(connection: Connection, account_id: int, request_id: str, amount: int, now: int) -> None:
    """Set money aside for a request. A retry shares the first attempt's hold."""
    if not amount or held_for(connection, account_id, request_id):
        return
    entry = Entry(Kind.HOLD, available_book(account_id), held_book(account_id), amount, request_id)
    post(connection, [entry], now)
    connection.execute(
        holds.insert(),
        {"account_id": account_id, "request_id": request_id, "amount": amount, "placed_at": now},
    )


def held_for(connection: Connection, account_id: int, request_id: str) -> int:
    return connection.scalar(_HOLD_AMOUNT, {"account": account_id, "request": request_id}) or 0


def release(
    connection: Connection, account_id: int, request_id: str, now: int, then: Sequence[Entry] = ()
) -> None:
    """Give a hold back, if it is still there, and post `then` with it."""
    amount = connection.scalar(_END_HOLD, {"account": account_id, "request": request_id}) or 0
    back = Entry(
        Kind.RELEASE, held_book(account_id), available_book(account_id), amount, request_id
    )
    post(connection, [back, *then], now)


def open_holds(connection: Connection) -> list[tuple[int, str, int, int]]:
    """Each hold's account id, request id, amount and time."""
    rows = connection.execute(holds.select())
    return [(row.account_id, row.request_id, row.amount, row.placed_at) for row in rows]


def all_balances(connection: Connection) -> dict[str, int]:
    return {row.name: row.balance for row in connection.execute(books.select())}


def all_entries(connection: Connection) -> Iterator[Entry]:
    columns = journal.c["kind", "debit", "credit", "amount", "reference"]
    query = sa.select(*columns).order_by(journal.c.id).execution_options(yield_per=ROWS_PER_SCAN)
    return (Entry(*row) for row in connection.execute(query))


def _balances(connection: Connection, names: Iterable[str]) -> dict[str, int]:
    found = bulk.execute(connection, _BALANCES, [(name,) for name in names])
    return {row.name: row.balance for row in found}
