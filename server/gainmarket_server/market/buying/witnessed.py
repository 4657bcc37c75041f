"""Labels that come from a witness instead of the buyer."""

from sqlalchemy import Connection

from gainmarket.errors import NotFoundError
from gainmarket.shared.series import Series, check_name

from ...storage import streams, witnesses

# Over two years of hours. The buyer cannot shorten the series, so it must never be too long to fit.
_MOST_LABELS = 20_000


def witnessed_labels(
    connection: Connection, buyer_id: int, witness: str, series: str
) -> tuple[int, Series]:
    """The granted stream's id, and its latest values."""
    for name in (witness, series):
        check_name(name, field="labels")
    stream = witnesses.granted(connection, buyer_id, witness, series)
    if stream is None:
        raise NotFoundError(
            f"No witness {witness!r} has granted you a series {series!r}. List your grants to find "
            "the names, or ask the witness to grant it.",
            field="labels",
        )
    return stream.id, streams.read_latest(connection, stream.id, stream.last_time, _MOST_LABELS)
