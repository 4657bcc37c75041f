"""One forecast of a subscription, placed as an ordinary order and exactly once.

The order, its charge and the subscription's progress are stored in one transaction, and only if no
other process has placed that forecast meanwhile.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import structlog
from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError, LimitError

from ...forecasting.errors import RefitNeededError
from ...logs import log
from ...storage import histories, subscription_orders, subscriptions
from ...storage.requests import Answer, Request
from ...storage.subscription_orders import Link
from ...storage.subscriptions import Subscription
from ..buying.bid import Cap
from ..buying.checkout import Checkout, PendingOrder
from ..buying.order_form import OrderForm
from ..buying.sale import Sale
from ..buying.tomorrow import NothingToPredictError
from ..context import Context
from .kept_fits import KeptFits
from .next_order import next_order, spent_on
from .outcomes import add_to_period
from .plan import own_series
from .schedule import day_of, is_before_first_turn, next_turn


@dataclass(kw_only=True)
class _Forecast(PendingOrder):
    """A subscription's order.

    Attributes:
        subscription: As it was last read, with an id of 0 until it is stored.
        made_at: When its times were chosen. It serves the turns up to then.
        fitted_in: The number of the order that `previous` was delivered to.
    """

    context: Context
    subscription: Subscription
    made_at: int
    fitted_in: int = 0
    keeps_fit: bool = True

    def is_wanted(self, connection: Connection) -> bool:
        if not super().is_wanted(connection):
            return False
        if self.subscription.id:
            self.subscription = subscriptions.by_number(connection, self.subscription.id)
        else:
            _check_room(self.context, connection, self.subscription)
        return not self.subscription.is_cancelled

    def cap(self, connection: Connection) -> Cap | None:
        subscription = self.subscription
        if subscription.max_daily_spend is None:
            return None
        spent = spent_on(subscription, day_of(subscription, self.context.now()).toordinal())
        return Cap(max(0, subscription.max_daily_spend - spent), "max_daily_spend")

    def record(self, connection: Connection, sale: Sale) -> None:
        fitted_in = self.fitted_in if self.previous else sale.number
        shares_division = self.previous and sale.charge.payment
        if shares_division and not subscription_orders.can_be_divided(connection, fitted_in):
            raise RefitNeededError("The fit's snapshot is gone.")
        super().record(connection, sale)
        subscription = self.subscription
        if not subscription.id:
            subscription = _store(connection, subscription, self.form)
        link = Link(sale.number, subscription.id, subscription.forecasts + 1, fitted_in)
        if sale.charge.hold:
            link = add_to_period(self.context, connection, subscription, self.form, sale, link)
        subscription_orders.add(connection, link)
        self.subscription = _advance(connection, subscription, self.form, sale, self.made_at)


class Placer:
    """Places subscriptions' orders, and keeps their fits."""

    def __init__(self, context: Context, checkout: Checkout) -> None:
        self._context = context
        self._database = context.database
        self._checkout = checkout
        self.fits = KeptFits(context.caches.kept_fit_bytes)

    def place_first(
        self, request: Request, new: Subscription, form: OrderForm, checkpoint: Callable[[], None]
    ) -> None:
        """Store the subscription with its first order, unless a retry already has."""
        # The others will fall due together, so with many it is time to start worker processes.
        queue = len(self.fits)
        order = _Forecast(
            request=request,
            form=form,
            queue=queue,
            context=self._context,
            subscription=new,
            made_at=new.started_at,
        )
        with self._checkout.open_orders.slot(new.account_id):
            self._place(order, checkpoint)

    def await_first_turn(
        self,
        request: Request,
        new: Subscription,
        form: OrderForm,
        checkpoint: Callable[[], None],
        *,
        has_times_today: bool,
    ) -> None:
        """Store a subscription that has times of day, with no order.

        Its order is quoted and not sold, so that a fault shows now and not at the first turn.
        """
        with self._checkout.open_orders.slot(new.account_id):
            if job := self._checkout.start(PendingOrder(request=request, form=form)):
                job.result(self._context.with_time_limit(checkpoint))
        now = new.started_at
        is_due = has_times_today and not is_before_first_turn(new, now)
        new = replace(new, due_at=now if is_due else next_turn(new, now))

        def store(connection: Connection) -> Answer:
            _check_room(self._context, connection, new)
            return {"subscription": _store(connection, new, form).id}

        self._context.once(request, store)

    def place_next(
        self, subscription: Subscription, queue: int, checkpoint: Callable[[], None]
    ) -> None:
        """Place the order that is due, by an update of the last fit if that can serve."""
        now = self._context.now()
        if is_before_first_turn(subscription, now):
            self._pass_turn(subscription, now)
            return
        sequence = subscription.forecasts + 1
        fitted = self.fits.get(subscription.id, sequence)
        try:
            with self._database.read() as connection:
                fitted_from = fitted.first_time if fitted else None
                form = next_order(self._context, connection, subscription, fitted_from, now)
        except NothingToPredictError:
            if not subscription.is_scheduled:
                raise
            self._pass_turn(subscription, now)
            return
        follows_witness = subscription.witnessed_id and not subscription.is_scheduled
        if follows_witness and form.labels.times[-1] <= subscription.last_label_time:
            # Whatever had paused it is mended, and there is nothing new to forecast from.
            with self._database.write() as connection:
                subscriptions.update(connection, subscription, due_at=None, pause=None)
            return
        request_id = f"{subscription.subscription_id}/{sequence}"
        order = _Forecast(
            request=Request(subscription.account_id, request_id, b"subscription"),
            form=form,
            queue=queue,
            previous=fitted.delivery if fitted else None,
            fitted_in=fitted.order_number if fitted else 0,
            context=self._context,
            subscription=subscription,
            made_at=now,
        )
        self._place(order, checkpoint)

    def _pass_turn(self, subscription: Subscription, now: int) -> None:
        with self._database.write() as connection:
            current = subscriptions.by_number(connection, subscription.id)
            if current.forecasts == subscription.forecasts and not current.is_cancelled:
                due_at = next_turn(current, now)
                subscriptions.update(connection, current, due_at=due_at, pause=None)
        log.info("turn passed", subscription_id=subscription.subscription_id)

    def _place(self, order: _Forecast, checkpoint: Callable[[], None]) -> None:
        subscription_id = order.subscription.subscription_id
        with structlog.contextvars.bound_contextvars(subscription_id=subscription_id):
            sale = self._checkout.place(order, checkpoint)
        if sale and not order.previous:
            self.fits.keep(order.subscription, order.form, sale)


