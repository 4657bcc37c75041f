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
    _add_subscriptions()
    _add_subscription_orders()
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


def _add_subscriptions() -> None:
    op.create_table(
        "subscriptions",
        sa.Column("id", _ID, primary_key=True),
        sa.Column("subscription_id", sa.Text(), nullable=False, unique=True),
        sa.Column("account_id", _ID, sa.ForeignKey("accounts.id"), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("witnessed_id", _ID, sa.ForeignKey("streams.id")),
        sa.Column("is_cancelled", sa.Boolean(), nullable=False),
        sa.Column("pause", sa.JSON()),
        *(sa.Column(n, sa.JSON(), nullable=False) for n in ("terms", "capacities", "origins")),
        *(
            sa.Column(name, sa.BigInteger())
            for name in ("max_daily_spend", "every", "outcome_period", "max_unread", "due_at")
        ),
        *_numbers("started_at", "capacity", "last_label_time", "advanced_at", "sends"),
        *_numbers("forecasts", "read", "day", "spent_that_day", "paid", "held"),
    )
    op.create_index("subscriptions_by_account", "subscriptions", ["account_id", "id"])
    op.create_index("subscriptions_by_state", "subscriptions", ["is_cancelled"])
    op.create_table(
        "subscription_blocks",
        _key("subscription", "subscriptions"),
        sa.Column("send", sa.BigInteger(), primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        *_numbers("first_time", "last_time"),
        sa.Column("times", sa.LargeBinary()),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )


def _add_subscription_orders() -> None:
    op.create_table(
        "periods",
        sa.Column("id", _ID, primary_key=True),
        sa.Column("subscription", _ID, sa.ForeignKey("subscriptions.id"), nullable=False),
        *_numbers("starts_at", "ends_at", "last_time", "gives_up_at"),
        *_numbers("forecasts", "most", "quoted"),
        sa.Column("gain", sa.Double()),
        sa.Column("payment", sa.BigInteger()),
        sa.UniqueConstraint("subscription", "starts_at"),
    )
    op.create_index("periods_by_payment", "periods", ["payment"])
    op.create_table(
        "subscription_orders",
        _key("order_number", "orders"),
        sa.Column("subscription", _ID, sa.ForeignKey("subscriptions.id"), nullable=False),
        sa.Column("fitted_in", _ID, sa.ForeignKey("orders.id"), nullable=False),
        sa.Column("division", sa.JSON()),
        sa.Column("period", _ID, sa.ForeignKey("periods.id")),
        *_numbers("sequence", "most", "quoted"),
        sa.UniqueConstraint("subscription", "sequence"),
    )
    op.create_index("subscription_orders_by_period", "subscription_orders", ["period"])


def _numbers(*names: str) -> list[sa.Column[int]]:
    return [sa.Column(name, sa.BigInteger(), nullable=False) for name in names]


def _key(name: str, table: str) -> sa.Column[Any]:
    return sa.Column(name, _ID, sa.ForeignKey(f"{table}.id"), primary_key=True)
