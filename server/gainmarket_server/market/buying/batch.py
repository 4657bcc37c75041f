"""Many series in one call: quotes in parallel, and sales in the order sent, under one cap.

A series' budget is what those before it have left of the cap and of the balance. Its own bid has no
part in that, so it is the truthful order that a single purchase with that budget would be.
"""

import hashlib
import json
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice

from sqlalchemy import Connection

from gainmarket.errors import (
    AuthenticationError,
    InsufficientFundsError,
    InvalidInputError,
    MarketError,
    RequestConflictError,
    UnavailableError,
)

from ...logs import describe, log
from ...storage.orders import Forecast, Order
from ...storage.requests import Request
from ..context import Caller, Context
from ..settlement.worker import Settlement
from .bid import Cap
from .checkout import Checkout, PendingOrder
from .dispatch import Job
from .order_form import OrderParts
from .pricing import Pricing
from .purchase import Purchases
from .quote import Delivery
from .sale import Sale
from .terms import Terms

# For each worker: enough to outlast a sale. More are wasted when the budget runs out.
_QUOTES_AHEAD = 3

Result = tuple[Order, Forecast] | MarketError


@dataclass(frozen=True)
class SentSeries:
    """One series as it arrived: its data and terms, or what was wrong with them."""

    name: str
    content: tuple[OrderParts, Terms] | MarketError


@dataclass(frozen=True)
class _Batch:
    """What its series share. Its request id keeps the offer, and what all its calls have spent."""

    request: Request
    max_spend: int | None
    offer: int
    price_period: str

    def spent(self, connection: Connection) -> int:
        return int((self.request.recall(connection) or {}).get("spent", 0))


@dataclass(kw_only=True)
class _SeriesOrder(PendingOrder):
    batch: _Batch

    def cap(self, connection: Connection) -> Cap | None:
        if self.batch.max_spend is None:
            return None
        return Cap(self.batch.max_spend - self.batch.spent(connection))

    def record(self, connection: Connection, sale: Sale) -> None:
        super().record(connection, sale)
        batch = self.batch
        spent = batch.spent(connection) + sale.order.payment
        answer = {"spent": spent, "offer": batch.offer, "period": batch.price_period}
        batch.request.amend(connection, answer)


@dataclass
class _Progress:
    """One series on its way. It has a result once it is bought or has failed."""

    name: str
    order: _SeriesOrder | None = None
    job: Job[Delivery] | None = None
    is_blended: bool = False
    result: Result | None = None