def _store(connection: Connection, new: Subscription, form: OrderForm) -> Subscription:
    subscription = subscriptions.add(connection, new)
    histories.add(connection, subscription, own_series(form))
    return subscription


def _check_room(context: Context, connection: Connection, new: Subscription) -> None:
    if new.name and subscriptions.find(connection, new.account_id, new.name):
        raise InvalidInputError(
            f"You already have a subscription named {new.name!r}. Attach to it, unsubscribe "
            "from it first, or choose another name.",
            field="name",
        )
    settings = context.settings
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


def _advance(
    connection: Connection, subscription: Subscription, form: OrderForm, sale: Sale, made_at: int
) -> Subscription:
    now = sale.order.placed_at
    origin = int(form.labels.times[-1])
    origins = [later for later in subscription.origins if later > origin]
    due_at = now if origins else None
    if subscription.is_scheduled:
        # A late forecast that is sold after midnight must not stand for the new day's.
        due_at = next_turn(subscription, made_at if subscription.at else now)
    day = day_of(subscription, now).toordinal()
    return subscriptions.update(
        connection,
        subscription,
        forecasts=subscription.forecasts + 1,
        origins=origins,
        due_at=due_at,
        pause=None,
        last_label_time=max(origin, subscription.last_label_time),
        advanced_at=now if origin > subscription.last_label_time else subscription.advanced_at,
        day=max(day, subscription.day),
        spent_that_day=spent_on(subscription, day) + sale.order.payment + sale.charge.hold,
        paid=subscription.paid + sale.order.payment,
        held=subscription.held + sale.charge.hold,
    )
