"""One forecast of a subscription, placed as an ordinary order and exactly once.

The order, its charge and the subscription's progress are stored in one transaction, and only if no
other process has placed that forecast meanwhile.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError, LimitError

from ...forecasting.memo import NO_MEMO, Memo
from ...logs import log
from ...mechanism.outcome_payment import most_payment
from ...storage import divisions, histories, orders, streams, subscription_orders, subscriptions
from ...storage.requests import Request
from ...storage.subscription_orders import Link
from ...storage.subscriptions import Subscription
from ..buying.dispatch import Dispatcher
from ..buying.evaluation import Bid
from ..buying.order_form import OrderForm
from ..buying.purchase import Purchases, funds_for
from ..context import Context
from . import outcomes
from .evaluation import Evaluated, by_full_fit, by_update
from .kept_fit import KeptFit, KeptFits
from .next_order import day_of, next_order, on_its_terms, spent_on
from .plan import own_series


@dataclass(frozen=True)
class _Job:
    """An order to place. `subscription` is as it stood before, with an id of 0 if it is new.

    `crowd` is how many such orders there are, by which worker processes may be worth using.
    """

    request: Request
    subscription: Subscription
    form: OrderForm
    kept: KeptFit | None
    crowd: int
    memo: Memo
    checkpoint: Callable[[], None]


class Placer:
    """Places subscriptions' orders, and keeps their fits."""

    def __init__(self, context: Context, purchases: Purchases, dispatcher: Dispatcher) -> None:
        self._context = context
        self._database = context.database
        self._purchases = purchases
        self._dispatcher = dispatcher
        self.fits = KeptFits(context.settings.cache_megabytes << 20)

    def place_first(
        self, request: Request, new: Subscription, form: OrderForm, checkpoint: Callable[[], None]
    ) -> None:
        """Store the subscription with its first order, unless a retry already has."""
        form = on_its_terms(new, form, self._context)
        with self._purchases.open_orders.slot(new.account_id):
            self._place(_Job(request, new, form, None, len(self.fits), NO_MEMO, checkpoint))

    def place_next(
        self, subscription: Subscription, crowd: int, memo: Memo, checkpoint: Callable[[], None]
    ) -> None:
        sequence = subscription.forecasts + 1
        kept = self.fits.get(subscription.id)
        if kept and kept.has_expired(subscription.id, sequence):
            kept = None
        with self._database.read() as connection:
            form = next_order(
                self._context, connection, subscription, kept.first_time if kept else None, memo
            )
        follows_witness = subscription.witnessed_id and not subscription.every
        if follows_witness and form.labels.times[-1] <= subscription.last_label_time:
            # Whatever had paused it is mended, and there is nothing new to forecast from.
            with self._database.write() as connection:
                subscriptions.update(connection, subscription, due_at=None, pause=None)
            return
        request_id = f"{subscription.subscription_id}/{sequence}"
        request = Request(subscription.account_id, request_id, b"subscription")
        self._place(_Job(request, subscription, form, kept, crowd, memo, checkpoint))

    def _place(self, job: _Job) -> None:
        job = replace(job, checkpoint=self._purchases.with_time_limit(job.checkpoint))
        while not self._attempt(job):
            job = replace(job, kept=None)

    def _attempt(self, job: _Job) -> bool:
        """False if the kept fit cannot serve, or the money went while the order was computed."""
        with self._database.read() as connection:
            if not self._current(connection, job):
                return True
            bid, _ = self._purchases.bid(connection, job.request, job.form)
            stream_count, _ = streams.usage(connection)
        work = partial(by_update, job.kept, bid) if job.kept else partial(by_full_fit, bid)
        evaluated = self._dispatcher.run(
            work, job.form, stream_count, job.crowd, job.memo, job.checkpoint
        )
        if isinstance(evaluated, str):
            log.info("refitting", cause=evaluated)
            return False
        with self._database.write() as connection:
            job.checkpoint()
            subscription = self._current(connection, job)
            if not subscription:
                return True
            if not _can_go_ahead(connection, job, _most(bid, evaluated)):
                return False
            if not subscription.id:
                subscription = subscriptions.add(connection, subscription)
                histories.add(connection, subscription, own_series(job.form))
            link = self._commit(connection, job, subscription, bid, evaluated)
        if not job.kept:
            if evaluated.fit:
                evaluated.fit.order_number = link.order_number
                evaluated.fit.sequence = link.sequence
            self.fits.put(subscription.id, evaluated.fit)
        return True

    def _current(self, connection: Connection, job: _Job) -> Subscription | None:
        """The subscription as it stands, or `None` if it no longer wants this order."""
        if job.request.recall(connection):
            return None
        if not job.subscription.id:
            self._check_room(connection, job.subscription)
            return job.subscription
        current = subscriptions.by_number(connection, job.subscription.id)
        return None if current.is_cancelled else current

    def _commit(
        self,
        connection: Connection,
        job: _Job,
        subscription: Subscription,
        bid: Bid,
        evaluated: Evaluated,
    ) -> Link:
        evaluation = evaluated.evaluation
        most = _most(bid, evaluated) if bid.form.is_billed_on_outcomes else 0
        charged = replace(evaluation, snapshot=None)
        if most:
            charged = replace(charged, payment=0, note=outcomes.with_notice(charged.note, most))
        order = self._purchases.commit(connection, job.request, bid, charged)
        number = orders.last_number(connection)
        fitted_in = job.kept.order_number if job.kept else number
        link = Link(number, subscription.id, subscription.forecasts + 1, fitted_in)
        if evaluation.snapshot is not None:
            divisions.add_snapshot(connection, number, evaluation.snapshot)
        if most:
            link = replace(link, most=most, quoted=min(most, evaluation.payment))
            link = outcomes.defer(self._context, connection, subscription, order, bid.form, link)
        elif order.payment:
            divisions.add_job(connection, number, bid.form.refits)
        subscription_orders.add(connection, link)
        _advance(connection, subscription, bid.form, order, most)
        log.info(
            "order",
            order_id=order.order_id,
            payment=order.payment,
            gain=round(order.gain, 4),
            subscription_id=subscription.subscription_id,
        )
        return link

    def _check_room(self, connection: Connection, new: Subscription) -> None:
        if new.name and subscriptions.find(connection, new.account_id, new.name):
            raise InvalidInputError(
                f"You already have a subscription named {new.name!r}. Attach to it, unsubscribe "
                "from it first, or choose another name.",
                field="name",
            )
        settings = self._context.settings
        count, values = subscriptions.usage(connection, new.account_id)
        if count >= settings.max_subscriptions:
            raise LimitError(
                f"An account may have {settings.max_subscriptions:,} subscriptions. List yours, "
                "and unsubscribe from those that you no longer need."
            )
        if values + new.capacity > settings.max_stored_values:
            raise LimitError(
                f"An account's subscriptions may keep {settings.max_stored_values:,} values, and "
                f"this one needs room for {new.capacity:,}. Send a shorter history, or "
                "unsubscribe from others.",
                field="labels",
            )


