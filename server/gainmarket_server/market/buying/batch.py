"""Many series in one call: an order for each, charged in the order sent, under one cap.

A series' budget is what those before it have left of the cap and of the balance. Its own bid has no
part in that, so it is the truthful order that a single purchase with that budget would be. Orders
are drafted ahead on a guess of the budget, but charged only on the true one, under the money lock.
So what each gets does not depend on timing, and nothing needs to be held meanwhile.
"""

import hashlib
import json
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

from sqlalchemy import Connection

from gainmarket.errors import (
    InsufficientFundsError,
    InvalidInputError,
    LimitError,
    MarketError,
    RequestConflictError,
    UnavailableError,
)

from ...forecasting.memo import Memo
from ...logs import describe, log
from ...storage import ledger, streams
from ...storage.orders import Forecast, Order
from ...storage.requests import Request
from ..context import Caller, Context
from ..settlement.worker import Settlement
from .dispatch import Dispatcher
from .draft import Draft
from .evaluation import Bid
from .order_form import OrderForm, OrderParts, Terms
from .pricing import Pricing
from .purchase import Purchases, stored_order

# Orders are charged together for this long: fewer commits, against later news of each.
_GROUP_SECONDS = 0.5
# Or until their snapshots are this large, so that the money lock is never held for long.
_GROUP_BYTES = 16 << 20

Result = tuple[Order, Forecast] | MarketError


@dataclass(frozen=True)
class SentSeries:
    """One series as it arrived: its data and terms, or what was wrong with them."""

    name: str
    content: tuple[OrderParts, Terms] | MarketError


@dataclass(frozen=True)
class Batches:
    """Buys many series at once."""

    context: Context
    purchases: Purchases
    pricing: Pricing
    dispatcher: Dispatcher
    settlement: Settlement

    def buy(
        self,
        caller: Caller,
        request_id: str,
        max_spend: int | None,
        series: Sequence[SentSeries],
        checkpoint: Callable[[], None],
    ) -> Iterator[tuple[str, Result]]:
        """Each series' result, by name. Those not yet charged when `checkpoint` raises are free."""
        if (max_spend or 0) < 0:
            raise InvalidInputError("The amount is negative. Give 0 or more.", field="max_spend")
        with self.purchases.open_orders.slot(caller.account_id), self.settlement.deferred():
            yield from _Batch(self, caller, request_id, max_spend, checkpoint).results(series)


@dataclass(frozen=True)
class _Purse:
    """The account's balance, and what the batch has paid in all its calls."""

    funds: int
    spent: int

    def after(self, payment: int) -> "_Purse":
        return _Purse(self.funds - payment, self.spent + payment)


@dataclass
class _Job:
    """One series on its way. It has a request and a form unless it has failed."""

    name: str
    request: Request | None = None
    form: OrderForm | None = None
    future: Future[Draft] | None = None
    draft: Draft | None = None
    failure: MarketError | None = None

    @property
    def stored_bytes(self) -> int:
        return len(self.draft.evaluation.snapshot or b"") if self.draft else 0


