"""Stores the small commits of many feeds in one transaction, with a few statements for them all.

It takes only those that are quick and sure to succeed. Each of the others is left to a transaction
of its own, which may repeat its answer, wait for its lock or refuse it, with no harm to the group.
"""

from collections.abc import Sequence

from sqlalchemy import Connection

from gainmarket.errors import UnavailableError

from ...logs import describe, log
from ...storage import accounts, requests
from ...storage.bulk import Writes
from ...storage.requests import Answer
from ..context import Context
from .commits import Commit, Commits


def store_group(context: Context, group: Sequence[Commit]) -> list[Answer | None]:
    """Each commit's answer, or `None` if it was left out."""
    account_ids = {commit.account_id for commit in group}
    try:
        with context.database.write_free(account_ids) as (connection, locked):
            ready = [commit for commit in group if commit.account_id in locked]
            answers = _store(context, connection, _admitted(connection, ready))
    except UnavailableError:
        raise
    except Exception as error:
        # Such as a name that the database's encoding lacks. Alone, only its own commit will fail.
        log.warning("a group of commits failed; storing each alone", **describe(error))
        answers = {}
    return [answers.get(commit) for commit in group]


def _admitted(connection: Connection, group: Sequence[Commit]) -> list[Commit]:
    """Those with a good key and a new request id, whose streams no earlier one writes."""
    keys = accounts.keys_in_force(connection, {commit.key_id for commit in group})
    used_ids = requests.used(connection, [commit.request for commit in group])
    written: set[tuple[int, str]] = set()
    admitted = []
    for commit in group:
        request_id = commit.account_id, commit.request.request_id
        streams = commit.streams
        if commit.key_id in keys and request_id not in used_ids and written.isdisjoint(streams):
            admitted.append(commit)
            used_ids.add(request_id)
            written.update(streams)
    return admitted


def _store(
    context: Context, connection: Connection, group: Sequence[Commit]
) -> dict[Commit, Answer]:
    with Writes(connection) as writes:
        commits = Commits(context, writes, group)
        answers = {
            commit: commits.store(commit)
            for commit in group
            if commits.is_at_the_end(commit) and commits.surely_fits(commit)
        }
    requests.record_all(connection, {one.request: answer for one, answer in answers.items()})
    return answers
