"""Correcting entries, for the periods that an earlier version settled twice."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from sqlalchemy import Connection

from ...logs import log
from ...storage import accounts, divisions, duplicates, ledger, subscription_orders, subscriptions
from ...storage.ledger import Entry, Kind
from ...storage.requests import Answer
from ..context import Caller, Context


@dataclass(frozen=True)
class Correction:
    """One account's duplicate entries. Amounts are in millionths.

    Attributes:
        change: What reversing them does to the balance.
        shortfall: What the balance lacks for that. Unless it is 0, nothing was reversed.
    """

    account: str
    entries: int
    change: int
    shortfall: int


def reverse_duplicates(context: Context, caller: Caller, request_id: str) -> list[Correction]:
    """Reverse the duplicate entries of every account whose balance allows it."""

    def act(connection: Connection) -> Answer:
        by_account: defaultdict[int, dict[int, Entry]] = defaultdict(dict)
        for number, entry in duplicates.find(connection).items():
            by_account[ledger.account_of(entry.debit)][number] = entry
        made = [_correct(connection, *each, context.now()) for each in by_account.items()]
        return {"corrections": list(map(vars, made))}

    answer = context.once(caller.request(request_id, "reverse duplicates"), act)
    return [Correction(**each) for each in answer["corrections"]]


def _correct(
    connection: Connection, account_id: int, entries: Mapping[int, Entry], now: int
) -> Correction:
    by_kind: Counter[str] = Counter()
    for entry in entries.values():
        by_kind[entry.kind] += entry.amount
    owed = by_kind[Kind.RELEASE] - by_kind[Kind.PAYMENT]
    shortfall = max(0, owed - ledger.balance(connection, account_id).available)
    if not shortfall:
        ledger.post(connection, [ledger.reversal_of(*each) for each in entries.items()], now)
        for entry in entries.values():
            _undo_in_tables(connection, entry)
        log.info("duplicates reversed", subject_id=account_id, entries=len(entries))
    name = accounts.names(connection, [account_id])[account_id]
    return Correction(name, len(entries), by_kind[Kind.HOLD] - owed, shortfall)


def _undo_in_tables(connection: Connection, entry: Entry) -> None:
    """Take the entry out of its subscription's totals, and drop the division that it queued."""
    if entry.kind == Kind.HOLD:
        return
    number = subscription_orders.subscription_of(connection, entry.reference)
    subscription = subscriptions.by_number(connection, number)
    if entry.kind == Kind.RELEASE:
        subscriptions.update(connection, subscription, held=subscription.held + entry.amount)
    else:
        subscriptions.update(connection, subscription, paid=subscription.paid - entry.amount)
        divisions.drop_job(connection, entry.reference)
