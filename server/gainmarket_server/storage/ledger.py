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
from .schema import books, journal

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
_ENTRY_COLUMNS = journal.c["kind", "debit", "credit", "amount", "reference"]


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
    REVERSAL = "reversal"


@dataclass(frozen=True)
class Entry:
    """One movement of money between two books.

    `reference` is the order's id, for a deposit or withdrawal the request id, and for a reversal
    the id of the entry that it undoes. With the kind and the two books it is the movement's
    identity, and the database refuses a second entry that has it.
    """

    kind: str
    debit: str
    credit: str
    amount: int
    reference: str


@dataclass(frozen=True)
class Balance:
    """An account's money, in millionths: free to spend, and held until outcomes are known."""

    available: int
    held: int


def available_book(account_id: int) -> str:
    return f"account:{account_id}"


def held_book(account_id: int) -> str:
    return f"held:{account_id}"


def account_of(book: str) -> int:
    return int(book.partition(":")[2])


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


def reversal_of(number: int, entry: Entry) -> Entry:
    """The entry that undoes the one with this id."""
    return Entry(Kind.REVERSAL, entry.credit, entry.debit, entry.amount, str(number))


def reversed_entries(connection: Connection) -> dict[int, Entry]:
    """The entries that a reversal has undone, by id."""
    reversals = entries_where(connection, journal.c.kind == Kind.REVERSAL)
    found: dict[int, Entry] = {}
    for some in bulk.in_parts(int(entry.reference) for entry in reversals.values()):
        found |= entries_where(connection, journal.c.id.in_(some))
    return found


def entries_where(connection: Connection, condition: sa.ColumnElement[bool]) -> dict[int, Entry]:
    """By id, oldest first."""
    query = sa.select(journal.c.id, *_ENTRY_COLUMNS).where(condition).order_by(journal.c.id)
    return {number: Entry(*entry) for number, *entry in connection.execute(query)}


def all_balances(connection: Connection) -> dict[str, int]:
    return {row.name: row.balance for row in connection.execute(books.select())}


def all_entries(connection: Connection) -> Iterator[Entry]:
    query = sa.select(*_ENTRY_COLUMNS).order_by(journal.c.id)
    rows = connection.execute(query.execution_options(yield_per=ROWS_PER_SCAN))
    return (Entry(*row) for row in rows)


def _balances(connection: Connection, names: Iterable[str]) -> dict[str, int]:
    found = bulk.execute(connection, _BALANCES, [(name,) for name in names])
    return {row.name: row.balance for row in found}