class _Batch:
    """One call. The batch's request id keeps its offer, and what it has spent."""

    def __init__(
        self,
        market: Batches,
        caller: Caller,
        request_id: str,
        max_spend: int | None,
        checkpoint: Callable[[], None],
    ) -> None:
        self._database = market.context.database
        self._purchases = market.purchases
        self._dispatcher = market.dispatcher
        self._caller = caller
        self._request = caller.request(request_id, "batch", max_spend)
        self._max_spend = max_spend
        self._checkpoint = checkpoint
        self._memo = Memo()
        self._period = market.pricing.period()
        with self._database.read() as connection:
            # One offer for all, or a low bid on the first series could cheapen the rest.
            earlier = self._request.recall(connection) or {}
            drawn = market.pricing.offer(connection, caller.account_id)
            self._offer: int = earlier["offer"] if earlier.get("period") == self._period else drawn
            self._expected = self._purse(connection)
            self._stream_count, _ = streams.usage(connection)

    def results(self, series: Sequence[SentSeries]) -> Iterator[tuple[str, Result]]:
        requests = {sent.name: self._request_for(sent) for sent in series}
        with self._database.read() as connection:
            bought = {name: _bought(connection, name, its) for name, its in requests.items()}
        for name, order_id in bought.items():
            if order_id:
                yield name, self._purchases.fetch(self._caller, order_id, "")
        rest = [(sent, requests[sent.name]) for sent in series if not bought[sent.name]]
        for group in _grouped(self._drafted(rest)):
            yield from self._charged(group)

    def _request_for(self, sent: SentSeries) -> Request | None:
        if isinstance(sent.content, MarketError):
            return None
        parts, terms = sent.content
        key = json.dumps([self._request.request_id, sent.name]).encode()
        request_id = f"batch:{hashlib.sha256(key).hexdigest()}"
        return self._caller.request(request_id, "purchase", parts.fingerprint(terms))

    def _drafted(self, series: Sequence[tuple[SentSeries, Request | None]]) -> Iterator[_Job]:
        """In order. Worker processes, once they have started, draft a few series ahead."""
        started: deque[_Job] = deque()
        try:
            for position, (sent, request) in enumerate(series):
                started.append(self._start(_Job(sent.name, request), sent, len(series) - position))
                while started and (
                    started[0].future is None or len(started) > self._dispatcher.drafts_ahead
                ):
                    yield self._finish(started.popleft())
            while started:
                yield self._finish(started.popleft())
        finally:
            for job in started:
                if job.future:
                    job.future.cancel()

    def _start(self, job: _Job, sent: SentSeries, orders_left: int) -> _Job:
        self._checkpoint()
        with self._failing_alone(job), suppress(InsufficientFundsError):
            if isinstance(sent.content, MarketError):
                raise sent.content
            job.form = self._purchases.form(self._caller, *sent.content)
            bid = self._bid(job, self._expected)
            job.future = self._dispatcher.start_draft(bid, self._stream_count, orders_left)
        return job

    def _finish(self, job: _Job) -> _Job:
        """Give it a draft that suits the expected budget. The charge tells if money is short."""
        if job.failure:
            return job
        checkpoint = self._purchases.with_time_limit(self._checkpoint)
        with self._failing_alone(job), suppress(InsufficientFundsError):
            bid = self._bid(job, self._expected)
            if job.future and not job.draft:
                job.draft = self._dispatcher.result(job.future, checkpoint)
            if job.draft is None or job.draft.under(bid) is None:
                job.draft = self._dispatcher.draft_here(bid, self._memo, checkpoint)
            self._expected = self._expected.after(job.draft.evaluation.payment)
        return job

    def _charged(self, group: list[_Job]) -> Iterator[tuple[str, Result]]:
        while group:
            results: list[Result] = []
            # An order too large to store has failed by now, and the others go again without it.
            with suppress(LimitError):
                results = self._charge(group)
            yield from zip((job.name for job in group), results, strict=False)
            group = group[len(results) :]
            if group:
                self._finish(group[0])

    def _charge(self, group: Sequence[_Job]) -> list[Result]:
        """In one transaction, up to the first whose budget another call has changed meanwhile."""
        results: list[Result] = []
        placed: list[Order] = []
        with self._database.write() as connection:
            self._checkpoint()
            purse = self._purse(connection)
            for job in group:
                result = self._earlier_result(connection, job)
                if result is None:
                    result = self._place(connection, job, purse)
                    if isinstance(result, tuple):
                        placed.append(result[0])
                        purse = purse.after(result[0].payment)
                if result is None:
                    break
                results.append(result)
            if placed:
                record = {"spent": purse.spent, "offer": self._offer, "period": self._period}
                self._request.amend(connection, record)
        self._expected = purse
        for order in placed:
            log.info(
                "order", order_id=order.order_id, payment=order.payment, gain=round(order.gain, 4)
            )
        return results

    def _earlier_result(self, connection: Connection, job: _Job) -> Result | None:
        """A retry may have overtaken this attempt."""
        order_id = _bought(connection, job.name, job.request)
        return stored_order(connection, self._caller, order_id) if order_id else job.failure

    def _place(self, connection: Connection, job: _Job, purse: _Purse) -> Result | None:
        assert job.request is not None
        try:
            bid = self._bid(job, purse)
        except InsufficientFundsError as error:
            error.message += " Once there is money, repeat the batch's request id to buy the rest."
            return error
        evaluation = job.draft.under(bid) if job.draft else None
        if evaluation is None:
            return None
        try:
            order = self._purchases.commit(connection, job.request, bid, evaluation)
        except LimitError as error:
            job.failure = error
            raise
        return order, evaluation.forecast

    def _purse(self, connection: Connection) -> _Purse:
        funds = ledger.balance(connection, self._caller.account_id).available
        return _Purse(funds, (self._request.recall(connection) or {}).get("spent", 0))

    def _bid(self, job: _Job, purse: _Purse) -> Bid:
        assert job.form is not None
        form = job.form
        if self._max_spend is not None:
            left = self._max_spend - purse.spent
            cap = left if form.terms.max_spend is None else min(left, form.terms.max_spend)
            form = replace(form, terms=replace(form.terms, max_spend=cap))
        bid, _ = self._purchases.bid_under(self._offer, self._caller.account_id, form, purse.funds)
        return bid

    @contextmanager
    def _failing_alone(self, job: _Job) -> Iterator[None]:
        """An error is the series' own failure, unless the caller or the database is gone."""
        try:
            yield
        except UnavailableError:
            raise
        except MarketError as error:
            # Its traceback would keep the whole fit in memory.
            job.failure = error.with_traceback(None)
        except Exception as error:
            self._checkpoint()
            log.error("order crashed", **describe(error))
            job.failure = MarketError(
                "The server failed on this series. Tell the operator, whose log says where."
            )


def _grouped(jobs: Iterator[_Job]) -> Iterator[list[_Job]]:
    group: list[_Job] = []
    due = time.monotonic() + _GROUP_SECONDS
    for job in jobs:
        group.append(job)
        if time.monotonic() >= due or sum(its.stored_bytes for its in group) >= _GROUP_BYTES:
            yield group
            group = []
            due = time.monotonic() + _GROUP_SECONDS
    yield group


def _bought(connection: Connection, name: str, request: Request | None) -> str | None:
    """The id of the series' order, if it has one already."""
    try:
        answer = request.recall(connection) if request else None
    except RequestConflictError:
        raise RequestConflictError(
            f"The series {name!r} was bought under this request id with other data or terms. "
            "Send it as it was, or use a new id.",
            field="request_id",
        ) from None
    return answer["order_id"] if answer else None
