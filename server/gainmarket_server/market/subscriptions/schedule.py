"""When a subscription on a schedule takes its turns, and when its periods of billing begin."""

from datetime import date, time, timedelta, tzinfo

from gainmarket.shared.series import parse_zone

from ...storage.subscriptions import Subscription
from ..buying.tomorrow import instant_on, local_day

_DAY = 86_400_000_000


def next_turn(subscription: Subscription, now: int) -> int:
    """The first after `now`. Missed turns are not made up for: they would all be one forecast."""
    if every := subscription.every:
        return now + every - (now - subscription.started_at) % every
    today = day_of(subscription, now)
    turns = _turns_on(subscription, today) + _turns_on(subscription, today + timedelta(1))
    return min(turn for turn in turns if turn > now)


def is_before_first_turn(subscription: Subscription, now: int) -> bool:
    """Of the day. A turn is taken late only on its own day: after that, "tomorrow" has moved on."""
    turns = _turns_on(subscription, day_of(subscription, now))
    return bool(turns) and now < min(turns)


def period_around(subscription: Subscription, now: int) -> tuple[int, int]:
    """Its start and end. With turns at times of day, periods of whole days follow the calendar."""
    length = subscription.outcome_period
    assert length is not None
    if subscription.at and length % _DAY == 0:
        days = timedelta(microseconds=length)
        today = day_of(subscription, now)
        first = today - (today - day_of(subscription, subscription.started_at)) % days
        return instant_on(first, _zone(subscription)), instant_on(first + days, _zone(subscription))
    start = now - (now - subscription.started_at) % length
    return start, start + length


def day_of(subscription: Subscription, instant: int) -> date:
    """In the labels' zone."""
    return local_day(instant, _zone(subscription))


def _turns_on(subscription: Subscription, day: date) -> list[int]:
    return [instant_on(day, _zone(subscription), time.fromisoformat(at)) for at in subscription.at]


def _zone(subscription: Subscription) -> tzinfo:
    return parse_zone(subscription.terms["timezone"])
