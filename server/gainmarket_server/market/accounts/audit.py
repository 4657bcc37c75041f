"""The books recomputed from the journal, and the journal checked against orders and payouts.

It shares no arithmetic with the ledger, so that a fault there cannot hide here.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

from sqlalchemy import Connection

from gainmarket.shared.money import show_money

from ...storage import accounts, divisions, duplicates, ledger, orders, periods, subscriptions
from ...storage.ledger import CASH, UNDIVIDED, Entry, Kind, available_book, held_book

# Enough to see a pattern, and few enough to fit in one reply.
_MOST_PROBLEMS = 100
_FEES = available_book(accounts.FEES_ID)
_WITHHELD = available_book(accounts.WITHHELD_ID)
# The book, or kind of book, that each kind of entry must debit and credit.
_SHAPES = {
    Kind.DEPOSIT.value: (CASH, "account"),
    Kind.WITHDRAWAL.value: ("account", CASH),
    Kind.HOLD.value: ("account", "held"),
    Kind.RELEASE.value: ("held", "account"),
    Kind.PAYMENT.value: ("account", UNDIVIDED),
    Kind.PAYOUT.value: (UNDIVIDED, "account"),
    Kind.FEE.value: (UNDIVIDED, _FEES),
    Kind.WITHHOLDING.value: (UNDIVIDED, _WITHHELD),
}


@dataclass(frozen=True)
class Audit:
    """What an audit found wrong, if anything, and the journal's totals in millionths."""

    problems: list[str]
    entries: int
    cash: int
    payments: int
    payouts: int
    fees: int
    withheld: int
    undivided: int


class _Replay:
    """Running totals of the journal, by book, by kind of entry and by order."""

    def __init__(self, reversed_entries: Mapping[int, Entry]) -> None:
        self._reversed = {str(number): entry for number, entry in reversed_entries.items()}
        self.entries = 0
        self.problems: list[str] = []
        self.books: Counter[str] = Counter()
        self.by_kind: Counter[str] = Counter()
        self.charged: Counter[str] = Counter()
        self.credited: Counter[str] = Counter()
        self.undivided: Counter[str] = Counter()
        self.held: Counter[str] = Counter()

    def apply(self, entry: Entry) -> None:
        self.entries += 1
        undone = self._reversed.get(entry.reference) if entry.kind == Kind.REVERSAL else None
        if not (_undoes(entry, undone) if undone else _is_well_formed(entry)):
            self.problems.append(f"Journal entry {self.entries} is not a well-formed {entry.kind}.")
        for book, change in ((entry.debit, -entry.amount), (entry.credit, entry.amount)):
            self.books[book] += -change if book == CASH else change
            if self.books[book] < 0 and len(self.problems) < _MOST_PROBLEMS:
                self.problems.append(f"Journal entry {self.entries} takes {book} below zero.")
        self._count(replace(undone, amount=-entry.amount) if undone else entry)

    def _count(self, entry: Entry) -> None:
        self.by_kind[entry.kind] += entry.amount
        if entry.kind in (Kind.HOLD, Kind.RELEASE):
            is_hold = entry.kind == Kind.HOLD
            key = f"{entry.reference} in {entry.credit if is_hold else entry.debit}"
            self.held[key] += entry.amount if is_hold else -entry.amount
            if not self.held[key]:
                del self.held[key]
        elif entry.kind == Kind.PAYMENT:
            self.charged[f"{entry.reference} from {entry.debit}"] += entry.amount
            self.undivided[entry.reference] += entry.amount
        elif entry.debit == UNDIVIDED:
            self.undivided[entry.reference] -= entry.amount
            if entry.kind != Kind.FEE:
                self.credited[f"{entry.reference} to {entry.credit}"] += entry.amount


def _undoes(reversal: Entry, entry: Entry) -> bool:
    moved = (reversal.credit, reversal.debit, reversal.amount)
    return moved == (entry.debit, entry.credit, entry.amount)


def _is_well_formed(entry: Entry) -> bool:
    debit, credit = _SHAPES.get(entry.kind, ("", ""))
    return entry.amount > 0 and _is_book(entry.debit, debit) and _is_book(entry.credit, credit)


