"""Setting and showing a seller's terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError, LimitError
from gainmarket.shared.series import check_name

from ...settings import MOST_BLUR
from ...storage import accounts, streams, terms
from ...storage.paging import Cursor, Page
from ...storage.requests import Answer
from ...storage.streams import StreamInfo
from ...storage.terms import SetTerms
from ..accounts.registry import find_trader
from ..context import Caller, Context
from .indexing import Reindexer
from .ingest import find_own_stream
from .term_book import StreamTerms, TermBook

# Every order reads every list.
_MOST_BUYERS = 200
# Keeps a reply within the largest message, even with full lists of long names.
_LARGEST_PAGE = 40
_LISTS = ("only", "never")


@dataclass(frozen=True)
class ShownTerms:
    """Terms as their seller sees them, with buyers by name. `stream` is empty for the defaults."""

    stream: str
    terms: Mapping[str, Any]


TERM_NAMES = tuple(field.name for field in fields(StreamTerms))


class SellerTerms:
    """Lets a seller set and read its terms."""

    def __init__(self, context: Context, reindexer: Reindexer) -> None:
        self._context = context
        self._reindexer = reindexer

    def set(
        self, caller: Caller, request_id: str, name: str, changes: SetTerms, reset: Sequence[str]
    ) -> ShownTerms:
        """Change some terms of a stream, or with no name the defaults. Buyers are given by name."""
        _check(changes, reset)
        account_id = caller.account_id

        def act(connection: Connection) -> Answer:
            chosen = changes | {
                key: sorted({find_trader(connection, buyer, field=key).id for buyer in buyers})
                for key, buyers in changes.items()
                if key in _LISTS
            }

            def updated(earlier: SetTerms) -> SetTerms:
                return {key: value for key, value in earlier.items() if key not in reset} | chosen

            if not name:
                earlier = terms.of_accounts(connection, [account_id]).get(account_id, {})
                terms.save_for_account(connection, account_id, updated(earlier))
                return vars(self._show(connection, account_id, [None])[0])
            stream = find_own_stream(connection, account_id, name, field="stream")
            earlier = terms.of_streams(connection, [stream.id]).get(stream.id, {})
            terms.save_for_stream(connection, stream.id, updated(earlier))
            return vars(self._show(connection, account_id, [stream])[0])

        request = caller.request(request_id, "terms", name, changes, sorted(reset))
        shown = ShownTerms(**self._context.once(request, act, scope=account_id))
        if "blur" in (*changes, *reset):
            self._reindexer.follow_blur(account_id, name)
        return shown

    def page(self, caller: Caller, cursor: Cursor) -> Page[ShownTerms]:
        size = min(cursor.size, _LARGEST_PAGE)
        with self._context.database.read() as connection:
            page = streams.page(connection, caller.account_id, replace(cursor, size=size))
            return Page(self._show(connection, caller.account_id, page.items), page.next_after)

    def _show(
        self, connection: Connection, account_id: int, wanted: Sequence[StreamInfo | None]
    ) -> list[ShownTerms]:
        """`None` stands for the account's defaults."""
        book = TermBook(connection, self._context.settings, [*filter(None, wanted)], [account_id])
        found = [book.of(stream) if stream else book.defaults(account_id) for stream in wanted]
        names = accounts.names(connection, {n for each in found for n in (*each.only, *each.never)})
        shown = []
        for stream, each in zip(wanted, found, strict=True):
            lists = {key: sorted(names[n] for n in getattr(each, key)) for key in _LISTS}
            shown.append(ShownTerms(stream.name if stream else "", vars(each) | lists))
        return shown


def _check(changes: SetTerms, reset: Sequence[str]) -> None:
    for name in reset:
        if name not in TERM_NAMES:
            raise InvalidInputError(
                f"There is no term {name[:40]!r}. Choose from {', '.join(TERM_NAMES)}.",
                field="reset",
            )
    if not 0 <= changes.get("blur", 0) <= MOST_BLUR:
        raise InvalidInputError(
            f"The blur is {changes['blur']:g}. Give 0 to {MOST_BLUR}, in units of the stream's "
            "one-step error: 0 turns it off.",
            field="blur",
        )
    if changes.get("min_payment", 0) < 0:
        raise InvalidInputError("The amount is negative. Give 0 or more.", field="min_payment")
    for key in _LISTS:
        if len(changes.get(key, ())) > _MOST_BUYERS:
            raise LimitError(
                f"A list names at most {_MOST_BUYERS} buyers. Name fewer, or use the other list.",
                field=key,
            )
        for buyer in changes.get(key, ()):
            check_name(buyer, field=key)
    if both := set(changes.get("only", ())) & set(changes.get("never", ())):
        raise InvalidInputError(
            f"The buyer {min(both)!r} is in both lists. Name it in one.", field="never"
        )
