"""Which accounts' histories are trusted. Orders read the others' values only if they came on time.

A buyer chooses its labels, and could craft some that an honest rival's history fits and its live
values do not. So a catch always binds the buyer's own orders, but everyone's only with more proof.
"""

from collections.abc import Mapping

from sqlalchemy import Connection

from ...alignment.timeline import WEEK
from ...logs import log
from ...storage import catches, streams
from ...storage.catches import Catch
from ...storage.orders import Order
from ...storage.paging import Cursor, Page
from ...storage.requests import Answer
from ..accounts.registry import find_trader
from ..context import Caller, Context

# So many buyers' catches prove what one buyer's cannot.
_ENOUGH_BUYERS = 2
# An older doubt has not been renewed, so the stream has recovered or its buyer has gone.
_DOUBTS_LAST = WEEK


def record_catches(
    connection: Connection, caught: Mapping[int, bool], order: Order, *, is_witnessed: bool
) -> None:
    """Record what an order has found, as in `Alignment.caught`, in the transaction of its sale."""
    for stream_id, is_certain in sorted(caught.items()):
        if is_certain:
            _catch(connection, stream_id, order.account_id, order.placed_at, is_witnessed)
        else:
            catches.doubt(connection, stream_id, order.account_id, order.placed_at)


def catch_if_doubted(connection: Connection, stream_id: int, now: int) -> None:
    """For a stream that is being withdrawn, which must not be a way to escape a catch."""
    for buyer_id, doubted_at in sorted(catches.take_doubts(connection, stream_id).items()):
        if now - doubted_at <= _DOUBTS_LAST:
            _catch(connection, stream_id, buyer_id, now, is_witnessed=False)


def _catch(
    connection: Connection, stream_id: int, buyer_id: int, now: int, is_witnessed: bool
) -> None:
    if catches.add(connection, stream_id, buyer_id, now):
        account_id = streams.by_id(connection, stream_id).account_id
        is_proven = is_witnessed or _is_proven(connection, account_id, buyer_id)
        if is_proven:
            catches.distrust(connection, account_id)
        log.warning("a history was caught out", account_id=account_id, is_proven=is_proven)


def _is_proven(connection: Connection, account_id: int, buyer_id: int) -> bool:
    """To frame an account alone, a buyer must first have paid it more than all others have."""
    part, whole = catches.earned_from(connection, account_id, buyer_id)
    return 2 * part > whole or catches.accusers(connection, account_id) >= _ENOUGH_BUYERS


class Trust:
    """What the operator can see of catches, and do about them."""

    def __init__(self, context: Context) -> None:
        self._context = context

    def catches(self, cursor: Cursor) -> Page[Catch]:
        with self._context.database.read() as connection:
            return catches.page(connection, cursor)

    def distrusted(self) -> frozenset[int]:
        """The ids of the accounts whose histories no order reads."""
        with self._context.database.read() as connection:
            return catches.distrusted_by_all(connection)

    def set_trust(self, caller: Caller, request_id: str, name: str, is_trusted: bool) -> None:
        def act(connection: Connection) -> Answer:
            account = find_trader(connection, name, field="account")
            (catches.trust if is_trusted else catches.distrust)(connection, account.id)
            return {}

        self._context.once(caller.request(request_id, "set trust", name, is_trusted), act)