def _is_book(book: str, name_or_kind: str) -> bool:
    return name_or_kind in (book, book.partition(":")[0])


def audit(connection: Connection) -> Audit:
    replay = _Replay(ledger.reversed_entries(connection))
    for entry in ledger.all_entries(connection):
        replay.apply(entry)
    problems = [*replay.problems, *islice(_compare_with_tables(connection, replay), _MOST_PROBLEMS)]
    if problems and (found := duplicates.find(connection)):
        problems.insert(
            0,
            f"An earlier version settled periods twice, and left {len(found):,} journal entries "
            "too many. Run `gainmarket operator reverse-duplicates`, and audit again.",
        )
    return Audit(
        problems=problems[:_MOST_PROBLEMS],
        entries=replay.entries,
        cash=replay.books[CASH],
        payments=replay.by_kind[Kind.PAYMENT],
        payouts=replay.by_kind[Kind.PAYOUT],
        fees=replay.by_kind[Kind.FEE],
        withheld=replay.by_kind[Kind.WITHHOLDING],
        undivided=replay.books[UNDIVIDED],
    )


def _compare_with_tables(connection: Connection, replay: _Replay) -> Iterator[str]:
    yield from _differences("balance of", replay.books, ledger.all_balances(connection))

    holds: Counter[str] = Counter()
    yield from _check_subscriptions(connection, holds)
    yield from _differences("open holds for", replay.held, holds)

    queued = divisions.queued_order_ids(connection)
    charges = {}
    waiting = {}
    for order_id, account_id, payment in orders.all_payments(connection):
        charges[f"{order_id} from {available_book(account_id)}"] = payment
        if order_id in queued:
            waiting[order_id] = payment
    yield from _differences("payment for", replay.charged, charges)
    yield from _differences("undivided part of", replay.undivided, waiting)

    stated: Counter[str] = Counter()
    for order_id, account_id, earned, withheld in divisions.all_payouts(connection):
        stated[f"{order_id} to {available_book(account_id)}"] += earned
        stated[f"{order_id} to {_WITHHELD}"] += withheld
    yield from _differences("payout for", replay.credited, stated)


def _check_subscriptions(connection: Connection, holds: Counter[str]) -> Iterator[str]:
    """Their totals and their periods' bills, against their orders. It adds their holds."""
    all_periods = {period.id: period for period in periods.all_periods(connection)}
    totals: Counter[str] = Counter()
    for bill in periods.all_bills(connection):
        totals[f"payments of {bill.subscription_id}"] += bill.payment
        if bill.period is None:
            continue
        period = all_periods[bill.period]
        totals[f"payments of period {period.id}"] += bill.payment
        totals[f"holds of period {period.id}"] += bill.most
        if period.payment is None:
            holds[f"{bill.order_id} in {held_book(bill.account_id)}"] += bill.most
            totals[f"holds of {bill.subscription_id}"] += bill.most
        if not _is_fair(bill, period):
            yield f"The order {bill.order_id} is not billed as its period's outcomes require."
    stated = {}
    for subscription_id, paid, held in subscriptions.all_totals(connection):
        stated[f"payments of {subscription_id}"] = paid
        stated[f"holds of {subscription_id}"] = held
    for period in all_periods.values():
        stated[f"payments of period {period.id}"] = period.payment or 0
        stated[f"holds of period {period.id}"] = period.most
    yield from _differences("total", totals, stated)


def _is_fair(bill: periods.Bill, period: periods.Period) -> bool:
    if not bill.payment <= bill.most <= bill.bid:
        return False
    if period.payment is None:
        return not bill.payment
    if bill.gain == period.gain:
        return abs(bill.most * bill.gain - bill.payment) <= 1
    # Its outcomes did not come.
    return bill.payment == bill.quoted


def _differences(what: str, journal: Mapping[str, int], stored: Mapping[str, int]) -> Iterator[str]:
    for key in sorted(journal.keys() | stored.keys()):
        if journal.get(key, 0) != stored.get(key, 0):
            yield (
                f"The journal gives {show_money(journal.get(key, 0))} as the {what} {key}, "
                f"but {show_money(stored.get(key, 0))} is stored."
            )
