"""Each account's state."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    _add_account_states()


def _add_account_states() -> None:
    op.add_column(
        "accounts", sa.Column("state", sa.Text(), nullable=False, server_default="active")
    )
