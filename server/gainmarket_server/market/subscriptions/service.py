"""What a buyer can do with subscriptions: start, feed, follow, list and cancel them."""

import hashlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial

from sqlalchemy import Connection

from gainmarket.errors import InvalidInputError, NotFoundError, UnavailableError
from gainmarket.shared.series import Series, check_name

from ...storage import histories, orders, periods, subscription_orders, subscriptions
from ...storage.histories import LABELS
from ...storage.orders import Forecast, Order
from ...storage.paging import Cursor, Page
from ...storage.periods import Period
from ...storage.requests import Answer, Request
from ...storage.subscriptions import Subscription
from ..buying.checkout import Checkout
from ..buying.order_form import OrderParts
from ..buying.own_baseline import BASELINE
from ..buying.terms import Terms, check_classes
from ..buying.tomorrow import NothingToPredictError
from ..context import Caller, Context
from ..settlement.worker import Settlement
from .outcomes import OutcomeBilling
from .pauses import pause_error
from .placing import Placer
from .plan import Plan
from .runner import Runner
from .watchers import Watcher, Watchers

# Of sends that await their forecasts. Beyond it, the oldest gets none, as it is out of date.
_MOST_DUE = 1000
# Read at a time for a buyer who is catching up: few transactions, and little memory.
_FORECASTS_A_READ = 8
# Between signs of life on a quiet call. Proxies commonly close one that is silent for a minute.
_HEARTBEAT_SECONDS = 20


@dataclass(frozen=True)
class NumberedForecast:
    """One forecast of a subscription. The first has the sequence 1."""

    sequence: int
    order: Order
    forecast: Forecast


