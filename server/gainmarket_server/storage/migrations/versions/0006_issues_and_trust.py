"""Every arrival and every replaced value is kept, and so are histories that are caught out."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_ID = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
# Earlier releases kept the arrivals of a stream's latest 4,096 versions.
_MARK_PRUNED = """
    INSERT INTO arrivals (stream_id, version, arrived_at, first_time, last_time)
    SELECT s.id, 0, a.arrived_at, s.first_time, a.first_time - 1
    FROM streams AS s JOIN arrivals AS a ON a.stream_id = s.id
    WHERE a.version = (SELECT min(version) FROM arrivals WHERE stream_id = s.id)
        AND s.version > 4096 AND a.first_time > s.first_time
"""
# A change counts as made by the next commit on record, so that no order reads it too soon.
_COPY_REVISIONS = """
    INSERT INTO revisions
        (stream_id, version, total, is_reissue, first_time, last_time, times, data)
    SELECT r.stream_id,
        coalesce(
            (SELECT min(version) FROM arrivals
                WHERE stream_id = r.stream_id AND arrived_at >= r.changed_at AND version > 0),
            (SELECT version FROM streams WHERE id = r.stream_id)
        ),
        sum(length(r.data) / 8 + 8)
            OVER (PARTITION BY r.stream_id ORDER BY r.changed_at, r.first_time),
        FALSE, r.first_time, r.last_time, r.times, r.data
    FROM first_revisions AS r
"""


def upgrade() -> None:
    _keep_every_arrival()
    _keep_every_revision()
    _add_trust()


def _keep_every_arrival() -> None:
    op.execute(_MARK_PRUNED)
    op.execute(
        "UPDATE arrivals SET first_time = (SELECT first_time FROM streams WHERE id = stream_id)"
    )
    op.add_column(
        "arrivals", sa.Column("backdated", sa.BigInteger(), nullable=False, server_default="0")
    )
    op.create_table(
        "packed_arrivals",
        sa.Column("stream_id", _ID, sa.ForeignKey("streams.id"), primary_key=True),
        sa.Column("version", sa.BigInteger(), primary_key=True),
        sa.Column("last_time", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )


def _keep_every_revision() -> None:
    op.execute("CREATE TABLE first_revisions AS SELECT * FROM revisions")
    op.drop_table("revisions")
    op.create_table(
        "revisions",
        sa.Column("stream_id", _ID, sa.ForeignKey("streams.id"), primary_key=True),
        sa.Column("version", sa.BigInteger(), primary_key=True),
        sa.Column("total", sa.BigInteger(), primary_key=True),
        sa.Column("is_reissue", sa.Boolean(), nullable=False),
        sa.Column("first_time", sa.BigInteger(), nullable=False),
        sa.Column("last_time", sa.BigInteger(), nullable=False),
        sa.Column("times", sa.LargeBinary()),
        sa.Column("data", sa.LargeBinary(), nullable=False),
    )
    op.execute(_COPY_REVISIONS)
    op.drop_table("first_revisions")
    op.create_index("revisions_by_time", "revisions", ["stream_id", "last_time"])


def _add_trust() -> None:
    op.create_table(
        "catches",
        sa.Column("id", _ID, primary_key=True),
        sa.Column("stream_id", _ID, sa.ForeignKey("streams.id"), nullable=False),
        sa.Column("buyer_id", _ID, sa.ForeignKey("accounts.id"), nullable=False),
        sa.Column("caught_at", sa.BigInteger(), nullable=False),
        sa.Column("dismissed", sa.Boolean(), nullable=False),
        sa.UniqueConstraint("buyer_id", "stream_id"),
    )
    op.create_table(
        "distrusted",
        sa.Column("account_id", _ID, sa.ForeignKey("accounts.id"), primary_key=True),
    )
