"""The order that a subscription is due to place, and what it has spent that day."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from sqlalchemy import Connection

from gainmarket.shared.rhythm import TOMORROW
from gainmarket.shared.series import Series, Times, parse_zone

from ...forecasting.memo import shared
from ...storage import histories, streams, witnesses
from ...storage.histories import LABELS
from ...storage.subscriptions import Subscription
from ..buying.order_form import OrderForm, OrderParts, times_over
from ..buying.own_baseline import BASELINE
from ..buying.terms import Terms
from ..buying.tomorrow import times_tomorrow
from ..buying.witnessed import witnessed_labels
from ..context import Context

# A witness's series is read from where the kept fit began, until it has grown by this part.
_MOST_WITNESSED_GROWTH = 0.25


def next_order(
    context: Context,
    connection: Connection,
    subscription: Subscription,
    fitted_from: int | None,
    now: int,
) -> OrderForm:
    """`fitted_from` is the time of the first label of the fit that is kept, if one is."""
    terms = Terms(**subscription.order_terms)
    parts = OrderParts(context.settings)
    witnessed = None
    if subscription.witnessed_id is None:
        features = histories.read(connection, subscription)
        labels = _up_to_origin(features.pop(LABELS), subscription)
        parts.add_labels(labels.times, labels.values)
        if (baseline := features.pop(BASELINE, None)) is not None:
            parts.add_baseline(baseline.times, baseline.values)
        for name, series in features.items():
            parts.add_feature(name, series.times, series.values)
    else:
        # Not the name in its terms, which since a renaming may be another witness's.
        names = witnesses.names_of(connection, subscription.witnessed_id)
        stream_id, labels = witnessed_labels(connection, subscription.account_id, *names)
        labels = _back_to(connection, stream_id, labels, fitted_from)
        witnessed = (stream_id, labels)
    is_waiting = subscription.is_scheduled and labels.times[-1] == subscription.last_label_time
    waited = now - subscription.advanced_at if is_waiting else 0
    assert terms.horizon is not None
    if terms.horizon == TOMORROW:
        parts.add_wanted(times_tomorrow(labels.times, parse_zone(terms.timezone), now))
    else:
        # Subscriptions that fall due together mostly have the same times.
        with context.caches.memo.in_use():
            parts.add_wanted(shared(_wanted, terms.horizon, labels.times, terms.timezone, waited))
    form = parts.finish(context, subscription.account_id, replace(terms, horizon=None), witnessed)
    return replace(form, is_billed_on_outcomes=subscription.outcome_period is not None)


def spent_on(subscription: Subscription, day: int) -> int:
    # One replica's clock may be behind another's, and must not start the day again.
    return subscription.spent_that_day if day <= subscription.day else 0


def _up_to_origin(labels: Series, subscription: Subscription) -> Series:
    if not subscription.origins:
        return labels
    return labels.between(int(labels.times[0]), subscription.origins[0])


def _back_to(connection: Connection, stream_id: int, labels: Series, first: int | None) -> Series:
    if first is None or first >= labels.times[0]:
        return labels
    earlier = streams.read(connection, stream_id, first, int(labels.times[0]) - 1)
    is_near = len(earlier) <= _MOST_WITNESSED_GROWTH * len(labels)
    return Series.joined([earlier, labels]) if is_near else labels


def _wanted(horizon: int | str, times: Times, timezone: str, waited: int) -> Times:
    """The horizon's times, later by as many steps as have gone by while a label was awaited."""
    labels = Series(times, np.zeros(len(times)))
    zone = parse_zone(timezone)
    ahead = times_over(horizon, labels, zone)
    if times[-1] + waited < ahead[0]:
        return ahead
    gone_by = len(times_over(timedelta(microseconds=waited), labels, zone))
    return times_over(gone_by + len(ahead), labels, zone)[gone_by:]