class Subscriptions:
    """Each method names a subscription by `key`: its id, or unless it is cancelled its name."""

    def __init__(self, context: Context, checkout: Checkout, settlement: Settlement) -> None:
        self._context = context
        self._database = context.database
        self._placer = Placer(context, checkout)
        self._watchers = Watchers(context.database)
        self._runner = Runner(context, self._placer, self._watchers, settlement)
        self.billing = OutcomeBilling(context)

    def subscribe(
        self,
        caller: Caller,
        request_id: str,
        parts: OrderParts,
        plan: Plan,
        checkpoint: Callable[[], None],
    ) -> Subscription:
        plan.check()
        content = parts.fingerprint(plan.terms)
        request = caller.request(request_id, "subscribe", content, plan.schedule())
        with self._database.read() as connection:
            is_repeat = request.recall(connection) is not None
        if not is_repeat:
            self._start(request, parts, plan, checkpoint)
        with self._database.read() as connection:
            answer = request.recall(connection)
            assert answer is not None
            number = answer.get("subscription")
            number = number or subscription_orders.subscription_of(connection, answer["order_id"])
            return subscriptions.by_number(connection, number)

    def send(
        self, caller: Caller, request_id: str, key: str, parts: OrderParts, read_count: int
    ) -> bool:
        """Returns whether a forecast will come of it."""
        sent = _series_in(parts)
        changed = []

        def act(connection: Connection) -> Answer:
            before = _find(connection, caller, key)
            _check_addition(before, sent)
            after = _take(connection, before, sent[LABELS], read_count, self._context.now())
            histories.add(connection, after, sent)
            changed.append(after)
            has_advanced = after.last_label_time > before.last_label_time
            return {"brings_forecast": has_advanced and not after.is_scheduled}

        answer = self._context.once(caller.request(request_id, "send", key, _digest(sent)), act)
        for subscription in changed:
            self._runner.submit(subscription)
        return bool(answer["brings_forecast"])

    def watch(
        self,
        caller: Caller,
        key: str,
        after: int | None,
        checkpoint: Callable[[], None],
        when_gone: Callable[[Callable[[], None]], object],
    ) -> Iterator[NumberedForecast | None]:
        """Its forecasts until it is cancelled, with `None` now and then while there are none.

        Args:
            after: How many to skip. By default, those that are marked as read.
            checkpoint: Raises if the caller may have no more.
            when_gone: Is given what to call once the caller has gone.
        """
        subscription = self._resumed(self.find(caller, key))
        sent = subscription.read if after is None else after
        if not 0 <= sent <= subscription.forecasts:
            raise InvalidInputError(
                f"The subscription has made {subscription.forecasts:,} forecasts, so {sent:,} "
                "cannot be skipped. Attach to it again.",
                field="after",
            )
        with self._watchers.add(subscription.id) as watcher:
            when_gone(watcher.has_news.set)
            while True:
                watcher.has_news.clear()
                self._check_serving()
                checkpoint()
                subscription, news = self._news(watcher, sent)
                yield from news
                sent += len(news)
                if sent < subscription.forecasts:
                    continue
                if subscription.is_cancelled:
                    return
                if subscription.pause:
                    raise pause_error(subscription)
                while not watcher.has_news.wait(_HEARTBEAT_SECONDS):
                    checkpoint()
                    yield None

    def mark_read(self, caller: Caller, request_id: str, key: str, count: int) -> None:
        def act(connection: Connection) -> Answer:
            subscription = _find(connection, caller, key)
            subscriptions.update(connection, subscription, read=_read(subscription, count))
            return {}

        self._context.once(caller.request(request_id, "mark read", key, count), act)

    def cancel(self, caller: Caller, request_id: str, key: str) -> None:
        def act(connection: Connection) -> Answer:
            subscription = _find(connection, caller, key)
            cancel_subscription(connection, subscription)
            return {"number": subscription.id}

        number = self._context.once(caller.request(request_id, "unsubscribe", key), act)["number"]
        self._placer.fits.forget(number)
        self._watchers.wake(number)

    def find(self, caller: Caller, key: str) -> Subscription:
        with self._database.read() as connection:
            return _find(connection, caller, key)

    def page(self, caller: Caller, cursor: Cursor) -> Page[Subscription]:
        with self._database.read() as connection:
            return subscriptions.page(connection, caller.account_id, cursor)

    def page_periods(self, caller: Caller, key: str, cursor: Cursor) -> Page[Period]:
        with self._database.read() as connection:
            return periods.page(connection, _find(connection, caller, key).id, cursor)

    def poll(self) -> None:
        """Notice what the clock, witnesses and other replicas have done."""
        self._runner.poll()
        self._watchers.poll()

    def forget_cancelled(self) -> None:
        """Drop the fits of subscriptions that were cancelled through another replica."""
        with self._database.read() as connection:
            self._placer.fits.keep_only(subscriptions.live_numbers(connection))

    def stop(self) -> None:
        """End the calls that wait, whose clients will reconnect, and make no more forecasts."""
        self._runner.stop()
        self._watchers.wake()

    def close(self) -> None:
        self.stop()
        self._runner.close()

    def _start(
        self, request: Request, parts: OrderParts, plan: Plan, checkpoint: Callable[[], None]
    ) -> None:
        finish = partial(
            parts.finish, self._context, request.account_id, is_rehearsal=bool(plan.at)
        )
        has_times_today = True
        try:
            form = finish(plan.terms)
        except NothingToPredictError:
            if not plan.at:
                raise
            # A later turn will have some. Until then, the next step stands in for them.
            has_times_today = False
            form = finish(replace(plan.terms, horizon=1))
            form = replace(form, terms=replace(form.terms, horizon=plan.terms.horizon))
        form = replace(form, is_billed_on_outcomes=plan.outcome_period is not None)
        new = plan.subscription(form, self._context.now())
        if plan.at:
            self._placer.await_first_turn(
                request, new, form, checkpoint, has_times_today=has_times_today
            )
        else:
            self._placer.place_first(request, new, form, checkpoint)

    def _check_serving(self) -> None:
        if self._runner.is_stopping:
            raise UnavailableError("The server is stopping. Connect again: nothing is lost.")

    def _resumed(self, subscription: Subscription) -> Subscription:
        """A pause may be out of date, so nobody is told of one before it is tried again."""
        if subscription.pause:
            with self._database.write() as connection:
                current = subscriptions.by_number(connection, subscription.id)
                if current.pause:
                    subscriptions.update(
                        connection, current, pause=None, due_at=self._context.now()
                    )
            self._runner.submit(subscription)
        return subscription

    def _news(self, watcher: Watcher, after: int) -> tuple[Subscription, list[NumberedForecast]]:
        with self._database.read() as connection:
            current = subscriptions.by_number(connection, watcher.subscription)
            watcher.seen = (current.forecasts, current.is_cancelled, current.pause is not None)
            if after >= current.forecasts:
                return current, []
            ids = subscription_orders.order_ids(connection, current.id, after, _FORECASTS_A_READ)
            found = filter(None, (orders.fetch(connection, current.account_id, key) for key in ids))
            return current, [NumberedForecast(n, *each) for n, each in enumerate(found, after + 1)]


