"""How far an order that is placed as of some time may read a stream.

It reads as any order would if the stream had ended there, and its gain is measured with the stream
just as stale. So the buyer pays for what it gets, whatever time it names.

A corrected value is read as it now stands. A buyer who could call up the one that it replaced
would have two looks at it.
"""

from sqlalchemy import Connection

from ...storage import records
from ...storage.streams import StreamInfo


def last_visible_time(
    connection: Connection, stream: StreamInfo, as_of: int | None, now: int
) -> int:
    """By what had arrived, if the market had the stream then, and otherwise by the values' times.

    Only the record of arrivals can show that a value was known ahead, or that it came late.
    """
    if as_of is None:
        return stream.last_time
    arrived = records.last_time_arrived(connection, stream.id, as_of) if as_of <= now else None
    if arrived is None:
        return min(stream.last_time, as_of)
    # A value that was sent ahead and then changed may by now hold the outcome.
    changed = records.originals(connection, stream.id, as_of + 1, arrived).times
    return int(changed[0]) - 1 if len(changed) else arrived
