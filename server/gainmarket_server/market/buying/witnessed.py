"""Labels that come from a witness instead of the buyer."""

from dataclasses import replace

from sqlalchemy import Connection

from gainmarket.errors import NotFoundError
from gainmarket.shared.series import Series, check_name

from ...alignment.joining import Absence
from ...alignment.record import Arrivals
from ...storage import arrivals, streams, witnesses
from ...storage.arrivals import Since
from ...storage.streams import Span, StreamInfo
from .as_of import as_it_stood
from .supply import read_unblurred

# Over two years of hours. The buyer cannot shorten the series, so it must never be too long to fit.
MOST_LABELS = 20_000


def witnessed_labels(
    connection: Connection,
    buyer_id: int,
    witness: str,
    series: str,
    as_of: int | None = None,
    now: int = 0,
) -> tuple[int, Series]:
    """The granted stream's id, and its latest values, or those as of an earlier time than `now`."""
    for name in (witness, series):
        check_name(name, field="labels")
    stream = witnesses.granted(connection, buyer_id, witness, series)
    if stream is None:
        raise NotFoundError(
            f"No witness {witness!r} has granted you a series {series!r}. List your grants to find "
            "the names, or ask the witness to grant it.",
            field="labels",
        )
    if as_of is None:
        return stream.id, streams.read_latest(connection, stream.id, stream.last_time, MOST_LABELS)
    return stream.id, _latest_as_of(connection, stream, as_of, now)


def _latest_as_of(connection: Connection, stream: StreamInfo, as_of: int, now: int) -> Series:
    # It may have ended some way before that time, so as many again are read.
    by_then = streams.read_latest(connection, stream.id, as_of, 2 * MOST_LABELS)
    first = int(by_then.times[0]) if len(by_then) else stream.first_time
    table = arrivals.read_all(connection, {stream.id: Since(-1, first)})[stream.id]
    record = Arrivals.of(table)
    last = int(record.ends[record.known_at <= as_of].max(initial=as_of))
    listing = read_unblurred(connection, [Span(stream.id, first, last)])[stream.id]
    then = as_it_stood(replace(listing, arrivals=record), as_of, now)
    # Labels are the buyer's to choose, so without a record their own times will do.
    series = by_then if isinstance(then, Absence) else then.series
    return Series(series.times[-MOST_LABELS:], series.values[-MOST_LABELS:])
