"""An order keeps what explains its bill, and whether its buyer may see the price."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("orders", sa.Column("floor", sa.BigInteger()))
    op.add_column("orders", sa.Column("given_bid", sa.BigInteger()))
    op.add_column("orders", sa.Column("hides_price", sa.Boolean()))
