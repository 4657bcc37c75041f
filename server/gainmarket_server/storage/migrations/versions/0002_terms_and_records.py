"""Sellers' terms, witnesses, each stream's record, and what orders ask for."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    _add_records()
    _add_terms()
    op.add_column("orders", sa.Column("pace", sa.BigInteger()))
    op.add_column("orders", sa.Column("horizon", sa.BigInteger()))
    op.add_column("orders", sa.Column("name", sa.Text()))
    op.add_column("orders", sa.Column("as_of", sa.BigInteger()))
    op.create_index("orders_by_time", "orders", ["placed_at"])


def _add_records() -> None:
    op.create_table(
        "arrivals",
        _key("stream_id", "streams"),
        sa.Column("version", sa.BigInteger(), primary_key=True),
        sa.Column("arrived_at", sa.BigInteger(), nullable=False),
        sa.Column("first_time", sa.BigInteger(), nullable=False),
        sa.Column("last_time", sa.BigInteger(), nullable=False),
    )
    op.create_table(
        "revisions",
        _key("stream_id", "streams"),
        sa.Column("first_time", sa.BigInteger(), primary_key=True),
        sa.Column("last_time", sa.BigInteger(), nullable=False),
        sa.Column("changed_at", sa.BigInteger(), nullable=False),
        sa.Column("times", sa.LargeBinary()),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "blur_scales",
        _key("stream_id", "streams"),
        sa.Column("measured_size", sa.BigInteger(), nullable=False),
        sa.Column("origin", sa.LargeBinary()),
        sa.Column("borrowed_keys", sa.JSON(), nullable=False),
        sa.Column("starts", sa.LargeBinary(), nullable=False),
        sa.Column("errors", sa.LargeBinary(), nullable=False),
    )
    op.create_index("blur_scales_by_origin", "blur_scales", ["origin"])
    outcomes = ("entered", "stale", "short_overlap", "copy", "terms", "suspect", "no_gain")
    op.create_table(
        "participation",
        _key("stream_id", "streams"),
        *(sa.Column(n, sa.BigInteger(), nullable=False, server_default="0") for n in outcomes),
    )
    # Of earlier orders, only the payouts are known.
    op.execute(
        "INSERT INTO participation (stream_id, entered) SELECT id, "
        "(SELECT COUNT(*) FROM payouts WHERE payouts.stream_id = streams.id) FROM streams"
    )


def _add_terms() -> None:
    op.create_table(
        "account_terms",
        _key("account_id", "accounts"),
        sa.Column("terms", sa.JSON(), nullable=False),
    )
    op.create_table(
        "stream_terms",
        _key("stream_id", "streams"),
        sa.Column("terms", sa.JSON(), nullable=False),
    )
    op.create_table(
        "witnesses",
        _key("account_id", "accounts"),
        sa.Column("active", sa.Boolean(), nullable=False),
    )
    op.create_table(
        "grants",
        sa.Column("id", _ID, primary_key=True),
        sa.Column("stream_id", _ID, sa.ForeignKey("streams.id"), nullable=False),
        sa.Column("buyer_id", _ID, sa.ForeignKey("accounts.id"), nullable=False),
        sa.UniqueConstraint("buyer_id", "stream_id"),
    )


def _key(name: str, table: str) -> sa.Column[Any]:
    return sa.Column(name, _ID, sa.ForeignKey(f"{table}.id"), primary_key=True)
