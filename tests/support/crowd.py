"""Fills a SQLite store with copies of its first stream, order and payout, far faster than trading.

Lists and charts show the copies. They have no values and no journal entries, so an audit fails.
"""

from itertools import cycle

import sqlalchemy as sa

from gainmarket_server.storage.schema import orders, participation, payouts, predictions, streams

MINUTE = 60_000_000


def crowd(database_url, *, stream_count, order_count, name_count):
    """The copies are "stream 0" and so on, and orders of "store 0" and so on, a minute apart."""
    engine = sa.create_engine(database_url)
    with engine.begin() as connection:

        def first(table):
            return dict(connection.execute(table.select().limit(1)).one()._mapping)

        def next_ids(table, count):
            last = connection.scalar(sa.select(sa.func.max(table.c.id)))
            return range(last + 1, last + 1 + count)

        def insert(table, changes):
            original = first(table)
            connection.execute(table.insert(), [original | change for change in changes])

        stream_ids = next_ids(streams, stream_count)
        insert(streams, ({"id": id, "name": f"stream {n}"} for n, id in enumerate(stream_ids)))
        insert(participation, ({"stream_id": id} for id in stream_ids))
        numbers = next_ids(orders, order_count)
        start = first(orders)["placed_at"]
        insert(
            orders,
            (
                {
                    "id": number,
                    "order_id": f"ord_{number:020d}",
                    "name": f"store {n % name_count}",
                    "placed_at": start + number * MINUTE,
                }
                for n, number in enumerate(numbers)
            ),
        )
        insert(predictions, ({"order_number": number} for number in numbers))
        paid = zip(next_ids(payouts, order_count), numbers, cycle(stream_ids))
        insert(payouts, ({"id": i, "order_number": n, "stream_id": s} for i, n, s in paid))
    engine.dispose()
