"""Each account's state, and its totals of streams and values."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _add_account_states()
    _add_usage()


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
