"""Billing on outcomes: a hold with each forecast, and one settlement for each period.

Each period has a time by which it is settled, whatever outcomes have come.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from gainmarket.errors import SettlementError

from ...forecasting.arrays import consecutive
from ...forecasting.metrics import Metric
from ...logs import describe, log
from ...mechanism.outcome_payment import outcome_payment, realised_gain
from ...runtime.background import cause_of, try_each
from ...storage import (
    ledger,
    orders,
    periods,
    streams,
    subscription_orders,
    subscriptions,
    witnesses,
)
from ...storage.ledger import Entry, Kind, available_book, held_book
from ...storage.orders import Forecast, Order
from ...storage.periods import Period
from ...storage.subscription_orders import Link
from ...storage.subscriptions import Subscription
from ..buying.order_form import OrderForm
from ..buying.sale import HOLD_NOTICE, Sale, collect
from ..buying.witnessed import MOST_LABELS
from ..context import Context
from .schedule import period_around

# Between tries at a period that fails, so that many such cannot slow the billing of the rest.
_RETRY_SECONDS = 30


def add_to_period(
    context: Context,
    connection: Connection,
    subscription: Subscription,
    form: OrderForm,
    sale: Sale,
    link: Link,
) -> Link:
    """Add an order whose money is held to the period in which it was placed."""
    most = sale.charge.hold
    link = replace(link, most=most, quoted=min(most, sale.charge.payment))
    last_time = int(form.wanted[-1])
    period = _open_period(connection, subscription, sale.order.placed_at, last_time)
    horizon = last_time - int(form.labels.times[-1])
    patience = int(context.settings.outcome_wait_seconds * 1e6)
    periods.update(
        connection,
        period,
        last_time=max(period.last_time, last_time),
        gives_up_at=max(period.gives_up_at, period.ends_at + horizon + patience),
        forecasts=period.forecasts + 1,
        most=period.most + link.most,
        quoted=period.quoted + link.quoted,
    )
    return replace(link, period=period.id)


def _open_period(
    connection: Connection, subscription: Subscription, now: int, last_time: int
) -> Period:
    start, end = period_around(subscription, now)
    if latest := periods.latest(connection, subscription.id):
        if start <= latest.starts_at and latest.payment is None:
            return latest
        # Another replica, whose clock is ahead, may have settled this one already.
        start, end = period_around(subscription, max(now, latest.ends_at))
    return periods.add(connection, Period(0, subscription.id, start, end, last_time, end))


class OutcomeBilling:
    """Settles each period once its outcomes have come, or once it has waited long enough."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database
        # When to try again, and why it failed, by the period's id.
        self._failed: dict[int, tuple[float, str]] = {}

    def settle_ready(self, *, retry_now: bool = False) -> None:
        """Settle every period that is ready and can be, and then raise if any cannot."""
        with self._database.read() as connection:
            ready = periods.ready(connection, self._context.now())
        now = time.monotonic()
        failed = {
            period_id: (retry_at, cause)
            for period_id, (retry_at, cause) in self._failed.items()
            if period_id in ready and now < retry_at and not retry_now
        }
        due = [period_id for period_id in ready if period_id not in failed]
        for period_id, error in try_each(due, self._settle).items():
            log.error("period failed", subscription_id=ready[period_id], **describe(error))
            failed[period_id] = now + _RETRY_SECONDS, cause_of(error)
        self._failed = failed
        if failed:
            first = min(failed)
            raise SettlementError(
                f"{len(failed):,} period(s) cannot be billed, and their money stays held. The rest "
                f"are billed. The first is of the subscription {ready[first]}: {failed[first][1]} "
                "Run the audit, remove the cause, and settle again."
            )

    def _settle(self, period_id: int) -> None:
        with self._database.read() as connection:
            period = periods.by_id(connection, period_id)
            subscription = subscriptions.by_number(connection, period.subscription)
            links = dict(subscription_orders.of_period(connection, period_id))
            found = (orders.fetch(connection, subscription.account_id, key) for key in links)
            placed = list(filter(None, found))
            gain, scored = _score(connection, subscription, placed, links)
        with self._database.write() as connection:
            # It may have been settled since it was listed, or have had a forecast added.
            if period.payment is not None or periods.by_id(connection, period_id) != period:
                return
            payment = sum(
                self._bill(connection, order, links[order.order_id], gain if is_scored else None)
                for (order, _), is_scored in zip(placed, scored, strict=True)
            )
            periods.update(connection, period, gain=gain, payment=payment)
            current = subscriptions.by_number(connection, subscription.id)
            held = current.held - period.most
            subscriptions.update(connection, current, paid=current.paid + payment, held=held)
            subscription_orders.drop_spare_snapshots(connection, subscription.id)
        log.info("period settled", subscription_id=subscription.subscription_id, payment=payment)

    def _bill(self, connection: Connection, order: Order, link: Link, gain: float | None) -> int:
        """`gain` is the period's, or `None` if too few of this order's outcomes came."""
        if gain is None:
            # Were it free, a buyer would gain by silencing its witness.
            payment = link.quoted
            verdict = "Its outcomes did not come, so it was billed as an ordinary order."
        else:
            payment = outcome_payment(link.most, gain)
            verdict = f"It promised a gain of {order.gain:.1%}, and was billed on its period's."
        note = f"{order.note.rpartition(HOLD_NOTICE)[0]}{verdict}"
        orders.bill(
            connection, link.order_number, order.gain if gain is None else gain, payment, note
        )
        buyer = order.account_id
        release = Entry(
            Kind.RELEASE, held_book(buyer), available_book(buyer), link.most, order.order_id
        )
        ledger.post(connection, [release], self._context.now())
        collect(self._context, connection, link.order_number, replace(order, payment=payment))
        return payment


def _score(
    connection: Connection,
    subscription: Subscription,
    placed: Sequence[tuple[Order, Forecast]],
    links: Mapping[str, Link],
) -> tuple[float | None, list[bool]]:
    """The gain over every prediction whose outcome has come, and which orders have any such."""
    assert subscription.witnessed_id is not None
    stream = streams.by_id(connection, subscription.witnessed_id)
    times = np.concatenate([forecast.times for _, forecast in placed])
    came = streams.read(connection, stream.id, int(times.min()), int(times.max()))
    is_known = np.isin(times, came.times) & witnesses.standing(connection)[stream.account_id]
    rows = consecutive([len(forecast.times) for _, forecast in placed])
    for (order, _), its in zip(placed, rows, strict=True):
        # A floor's rate is for the gain over all the steps. The first few alone may gain far more.
        if links[order.order_id].most > order.price:
            is_known[its] = is_known[its].all()
    if not is_known.any():
        return None, [False] * len(placed)
    # The metric "nrmse" divides by the range of as many labels as an order on them reads.
    history = streams.read_latest(connection, stream.id, int(times.max()), MOST_LABELS)
    first, _ = placed[0]
    gain = realised_gain(
        Metric(first.metric, float(np.ptp(history.values)), first.quantile),
        came.values[came.times.searchsorted(times[is_known])],
        np.concatenate([forecast.predicted for _, forecast in placed])[is_known],
        np.concatenate([forecast.baseline for _, forecast in placed])[is_known],
    )
    return gain, [bool(is_known[its].any()) for its in rows]
