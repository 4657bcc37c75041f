"""Streams whose live values have fallen short, though not yet by enough to catch them."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_Id = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "doubts",
        sa.Column("stream_id", _Id, sa.ForeignKey("streams.id"), primary_key=True),
        sa.Column("buyer_id", _Id, sa.ForeignKey("accounts.id"), primary_key=True),
        sa.Column("doubted_at", sa.BigInteger(), nullable=False),
    )
