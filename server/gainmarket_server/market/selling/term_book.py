"""The terms in force: each stream's own, over its account's defaults, over the market's."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from ...settings import Settings
from ...storage import terms, witnesses
from ...storage.streams import StreamInfo
from ...storage.terms import SetTerms


@dataclass(frozen=True)
class StreamTerms:
    """The terms in force. They are stored by these names.

    Attributes:
        blur: In one-step errors.
        min_payment: In millionths.
        only, never: Account ids. An empty `only` admits all.
    """

    blur: float
    min_payment: int = 0
    only: Collection[int] = ()
    never: Collection[int] = ()
    witnessed_only: bool = False
    on_sale: bool = True

    def admits(self, buyer_id: int, *, is_witnessed: bool) -> bool:
        is_welcome = buyer_id not in self.never and (not self.only or buyer_id in self.only)
        return self.on_sale and is_welcome and (is_witnessed or not self.witnessed_only)


class TermBook:
    """The terms of some streams, and the defaults of their accounts and of any others named."""

    def __init__(
        self,
        connection: Connection,
        settings: Settings,
        streams: Collection[StreamInfo],
        account_ids: Iterable[int] = (),
    ) -> None:
        self._market_terms = StreamTerms(settings.default_blur)
        self._witnesses = witnesses.standing(connection)
        accounts = {*account_ids, *(stream.account_id for stream in streams)}
        self._of_accounts = terms.of_accounts(connection, accounts)
        self._of_streams = terms.of_streams(connection, (stream.id for stream in streams))
        self._defaults: dict[int, StreamTerms] = {}

    def defaults(self, account_id: int) -> StreamTerms:
        if account_id not in self._defaults:
            chosen: SetTerms = {"on_sale": account_id not in self._witnesses}
            chosen |= self._of_accounts.get(account_id, {})
            self._defaults[account_id] = replace(self._market_terms, **chosen)
        return self._defaults[account_id]

    def of(self, stream: StreamInfo) -> StreamTerms:
        defaults = self.defaults(stream.account_id)
        own = self._of_streams.get(stream.id)
        return replace(defaults, **own) if own else defaults
