"""A seller's streams: uploads, listing, withdrawal and earnings."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, closing
from dataclasses import dataclass
from functools import partial

from sqlalchemy import Connection

from gainmarket.errors import NotFoundError
from gainmarket.shared.series import check_name

from ...runtime.group_commit import GroupCommit
from ...storage import (
    arrivals,
    blur_scales,
    catches,
    divisions,
    participation,
    revisions,
    streams,
    summaries,
)
from ...storage.bulk import Writes
from ...storage.divisions import OrderEarnings, StreamEarnings
from ...storage.paging import Cursor, Page
from ...storage.participation import Participation
from ...storage.requests import Answer
from ...storage.streams import Changes, StreamInfo
from ..accounts.registry import Accounts, Role
from ..context import Caller, Context
from .batch import Batch
from .blur_scale import ScaleKeeper
from .commit_group import store_group
from .commits import Commit, Commits
from .demand import Demand, recent_demand
from .indexing import Reindexer
from .trust import catch_if_doubted

# A batch of more values has a transaction of its own, since it would keep a group waiting.
_MOST_GROUPED_VALUES = 128
# Larger groups share a sync among more commits, and hold their locks for longer.
_LARGEST_GROUP = 256


@dataclass(frozen=True)
class Stored(Changes):
    """What an upload changed, and the streams in which it replaced most of what it touched.

    `reissued` counts those of the corrected values that were a later issue of a forecast.
    """

    overwritten_streams: Sequence[str] = ()
    reissued: int = 0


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
    with Writes(connection) as writes:
        saved = blur_scales.find(connection, stream.id)
        ScaleKeeper(writes, stream, saved, context.keyed_hash).save()
    streams.withdraw(connection, stream)
    arrivals.erase(connection, stream.id)
    revisions.erase(connection, stream.id)
    catch_if_doubted(connection, stream.id, context.now())
    catches.forget_dismissed(connection, stream.id)
    summaries.erase(connection, stream)
    participation.stop_counting(connection, stream.id)


class Ingest:
    """What a seller can do with its streams, within its account's limits."""

    def __init__(self, context: Context, accounts: Accounts, reindexer: Reindexer) -> None:
        self._context = context
        self._database = context.database
        self._accounts = accounts
        self._reindexer = reindexer
        self._groups = GroupCommit(partial(store_group, context), _LARGEST_GROUP)

    def batch(self) -> AbstractContextManager[Batch]:
        return closing(Batch(self._context.settings))

    def commit(
        self, caller: Caller, request_id: str, batch: Batch, issued_at: int | None = None
    ) -> Stored:
        """It checks the caller's key again, since a feed outlives the check made when it opened."""
        # Earlier releases had no issue time to hash.
        dated = () if issued_at is None else (issued_at,)
        request = caller.request(request_id, "upload", batch.finish(), *dated)
        commit = Commit(request, batch, caller.key.key_id, issued_at)
        # One with an issue time may be refused.
        is_grouped = batch.value_count <= _MOST_GROUPED_VALUES and not dated
        answer = self._groups.submit(commit) if is_grouped else None
        return Stored(**answer or self._commit_alone(caller, commit))

    def _commit_alone(self, caller: Caller, commit: Commit) -> Answer:
        unsummarised: list[StreamInfo] | None = None

        def act(connection: Connection) -> Answer:
            nonlocal unsummarised
            with Writes(connection) as writes:
                commits = Commits(self._context, writes, [commit])
                answer = commits.store(commit)
            unsummarised = commits.unsummarised
            return answer

        self._accounts.authenticate(caller.api_key, Role.SELLER)
        answer = self._context.once(commit.request, act, scope=caller.account_id)
        if unsummarised is None:
            # A repeat, perhaps because the first try died before it had indexed its streams.
            self._reindexer.catch_up(caller.account_id)
        else:
            self._reindexer.reindex(unsummarised)
        return answer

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
