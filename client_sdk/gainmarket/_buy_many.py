"""Buying many series: the calls of one batch, and resuming them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from ._flow import Client, Flow, new_request_id
from ._keywords import check_keywords
from ._many_requests import order_requests, report_failures
from ._order_reply import purchase_of
from ._order_request import OrderRequest, bid_terms
from ._progress import series_bar
from .errors import (
    DeadlineError,
    InvalidInputError,
    MarketError,
    UnavailableError,
)
from .results import Purchase, Purchases
from .shared.many_series import by_name
from .shared.money import Money, to_millionths
from .shared.options import BuyOptions
from .shared.status import from_failure
from .v1 import buyer_pb2 as pb

# One call's series, which the server holds in memory: a quarter of what it takes by default.
_CALL_BYTES = 64 << 20
# What a series counts for at least, so that short ones also come in calls of a bounded size.
_LEAST_SERIES_BYTES = 32 << 10

Bids = Money | Mapping[Any, Money] | pd.Series


def buy_many(
    self: Client,
    *,
    bid: Bids | None,
    max_spend: Money | None,
    request_id: str | None,
    progress: bool | None,
    options: BuyOptions,
    **wanted: Any,
) -> Flow[Purchases]:
    check_keywords(options, BuyOptions, self, "buy_many")
    terms = pb.BatchTerms(request_id=new_request_id(request_id))
    if max_spend is not None:
        terms.max_spend_millionths = to_millionths(max_spend, field="max_spend", exact=False)
    requests = _with_bids(order_requests(zone=self._timezone, options=options, **wanted), bid)
    valid = {name: its for name, its in requests.items() if isinstance(its, OrderRequest)}
    with series_bar("Buying", len(valid), progress) as show:
        batch = _Batch(valid, terms, show)
        while batch.waiting():
            yield from batch.call(self)
    outcomes = {
        name: its if isinstance(its, MarketError) else batch.outcome(name)
        for name, its in requests.items()
    }
    return _purchases(outcomes, terms.request_id)


def _with_bids(
    requests: dict[str, OrderRequest | MarketError], bid: Any
) -> dict[str, OrderRequest | MarketError]:
    if isinstance(bid, Mapping | pd.Series):
        bids = by_name(bid.items(), field="bid")
    else:
        bids = dict.fromkeys(requests, bid)
    for name, request in requests.items():
        if isinstance(request, OrderRequest):
            try:
                request.terms.MergeFrom(bid_terms(bids.get(name), None, name, None))
            except InvalidInputError as error:
                requests[name] = error
    return requests


class _Batch:
    """The answers so far. Each call sends only series that have none."""

    def __init__(
        self,
        requests: Mapping[str, OrderRequest],
        terms: pb.BatchTerms,
        show: Callable[[int], object],
    ) -> None:
        self._requests = requests
        self._terms = terms
        self._show = show
        self._answers: dict[str, list[pb.PurchaseManyResponse]] = {}
        self._predictions: list[pb.PurchaseManyResponse] = []

    def waiting(self) -> list[str]:
        return [name for name in self._requests if name not in self._answers]

    def call(self, client: Client) -> Flow[None]:
        """A call that breaks or runs out of time is an error only if it got nowhere."""
        answered = len(self._answers)
        request_id = self._terms.request_id
        try:
            yield from client._stream("PurchaseMany", self._parts, request_id, on_reply=self._keep)
            if len(self._answers) == answered:
                raise MarketError("The market answered for no series. Tell its operator.")
        except MarketError as error:
            if len(self._answers) > answered and isinstance(
                error, UnavailableError | DeadlineError
            ):
                return
            if self._answers:
                error.add_note(
                    f"{len(self._answers):,} of the {len(self._requests):,} series are done. The "
                    f"request id {request_id!r} returns them free, and orders the rest."
                )
            raise

    def outcome(self, name: str) -> Purchase | MarketError:
        replies = self._answers[name]
        if replies[0].HasField("failure"):
            return from_failure(replies[0].failure)
        return purchase_of(replies, self._requests[name])

    def _parts(self) -> Iterator[pb.PurchaseManyRequest]:
        # Those of a series that a broken call left unfinished come again.
        self._predictions = []
        return _call_parts([self._requests[name] for name in self.waiting()], self._terms)

    def _keep(self, reply: pb.PurchaseManyResponse) -> None:
        if reply.HasField("predictions"):
            self._predictions.append(reply)
            return
        self._answers[reply.name] = [reply, *self._predictions]
        self._predictions = []
        self._show(len(self._answers))


def _call_parts(
    requests: Sequence[OrderRequest], terms: pb.BatchTerms
) -> Iterator[pb.PurchaseManyRequest]:
    """Of as many of the first requests as one call should hold."""
    sent = 0
    for request in requests:
        parts = list(request.parts(pb.PurchaseRequest))
        size = max(sum(part.ByteSize() for part in parts), _LEAST_SERIES_BYTES)
        if sent and sent + size > _CALL_BYTES:
            break
        sent += size
        yield from (pb.PurchaseManyRequest(series=part) for part in parts)
    yield pb.PurchaseManyRequest(terms=terms)


def _purchases(outcomes: Mapping[str, Purchase | MarketError], request_id: str) -> Purchases:
    bought = {name: its for name, its in outcomes.items() if isinstance(its, Purchase)}
    failures = {name: its for name, its in outcomes.items() if isinstance(its, MarketError)}
    for error in failures.values():
        error.request_id = request_id
    report_failures(failures, len(outcomes), "failed, and were not charged")
    return Purchases(bought, failures, request_id)
