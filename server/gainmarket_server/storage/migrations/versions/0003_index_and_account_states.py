"""The stream index, and each account's state and its totals of streams and values."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _add_account_states()
    _add_usage()
    _stop_compressing_arrays()
    _add_index()


def _add_account_states() -> None:
    op.add_column(
        "accounts", sa.Column("state", sa.Text(), nullable=False, server_default="active")
    )


def _add_usage() -> None:
    account_id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    op.create_table(
        "usage",
        sa.Column("account_id", account_id, sa.ForeignKey("accounts.id"), primary_key=True),
        sa.Column("stream_count", sa.BigInteger(), nullable=False),
        sa.Column("value_count", sa.BigInteger(), nullable=False),
    )
    op.execute(
        "INSERT INTO usage SELECT account_id, count(*), sum(size) FROM streams "
        "WHERE size > 0 GROUP BY account_id"
    )


def _stop_compressing_arrays() -> None:
    """They are written under the money lock, where compressing them took most of the time."""
    if op.get_bind().dialect.name == "postgresql":
        for table in ("snapshots", "predictions"):
            op.execute(f"ALTER TABLE {table} ALTER COLUMN arrays SET STORAGE EXTERNAL")


def _add_index() -> None:
    """It starts empty. A server summarises the streams that have no summary when it starts."""
    row_id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
    for table, count in (("market", "shortlists"), ("participation", "not_shortlisted")):
        op.add_column(table, sa.Column(count, sa.BigInteger(), nullable=False, server_default="0"))
    op.create_table(
        "summaries",
        sa.Column("stream_id", row_id, sa.ForeignKey("streams.id"), primary_key=True),
        sa.Column("version", sa.BigInteger(), nullable=False),
        sa.Column("blur", sa.Double(), nullable=False),
        sa.Column("bits", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "shard_changes",
        sa.Column("shard", sa.BigInteger(), primary_key=True),
        sa.Column("account_id", row_id, sa.ForeignKey("accounts.id"), primary_key=True),
        sa.Column("changes", sa.BigInteger(), nullable=False),
    )