def _most(bid: Bid, evaluated: Evaluated) -> int:
    """What the order takes from the balance, as a payment or as a hold."""
    evaluation = evaluated.evaluation
    if bid.form.is_billed_on_outcomes:
        return most_payment(evaluation.payment, evaluation.gain, bid.amount)
    return evaluation.payment


def _can_go_ahead(connection: Connection, job: _Job, most: int) -> bool:
    kept = job.kept
    if most and kept and not subscription_orders.can_be_divided(connection, kept.order_number):
        return False
    return most <= funds_for(connection, job.request)


def _advance(
    connection: Connection,
    subscription: Subscription,
    form: OrderForm,
    order: orders.Order,
    held: int,
) -> None:
    now = order.placed_at
    origin = int(form.labels.times[-1])
    origins = [later for later in subscription.origins if later > origin]
    due_at = now if origins else None
    if every := subscription.every:
        # Turns that were missed are not made up for: their forecasts would all be this one.
        due_at = now + every - (now - subscription.started_at) % every
    day = day_of(subscription, now)
    subscriptions.update(
        connection,
        subscription,
        forecasts=subscription.forecasts + 1,
        origins=origins,
        due_at=due_at,
        pause=None,
        last_label_time=max(origin, subscription.last_label_time),
        advanced_at=now if origin > subscription.last_label_time else subscription.advanced_at,
        day=max(day, subscription.day),
        spent_that_day=spent_on(subscription, day) + order.payment + held,
        paid=subscription.paid + order.payment,
        held=subscription.held + held,
    )
