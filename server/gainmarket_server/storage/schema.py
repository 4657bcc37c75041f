"""The current tables. Times are microseconds since 1970 UTC, and money is millionths.

A change here needs a migration; a test compares the two.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

metadata = MetaData()

# SQLite numbers rows by itself only in a column declared INTEGER, which there has 64 bits.
_Id = BigInteger().with_variant(Integer, "sqlite")

market = Table(
    "market",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("secret", LargeBinary, nullable=False),
    # How many orders have had their streams from the index.
    Column("shortlists", BigInteger, nullable=False, server_default="0"),
)

accounts = Table(
    "accounts",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("name", Text, nullable=False, unique=True),
    Column("opened_at", BigInteger, nullable=False),
    Column("state", Text, nullable=False, server_default="active"),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("key_id", Text, nullable=False, unique=True),
    Column("digest", LargeBinary, nullable=False, unique=True),
    Column("account_id", _Id, ForeignKey("accounts.id"), nullable=False),
    Column("role", Text, nullable=False),
    Column("origin", Text, nullable=False),
    Column("created_at", BigInteger, nullable=False),
    Column("revoked", Boolean, nullable=False),
)

requests = Table(
    "requests",
    metadata,
    Column("account_id", _Id, ForeignKey("accounts.id"), primary_key=True),
    Column("request_id", Text, primary_key=True),
    Column("fingerprint", LargeBinary, nullable=False),
    Column("answer", JSON, nullable=False),
)

streams = Table(
    "streams",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("account_id", _Id, ForeignKey("accounts.id"), nullable=False),
    Column("name", Text, nullable=False),
    Column("version", BigInteger, nullable=False),
    # A withdrawn stream keeps its row, for its earnings and its noise, with a size of 0.
    Column("size", BigInteger, nullable=False),
    Column("first_time", BigInteger, nullable=False),
    Column("last_time", BigInteger, nullable=False),
    UniqueConstraint("account_id", "name"),
)

# Each account's totals over `streams`, kept so that an upload need not add them up.
usage = Table(
    "usage",
    metadata,
    Column("account_id", _Id, ForeignKey("accounts.id"), primary_key=True),
    Column("stream_count", BigInteger, nullable=False),
    Column("value_count", BigInteger, nullable=False),
)

blocks = Table(
    "blocks",
    metadata,
    Column("stream_id", _Id, ForeignKey("streams.id"), primary_key=True),
    Column("first_time", BigInteger, primary_key=True),
    Column("last_time", BigInteger, nullable=False),
    Column("size", BigInteger, nullable=False),
    Column("version", BigInteger, nullable=False),
    # Little-endian int64, or NULL where the times are evenly spaced.
    Column("times", LargeBinary),
    # Little-endian float64.
    Column("data", LargeBinary, nullable=False),
)

# The four tables below are a stream's record. Streams from format 0001 start without one.
arrivals = Table(
    "arrivals",
    metadata,
    Column("stream_id", _Id, ForeignKey("streams.id"), primary_key=True),
    Column("version", BigInteger, primary_key=True),
    Column("arrived_at", BigInteger, nullable=False),
    Column("first_time", BigInteger, nullable=False),
    Column("last_time", BigInteger, nullable=False),
    Column("backdated", BigInteger, nullable=False, server_default="0"),
)

# Runs of older arrivals, under the version and the last time of each run's latest.
packed_arrivals = Table(
    "packed_arrivals",
    metadata,
    Column("stream_id", _Id, ForeignKey("streams.id"), primary_key=True),
    Column("version", BigInteger, primary_key=True),
    Column("last_time", BigInteger, nullable=False),
    # Little-endian int64: the fields of each `Arrival` in turn.
    Column("data", LargeBinary, nullable=False),
)

# The values that each commit replaced, as in `blocks`. NaN where it filled a gap.
revisions = Table(
    "revisions",
    metadata,
    Column("stream_id", _Id, ForeignKey("streams.id"), primary_key=True),
    Column("version", BigInteger, primary_key=True),
    # The room that the stream's rows take, up to and with this one, in values.
    Column("total", BigInteger, primary_key=True),
    Column("is_reissue", Boolean, nullable=False),
    Column("first_time", BigInteger, nullable=False),
    Column("last_time", BigInteger, nullable=False),
    Column("times", LargeBinary),
    Column("data", LargeBinary, nullable=False),
    Index("revisions_by_time", "stream_id", "last_time"),
)

blur_scales = Table(
    "blur_scales",
    metadata,
    Column("stream_id", _Id, ForeignKey("streams.id"), primary_key=True),
    Column("measured_size", BigInteger, nullable=False),
    Column("origin", LargeBinary),
    Column("borrowed_keys", JSON, nullable=False),
    # Little-endian int64 and float64.
    Column("starts", LargeBinary, nullable=False),
    Column("errors", LargeBinary, nullable=False),
    Index("blur_scales_by_origin", "origin"),
)

# Each holds only the terms that were set, by name.
account_terms = Table(
    "account_terms",
    metadata,
    Column("account_id", _Id, ForeignKey("accounts.id"), primary_key=True),
    Column("terms", JSON, nullable=False),
)

stream_terms = Table(
    "stream_terms",
    metadata,
    Column("stream_id", _Id, ForeignKey("streams.id"), primary_key=True),
    Column("terms", JSON, nullable=False),
)

# A former witness keeps its row, so that its series do not go on sale.
witnesses = Table(
    "witnesses",
    metadata,
    Column("account_id", _Id, ForeignKey("accounts.id"), primary_key=True),
    Column("active", Boolean, nullable=False),
)

grants = Table(
    "grants",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("stream_id", _Id, ForeignKey("streams.id"), nullable=False),
    Column("buyer_id", _Id, ForeignKey("accounts.id"), nullable=False),
    UniqueConstraint("buyer_id", "stream_id"),
)

# A stream whose history an order of this buyer has caught out. It outlives a withdrawal.
catches = Table(
    "catches",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("stream_id", _Id, ForeignKey("streams.id"), nullable=False),
    Column("buyer_id", _Id, ForeignKey("accounts.id"), nullable=False),
    Column("caught_at", BigInteger, nullable=False),
    Column("dismissed", Boolean, nullable=False),
    UniqueConstraint("buyer_id", "stream_id"),
)

# When each buyer's order last left a stream out for its live values, without catching it.
doubts = Table(
    "doubts",
    metadata,
    Column("stream_id", _Id, ForeignKey("streams.id"), primary_key=True),
    Column("buyer_id", _Id, ForeignKey("accounts.id"), primary_key=True),
    Column("doubted_at", BigInteger, nullable=False),
)

# The accounts whose histories no order reads.
distrusted = Table(
    "distrusted",
    metadata,
    Column("account_id", _Id, ForeignKey("accounts.id"), primary_key=True),
)

# Apart from `streams`, so that an order's count never waits for an upload.
participation = Table(
    "participation",
    metadata,
    Column("stream_id", _Id, ForeignKey("streams.id"), primary_key=True),
    *(
        Column(outcome, BigInteger, nullable=False, server_default="0")
        for outcome in ("entered", "stale", "short_overlap", "copy", "terms", "suspect", "no_gain")
    ),
    # While the stream has values, this is less the market's `shortlists`: see participation.py.
    Column("not_shortlisted", BigInteger, nullable=False, server_default="0"),
)

# The stream index. It is made from the tables above, and any part of it can be made again.
summaries = Table(
    "summaries",
    metadata,
    Column("stream_id", _Id, ForeignKey("streams.id"), primary_key=True),
    # The stream's version and blur when it was summarised.
    Column("version", BigInteger, nullable=False),
    Column("blur", Double, nullable=False),
    Column("bits", LargeBinary, nullable=False),
)

# Counts the changes to each shard of `summaries`. By account, so that no upload waits for another.
shard_changes = Table(
    "shard_changes",
    metadata,
    Column("shard", BigInteger, primary_key=True),
    Column("account_id", _Id, ForeignKey("accounts.id"), primary_key=True),
    Column("changes", BigInteger, nullable=False),
)

books = Table(
    "books",
    metadata,
    Column("name", Text, primary_key=True),
    Column("balance", BigInteger, nullable=False),
    CheckConstraint("balance >= 0", name="balance_not_negative"),
)

journal = Table(
    "journal",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("posted_at", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("debit", Text, nullable=False),
    Column("credit", Text, nullable=False),
    Column("amount", BigInteger, nullable=False),
    Column("reference", Text, nullable=False),
    # Always 0 in a new entry. It tells apart those from before format 0004 that are otherwise one.
    Column("ordinal", BigInteger, nullable=False, server_default="0"),
    CheckConstraint("amount > 0", name="amount_positive"),
    Index("journal_identity", "reference", "kind", "debit", "credit", "ordinal", unique=True),
)

orders = Table(
    "orders",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("order_id", Text, nullable=False, unique=True),
    Column("account_id", _Id, ForeignKey("accounts.id"), nullable=False),
    Column("placed_at", BigInteger, nullable=False),
    Column("bid", BigInteger, nullable=False),
    Column("price", BigInteger, nullable=False),
    Column("noise_scale", Double, nullable=False),
    Column("payment", BigInteger, nullable=False),
    Column("gain", Double, nullable=False),
    Column("note", Text, nullable=False),
    Column("classes", JSON, nullable=False),
    Column("metric", Text, nullable=False),
    Column("quantile", Double),
    Column("interval", Double),
    Column("model", Text, nullable=False),
    Column("timezone", Text, nullable=False),
    Column("division", Text, nullable=False),
    # The labels' spacing, and the steps to the last prediction. NULL in orders from format 0001.
    Column("pace", BigInteger),
    Column("horizon", BigInteger),
    # NULL unless the order gave one.
    Column("name", Text),
    Column("as_of", BigInteger),
    # NULL where they do not apply, and in orders from before format 0005.
    Column("floor", BigInteger),
    Column("given_bid", BigInteger),
    Column("hides_price", Boolean),
    Index("orders_by_time", "placed_at"),
    Index("orders_by_account", "account_id", "id"),
)

predictions = Table(
    "predictions",
    metadata,
    Column("order_number", _Id, ForeignKey("orders.id"), primary_key=True),
    Column("arrays", LargeBinary, nullable=False),
)

learners = Table(
    "learners",
    metadata,
    Column("signature", Text, primary_key=True),
    Column("state", LargeBinary, nullable=False),
)

influence = Table(
    "influence",
    metadata,
    Column("account_id", _Id, ForeignKey("accounts.id"), primary_key=True),
    Column("period", BigInteger, nullable=False),
    Column("orders", BigInteger, nullable=False),
)

# Apart from its snapshot, so that counting an attempt does not rewrite megabytes.
divisions = Table(
    "divisions",
    metadata,
    Column("order_number", _Id, ForeignKey("orders.id"), primary_key=True),
    Column("refits", Boolean, nullable=False),
    Column("attempts", BigInteger, nullable=False),
    Column("failure", Text),
)

snapshots = Table(
    "snapshots",
    metadata,
    Column("order_number", _Id, ForeignKey("orders.id"), primary_key=True),
    Column("arrays", LargeBinary, nullable=False),
)

payouts = Table(
    "payouts",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("order_number", _Id, ForeignKey("orders.id"), nullable=False),
    Column("stream_id", _Id, ForeignKey("streams.id"), nullable=False),
    Column("account_id", _Id, ForeignKey("accounts.id"), nullable=False),
    Column("share", Double, nullable=False),
    Column("share_error", Double, nullable=False),
    Column("earned", BigInteger, nullable=False),
    Column("withheld", BigInteger, nullable=False),
    UniqueConstraint("stream_id", "order_number"),
    Index("payouts_by_account", "account_id", "id"),
)

subscriptions = Table(
    "subscriptions",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("subscription_id", Text, nullable=False, unique=True),
    Column("account_id", _Id, ForeignKey("accounts.id"), nullable=False),
    Column("name", Text, nullable=False),
    Column("started_at", BigInteger, nullable=False),
    Column("terms", JSON, nullable=False),
    Column("max_daily_spend", BigInteger),
    Column("every", BigInteger),
    Column("outcome_period", BigInteger),
    Column("max_unread", BigInteger),
    Column("witnessed_id", _Id, ForeignKey("streams.id")),
    Column("capacities", JSON, nullable=False),
    Column("capacity", BigInteger, nullable=False),
    Column("last_label_time", BigInteger, nullable=False),
    Column("advanced_at", BigInteger, nullable=False),
    Column("origins", JSON, nullable=False),
    Column("due_at", BigInteger),
    Column("pause", JSON(none_as_null=True)),
    Column("is_cancelled", Boolean, nullable=False),
    *(
        Column(count, BigInteger, nullable=False)
        for count in ("sends", "forecasts", "read", "day", "spent_that_day", "paid", "held")
    ),
    Index("subscriptions_by_account", "account_id", "id"),
    Index("subscriptions_by_state", "is_cancelled"),
)

# A subscription's labels and features, as in `blocks`. A later send overrides an earlier one.
subscription_blocks = Table(
    "subscription_blocks",
    metadata,
    Column("subscription", _Id, ForeignKey("subscriptions.id"), primary_key=True),
    Column("send", BigInteger, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("first_time", BigInteger, nullable=False),
    Column("last_time", BigInteger, nullable=False),
    Column("times", LargeBinary),
    Column("data", LargeBinary, nullable=False),
)

periods = Table(
    "periods",
    metadata,
    Column("id", _Id, primary_key=True),
    Column("subscription", _Id, ForeignKey("subscriptions.id"), nullable=False),
    *(
        Column(name, BigInteger, nullable=False)
        for name in (
            "starts_at",
            "ends_at",
            "last_time",
            "gives_up_at",
            "forecasts",
            "most",
            "quoted",
        )
    ),
    Column("gain", Double),
    # NULL until it is settled.
    Column("payment", BigInteger),
    UniqueConstraint("subscription", "starts_at"),
    Index("periods_by_payment", "payment"),
)

subscription_orders = Table(
    "subscription_orders",
    metadata,
    Column("order_number", _Id, ForeignKey("orders.id"), primary_key=True),
    Column("subscription", _Id, ForeignKey("subscriptions.id"), nullable=False),
    Column("sequence", BigInteger, nullable=False),
    # The order whose fit this one updated, or its own number. They all share that one's division.
    Column("fitted_in", _Id, ForeignKey("orders.id"), nullable=False),
    Column("division", JSON(none_as_null=True)),
    # If it is billed on outcomes: its period, the most it can cost, and its ordinary payment.
    Column("period", _Id, ForeignKey("periods.id")),
    Column("most", BigInteger, nullable=False),
    Column("quoted", BigInteger, nullable=False),
    UniqueConstraint("subscription", "sequence"),
    Index("subscription_orders_by_period", "period"),
)
