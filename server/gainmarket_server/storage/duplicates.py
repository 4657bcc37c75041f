"""What a period that was settled twice has left in the journal. Formats up to 0003 allowed it."""

import sqlalchemy as sa
from sqlalchemy import Connection

from . import ledger
from .ledger import Entry, Kind
from .schema import journal, orders

_ENTRY = journal.c
_OTHER = journal.alias("other").c


def _lacks(kind: Kind) -> sa.ColumnElement[bool]:
    """Whether the entry has no opposite of this kind. A hold and its release share an ordinal."""
    return ~sa.exists().where(
        _OTHER.reference == _ENTRY.reference,
        _OTHER.kind == kind,
        _OTHER.debit == _ENTRY.credit,
        _OTHER.credit == _ENTRY.debit,
        _OTHER.ordinal == _ENTRY.ordinal,
    )


_IS_OF_AN_ORDER = sa.exists().where(orders.c.order_id == _ENTRY.reference)
_FAULTS = (
    sa.and_(_ENTRY.kind == Kind.PAYMENT, _ENTRY.ordinal > 0),
    sa.and_(_ENTRY.kind == Kind.RELEASE, _lacks(Kind.HOLD)),
    # An ordinary order's hold, which could not be given back once such a release had taken it.
    sa.and_(_ENTRY.kind == Kind.HOLD, _lacks(Kind.RELEASE), ~_IS_OF_AN_ORDER),
)


def find(connection: Connection) -> dict[int, Entry]:
    """The entries still to be reversed, by id, each after those whose reversal pays for its own."""
    undone = ledger.reversed_entries(connection)
    return {
        number: entry
        for fault in _FAULTS
        for number, entry in ledger.entries_where(connection, fault).items()
        if number not in undone
    }
