"""Labels that come from a witness instead of the buyer."""

from sqlalchemy import Connection

from gainmarket.errors import NotFoundError
from gainmarket.shared.series import Series, check_name

from ...storage import streams, witnesses
from .as_of import last_visible_time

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
    last = last_visible_time(connection, stream, as_of, now)
    return stream.id, streams.read_latest(connection, stream.id, last, MOST_LABELS)