def cancel_subscription(connection: Connection, subscription: Subscription) -> None:
    """Its open periods are still billed."""
    histories.delete(connection, subscription)
    subscriptions.update(
        connection, subscription, is_cancelled=True, origins=[], due_at=None, pause=None
    )


def _find(connection: Connection, caller: Caller, key: str) -> Subscription:
    found = subscriptions.find(connection, caller.account_id, check_name(key, field="subscription"))
    if found is None:
        raise NotFoundError(
            f"You have no subscription {key!r}. List your subscriptions to find its id or name. "
            "A cancelled one goes by its id only.",
            field="subscription",
        )
    return found


def _series_in(parts: OrderParts) -> dict[str, Series]:
    return {LABELS: parts.labels(), **parts.own_data()}


def _digest(named: Mapping[str, Series]) -> dict[str, str]:
    return {
        name: hashlib.sha256(series.times.tobytes() + series.values.tobytes()).hexdigest()
        for name, series in named.items()
    }


def _check_addition(subscription: Subscription, sent: Mapping[str, Series]) -> None:
    if subscription.is_cancelled:
        raise InvalidInputError(
            "The subscription is cancelled. Start another, with the whole history.",
            field="subscription",
        )
    if subscription.witnessed_id:
        raise InvalidInputError(
            "The subscription's labels come from its witness, and it takes nothing from you. "
            "Just read its forecasts.",
            field="labels",
        )
    if BASELINE in sent and BASELINE not in subscription.capacities:
        raise InvalidInputError(
            "The subscription began without a baseline of your own. Leave it out, or start another "
            "with your past forecasts.",
            field="baseline",
        )
    if unknown := sent.keys() - subscription.capacities.keys():
        raise InvalidInputError(
            f"The subscription began without the feature {min(unknown)!r}. Leave it out, or start "
            "another with its whole history.",
            field="features",
        )
    check_classes(Terms(**subscription.order_terms), sent[LABELS].values)


def _take(
    connection: Connection, subscription: Subscription, labels: Series, read_count: int, now: int
) -> Subscription:
    """Record a send, and the forecast that it calls for. Any send ends a pause."""
    changes: dict[str, object] = {}
    if len(labels) and labels.times[-1] > subscription.last_label_time:
        last = int(labels.times[-1])
        changes = {"last_label_time": last, "advanced_at": now}
        if not subscription.is_scheduled:
            earlier = [] if subscription.pause else subscription.origins
            changes |= {"origins": [*earlier, last][-_MOST_DUE:], "due_at": now}
    if subscription.pause:
        changes |= {"pause": None, "due_at": now}
    read = _read(subscription, read_count)
    return subscriptions.update(
        connection, subscription, sends=subscription.sends + 1, read=read, **changes
    )


def _read(subscription: Subscription, count: int) -> int:
    return max(subscription.read, min(count, subscription.forecasts))
