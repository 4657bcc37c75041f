"""Each journal entry has an identity, and ordinary orders hold no money."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_IDENTITY = ["reference", "kind", "debit", "credit"]
_UNBILLED = """
    SELECT order_id FROM orders
    JOIN subscription_orders ON order_number = orders.id
    JOIN periods ON periods.id = period
    WHERE periods.payment IS NULL
"""


def upgrade() -> None:
    _release_holds()
    op.drop_table("holds")
    op.add_column(
        "journal", sa.Column("ordinal", sa.BigInteger(), nullable=False, server_default="0")
    )
    _number_repeats()
    op.create_index("journal_identity", "journal", [*_IDENTITY, "ordinal"], unique=True)


def _release_holds() -> None:
    """Give back what a stopped server left on hold, unless a double settlement has taken it."""
    connection = op.get_bind()
    holds = sa.text("SELECT account_id, request_id, amount, placed_at FROM holds")
    take = sa.text(
        "UPDATE books SET balance = balance - :amount WHERE name = :held AND balance >= :amount"
    )
    give = sa.text("UPDATE books SET balance = balance + :amount WHERE name = :available")
    record = sa.text(
        "INSERT INTO journal (posted_at, kind, debit, credit, amount, reference) "
        "VALUES (:placed_at, 'release', :held, :available, :amount, :request_id)"
    )
    for hold in connection.execute(holds).all():
        books = {"held": f"held:{hold.account_id}", "available": f"account:{hold.account_id}"}
        values = hold._asdict() | books
        if connection.execute(take, values).rowcount:
            connection.execute(give, values)
            connection.execute(record, values)


def _number_repeats() -> None:
    """Tell apart the entries that share an identity, which earlier formats allowed.

    An open period's release is yet to come, so its 0 stays free, even if a buyer has used that
    order's id as a request id.
    """
    number = f"""
        UPDATE journal SET ordinal = numbered.ordinal
        FROM (
            SELECT id, row_number() OVER (PARTITION BY {", ".join(_IDENTITY)} ORDER BY id)
                - CASE WHEN kind = 'release' AND reference IN ({_UNBILLED}) THEN 0 ELSE 1 END
                AS ordinal
            FROM journal
        ) AS numbered
        WHERE numbered.id = journal.id AND numbered.ordinal > 0
    """
    if op.get_bind().dialect.name == "sqlite":
        op.execute("DROP TRIGGER journal_no_update")
        op.execute(number)
        op.execute(
            "CREATE TRIGGER journal_no_update BEFORE update ON journal "
            "BEGIN SELECT RAISE(ABORT, 'the journal is append-only'); END"
        )
    else:
        op.execute("ALTER TABLE journal DISABLE TRIGGER journal_append_only")
        op.execute(number)
        op.execute("ALTER TABLE journal ENABLE TRIGGER journal_append_only")
