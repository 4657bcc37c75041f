"""A seller's streams: uploads, listing, withdrawal and earnings."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

from sqlalchemy import Connection

from gainmarket.errors import LimitError, NotFoundError
from gainmarket.shared.series import check_name

from ...storage import divisions, participation, records, streams
from ...storage.divisions import OrderEarnings, StreamEarnings
from ...storage.paging import Cursor, Page
from ...storage.participation import Participation
from ...storage.requests import Answer
from ...storage.streams import Changes, StreamInfo
from ..context import Caller, Context
from .batch import Batch
from .blur_scale import ScaleKeeper
from .demand import Demand, recent_demand
from .writer import StreamWriter

# Enough to show a seller what went wrong, in a reply that is stored with its request.
_MOST_NAMED = 20
# A regular upload may revise its last few values, beside the new ones that it adds.
_FEW_REVISIONS = 10


@dataclass(frozen=True)
class Stored(Changes):
    """What an upload changed, and the streams in which it replaced most of what it touched."""

    overwritten_streams: Sequence[str] = ()


def _is_overwritten(changes: Changes) -> bool:
    is_revision = changes.corrected <= min(changes.added, _FEW_REVISIONS)
    return changes.corrected > changes.unchanged and not is_revision


def find_own_stream(
    connection: Connection, account_id: int, name: str, *, field: str
) -> StreamInfo:
    """It may have been withdrawn."""
    stream = streams.find(connection, account_id, check_name(name, field=field))
    if stream is None:
        raise NotFoundError(
            f"You have no stream {name!r}. Upload it first, or list your streams to find its name.",
            field=field,
        )
    return stream


def withdraw_stream(context: Context, connection: Connection, stream: StreamInfo) -> None:
    """Erase its values. Call it in a transaction of its account's scope."""
    # Saved now if it never was, so that the values keep their blur if they come back.
    ScaleKeeper(connection, stream, context.keyed_hash).save()
    streams.withdraw(connection, stream)
    records.erase(connection, stream.id)


class Ingest:
    """What a seller can do with its streams, within its account's limits."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database

    def batch(self) -> AbstractContextManager[Batch]:
        return closing(Batch(self._context.settings))

    def commit(self, caller: Caller, request_id: str, batch: Batch) -> Stored:
        account_id = caller.account_id
        settings = self._context.settings

        def act(connection: Connection) -> Answer:
            count, size = streams.usage(connection, account_id)
            total = Changes()
            by_stream: dict[str, Changes] = {}
            for name, runs in groupby(batch.pieces(), key=itemgetter(0)):
                stream = streams.find(connection, account_id, name)
                stream = stream or streams.add(connection, account_id, name)
                is_new = not stream.size
                count += is_new
                writer = StreamWriter(self._context, connection, stream)
                for _, series in runs:
                    changes = writer.write(series)
                    total += changes
                    # An account that is already over a limit may still correct what it has.
                    has_too_many_values = size + total.added > settings.max_stored_values
                    if (is_new and count > settings.max_streams) or (
                        changes.added and has_too_many_values
                    ):
                        raise LimitError(
                            f"An account may keep {settings.max_streams:,} streams and "
                            f"{settings.max_stored_values:,} values. Withdraw some streams first.",
                            field="data",
                        )
                writer.finish()
                by_stream[name] = writer.changes
            overwritten = [name for name, own in by_stream.items() if _is_overwritten(own)]
            return vars(total) | {"overwritten_streams": overwritten[:_MOST_NAMED]}

        request = caller.request(request_id, "upload", batch.fingerprint)
        return Stored(**self._context.once(request, act, scope=account_id))

    def withdraw(self, caller: Caller, request_id: str, name: str) -> None:
        def act(connection: Connection) -> Answer:
            stream = streams.find(connection, caller.account_id, check_name(name, field="name"))
            if stream is None or not stream.size:
                raise NotFoundError(
                    f"You have no stream {name!r} on sale. List your streams to find its name.",
                    field="name",
                )
            withdraw_stream(self._context, connection, stream)
            return {}

        request = caller.request(request_id, "withdraw stream", name)
        self._context.once(request, act, scope=caller.account_id)

    def streams(self, caller: Caller, cursor: Cursor) -> Page[StreamInfo]:
        with self._database.read() as connection:
            return streams.page(connection, caller.account_id, cursor)

    def earnings_by_stream(self, caller: Caller, cursor: Cursor) -> Page[StreamEarnings]:
        with self._database.read() as connection:
            return divisions.earnings_by_stream(connection, caller.account_id, cursor)

    def earnings_by_order(self, caller: Caller, cursor: Cursor) -> Page[OrderEarnings]:
        with self._database.read() as connection:
            return divisions.earnings_by_order(connection, caller.account_id, cursor)

    def participation(self, caller: Caller, cursor: Cursor) -> Page[Participation]:
        with self._database.read() as connection:
            return participation.page(connection, caller.account_id, cursor)

    def demand(self, caller: Caller) -> list[Demand]:
        return recent_demand(self._context, caller.account_id)