@dataclass(frozen=True)
class Batches:
    """Buys many series at once."""

    context: Context
    pricing: Pricing
    checkout: Checkout
    purchases: Purchases
    settlement: Settlement
    workers: int

    def buy(
        self,
        caller: Caller,
        request_id: str,
        max_spend: int | None,
        series: Sequence[SentSeries],
        checkpoint: Callable[[], None],
    ) -> Iterator[tuple[str, Result]]:
        """Yield each series' result. Those not yet charged when `checkpoint` raises are free."""
        if (max_spend or 0) < 0:
            raise InvalidInputError("The amount is negative. Give 0 or more.", field="max_spend")
        with self.checkout.open_orders.slot(caller.account_id), self.settlement.deferred():
            batch = self._batch(caller.request(request_id, "batch", max_spend), max_spend)
            requests = {sent.name: _request_for(caller, request_id, sent) for sent in series}
            with self.context.database.read() as connection:
                bought = {name: _bought(connection, name, its) for name, its in requests.items()}
            for name, order_id in bought.items():
                if order_id:
                    yield name, self.purchases.fetch(caller, order_id, "")
            rest = [(sent, requests[sent.name]) for sent in series if not bought[sent.name]]
            yield from self._place_all(batch, rest, checkpoint)

    def _batch(self, request: Request, max_spend: int | None) -> _Batch:
        period = self.pricing.period()
        with self.context.database.read() as connection:
            # One offer for all, or a low bid on the first series could cheapen the rest.
            earlier = request.recall(connection) or {}
            drawn = self.pricing.offer(connection, request.account_id)
        offer = earlier["offer"] if earlier.get("period") == period else drawn
        return _Batch(request, max_spend, offer, period)

    def _place_all(
        self,
        batch: _Batch,
        series: Sequence[tuple[SentSeries, Request | None]],
        checkpoint: Callable[[], None],
    ) -> Iterator[tuple[str, Result]]:
        """Worker processes, once they have started, quote a few series ahead."""
        started: deque[_Progress] = deque()
        try:
            for position, (sent, request) in enumerate(series):
                started.append(
                    self._start(batch, sent, request, len(series) - position, checkpoint)
                )
                while started and not self._can_look_further(started):
                    yield self._finish_first(started, checkpoint)
            while started:
                yield self._finish_first(started, checkpoint)
        finally:
            for each in started:
                if each.job and each.job.future:
                    each.job.future.cancel()

    def _can_look_further(self, started: deque[_Progress]) -> bool:
        job = started[0].job
        if len(started) < self.checkout.blender.series_at_once:
            return True
        return bool(job and job.future) and len(started) <= _QUOTES_AHEAD * self.workers

    def _start(
        self,
        batch: _Batch,
        sent: SentSeries,
        request: Request | None,
        queue: int,
        checkpoint: Callable[[], None],
    ) -> _Progress:
        checkpoint()
        progress = _Progress(sent.name)
        with _failing_alone(progress, checkpoint):
            if isinstance(sent.content, MarketError):
                raise sent.content
            assert request is not None
            parts, terms = sent.content
            form = parts.finish(self.context, request.account_id, terms)
            progress.order = _SeriesOrder(
                request=request, form=form, offer=batch.offer, queue=queue, batch=batch
            )
            # Whether the money is there is for its own turn to say.
            with suppress(InsufficientFundsError):
                progress.job = self.checkout.start(progress.order)
        return progress

    def _blend(self, several: Iterable[_Progress], checkpoint: Callable[[], None]) -> None:
        """Let their quotes share the pretrained model's calls."""
        quoted = []
        for progress in several:
            progress.is_blended = True
            if progress.job:
                with _failing_alone(progress, checkpoint):
                    delivery = progress.job.result(self.context.with_time_limit(checkpoint))
                    quoted.append((progress, delivery))
        deliveries = self.checkout.blender.finish([each for _, each in quoted], checkpoint)
        for (progress, _), delivery in zip(quoted, deliveries, strict=True):
            progress.job = Job.done(delivery)

    def _finish_first(
        self, started: deque[_Progress], checkpoint: Callable[[], None]
    ) -> tuple[str, Result]:
        at_once = self.checkout.blender.series_at_once
        if at_once > 1 and not started[0].is_blended:
            self._blend(islice(started, at_once), checkpoint)
        progress = started.popleft()
        if progress.order and not progress.result:
            with _failing_alone(progress, checkpoint):
                progress.result = self.purchases.place(progress.order, checkpoint, progress.job)
        assert progress.result is not None
        return progress.name, progress.result


@contextmanager
def _failing_alone(progress: _Progress, checkpoint: Callable[[], None]) -> Iterator[None]:
    """Make an error the series' own result, unless the caller or the database is gone."""
    try:
        yield
    except (UnavailableError, AuthenticationError, RequestConflictError):
        raise
    except MarketError as error:
        if isinstance(error, InsufficientFundsError):
            error.message += " Once there is money, repeat the batch's request id to buy the rest."
        # Its traceback would keep the whole fit in memory.
        progress.result = error.with_traceback(None)
    except Exception as error:
        checkpoint()
        log.error("order crashed", **describe(error))
        progress.result = MarketError(
            "The server failed on this series. Tell the operator, whose log says where."
        )


def _request_for(caller: Caller, batch_id: str, sent: SentSeries) -> Request | None:
    if isinstance(sent.content, MarketError):
        return None
    parts, terms = sent.content
    key = hashlib.sha256(json.dumps([batch_id, sent.name]).encode()).hexdigest()
    return caller.request(f"batch:{key}", "purchase", parts.fingerprint(terms))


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
