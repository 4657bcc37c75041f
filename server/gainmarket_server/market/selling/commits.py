"""Stores the batches of one transaction, each within its account's limits."""

from collections.abc import Sequence
from dataclasses import dataclass

from gainmarket.errors import LimitError

from ...storage import blur_scales, participation, streams
from ...storage.bulk import Writes
from ...storage.requests import Answer, Request
from ...storage.streams import Changes, StreamInfo, Tail, Usage
from ..context import Context
from .batch import Batch
from .indexing import is_due, summarise
from .writer import StreamWriter

# Enough to show a seller what went wrong, in a reply that is stored with its request.
_MOST_NAMED = 20
# A regular upload may revise its last few values, beside the new ones that it adds.
_FEW_REVISIONS = 10
# More new streams are summarised after the transaction, which on SQLite holds up every other write.
# A commit in a group has too few values to bring so many.
_MOST_NEW_SUMMARIES = 128


@dataclass(frozen=True, eq=False)
class Commit:
    """A batch to store, the request that asks for that, and the id of the key that sent it.

    `issued_at` is when its seller says that its values became known.
    """

    request: Request
    batch: Batch
    key_id: str
    issued_at: int | None = None

    @property
    def account_id(self) -> int:
        return self.request.account_id

    @property
    def streams(self) -> list[tuple[int, str]]:
        """The account id and name of each."""
        return [(self.account_id, name) for name in self.batch.names]


class Commits:
    """Reads at once what some commits need to know. No two of them may share a stream.

    The transaction must hold their accounts' locks.

    Attributes:
        unsummarised: New streams that the caller must add to the index, after the transaction.
    """

    def __init__(self, context: Context, writes: Writes, commits: Sequence[Commit]) -> None:
        connection = writes.flush()
        self._context = context
        self._writes = writes
        self.unsummarised: list[StreamInfo] = []
        self._usage = streams.usage_of(connection, {commit.account_id for commit in commits})
        self._tails = streams.tails(connection, [key for one in commits for key in one.streams])
        ids = (tail.stream.id for tail in self._tails.values())
        self._scales = blur_scales.find_all(connection, ids)

    def surely_fits(self, commit: Commit) -> bool:
        """Whether it is within its account's limits even if all its values are new."""
        tails = map(self._tails.get, commit.streams)
        new_streams = sum(tail is None or not tail.stream.size for tail in tails)
        return self._fits(commit.account_id, Usage(new_streams, commit.batch.value_count))

    def is_at_the_end(self, commit: Commit) -> bool:
        """Whether it touches no stored values but those in open blocks, which bounds its work."""
        for key in commit.streams:
            if (tail := self._tails.get(key)) and tail.stream.size:
                start = tail.open_block.first_time if tail.open_block else tail.stream.last_time + 1
                if commit.batch.first_time(key[1]) < start:
                    return False
        return True

    def store(self, commit: Commit) -> Answer:
        """If it raises, the transaction holds part of the batch and must not be committed."""
        self._add_streams(commit)
        total = Changes()
        overwritten = []
        writers = []
        for name in commit.batch.names:
            writer = self._writer(commit, name)
            for series in commit.batch.runs(name):
                is_new = not writer.stream.size
                self._count(commit.account_id, Usage(is_new, writer.write(series).added))
            writer.finish()
            writers.append(writer)
            total += writer.changes
            if _is_overwritten(writer.changes, writer.reissued):
                overwritten.append(name)
        self._index(writers)
        reissued = sum(writer.reissued for writer in writers)
        answer = vars(total) | {"overwritten_streams": overwritten[:_MOST_NAMED]}
        return answer | {"reissued": reissued} if reissued else answer

    def _index(self, writers: Sequence[StreamWriter]) -> None:
        new = [each.stream for each in writers if not each.before.size]
        due = [each.stream for each in writers if is_due(each.before, each.stream, each.changes)]
        if new:
            participation.start_counting(self._writes.flush(), [stream.id for stream in new])
        if len(new) > _MOST_NEW_SUMMARIES:
            self.unsummarised += new
        else:
            due += new
        summarise(self._context, self._writes, due)

    def _writer(self, commit: Commit, name: str) -> StreamWriter:
        tail = self._tails[commit.account_id, name]
        scale = self._scales.get(tail.stream.id)
        return StreamWriter(self._context, self._writes, tail, scale, commit.issued_at)

    def _add_streams(self, commit: Commit) -> None:
        """List those that the account has never had."""
        if names := [key[1] for key in commit.streams if key not in self._tails]:
            for stream in streams.add(self._writes.flush(), commit.account_id, *names):
                self._tails[stream.account_id, stream.name] = Tail(stream)

    def _count(self, account_id: int, more: Usage) -> None:
        if not self._fits(account_id, more):
            settings = self._context.settings
            raise LimitError(
                f"An account may keep {settings.max_streams:,} streams and "
                f"{settings.max_stored_values:,} values. Withdraw some streams first.",
                field="data",
            )
        used = self._usage[account_id]
        self._usage[account_id] = Usage(used.streams + more.streams, used.values + more.values)

    def _fits(self, account_id: int, more: Usage) -> bool:
        """An account that is already over a limit may still correct what it has."""
        settings = self._context.settings
        used = self._usage[account_id]
        has_too_many = more.streams and used.streams + more.streams > settings.max_streams
        is_too_large = more.values and used.values + more.values > settings.max_stored_values
        return not (has_too_many or is_too_large)


def _is_overwritten(changes: Changes, reissued: int) -> bool:
    corrected = changes.corrected - reissued
    is_revision = corrected <= min(changes.added, _FEW_REVISIONS)
    return corrected > changes.unchanged + reissued and not is_revision
