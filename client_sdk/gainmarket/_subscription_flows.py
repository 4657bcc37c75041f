"""The calls of subscriptions, written once for both kinds of client."""

import datetime
import math
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ._flow import Client, Flow, new_request_id
from ._keywords import check_keywords
from ._order_reply import purchase_of
from ._order_request import bid_terms, horizon_terms, order_request
from ._replies import frame_of
from ._subscription_data import Addition, numeric_features
from ._warnings import warn
from .errors import DeadlineError, InvalidInputError, MarketError, UnavailableError
from .results import Purchase
from .shared.money import Money, to_millionths
from .shared.options import SubscribeOptions
from .shared.rhythm import Horizon
from .shared.series import check_name
from .shared.tables import Table
from .v1 import subscription_pb2 as pb

Length = str | datetime.timedelta
"""A length of time, such as "1h"."""

TimesOfDay = str | datetime.time | Sequence[str | datetime.time]
"""One time of day, such as "10:00", or several."""

_LARGEST_FIELD = 2**63 - 1


class _Calls(Client):
    """A buyer's settings, for the methods of this service."""

    _service = pb.DESCRIPTOR.services_by_name["SubscriptionService"]


class Follower:
    """One client's place in a subscription's forecasts.

    A flow's exchange with `keep_open` takes the next reply of one long call, which its client
    opens if it has none, and drops when it fails.
    """

    def __init__(self, buyer: Client, message: pb.Subscription) -> None:
        self.message = message
        self.is_closed = False
        self._calls = buyer._with_same_settings(_Calls)
        self._received = message.read_count
        self._marked = message.read_count
        self._replies: list[pb.WatchSubscriptionResponse] = []
        self._is_listening = False

    def receive(self, seconds: float | None) -> Flow[Purchase | None]:
        """The next forecast. `None` if there will be no more, or none came in time."""
        deadline = math.inf if seconds is None else time.monotonic() + seconds
        if not self.is_closed:
            yield from self.mark_read(patiently=seconds is None)
        # A pause that was announced on an older call may be over by now.
        may_be_stale = self._is_listening
        while not self.is_closed and (left := deadline - time.monotonic()) > 0:
            self._is_listening = True
            try:
                [reply] = yield from self._calls._stream(
                    "WatchSubscription",
                    self._watch_requests,
                    keep_open=True,
                    timeout=min(left, self._calls._timeout),
                )
            except DeadlineError:
                continue
            except MarketError as error:
                self._is_listening = False
                if not may_be_stale or isinstance(error, UnavailableError):
                    raise
                may_be_stale = False
                continue
            if purchase := self._take(reply):
                return purchase
        return None

    def hand_over(self, purchase: Purchase | None) -> Purchase | None:
        """Count what `receive` gave. A flow cannot: it may run on after its task is cancelled."""
        self._received += purchase is not None
        return purchase

    def send(
        self,
        labels: Table | None,
        features: Table | None,
        baseline: Table | None,
        request_id: str | None,
    ) -> Flow[bool]:
        addition = Addition.of(labels, features, baseline, self.message, self._calls._timezone)
        commit = pb.SendLabelsCommit(
            request_id=new_request_id(request_id),
            subscription=self.message.subscription_id,
            read_count=self._received,
        )
        [reply] = yield from self._patiently(
            "SendLabels", lambda: addition.parts(commit), commit.request_id
        )
        if request_id is None:
            # Under the caller's own id the send may be a repeat, which marks nothing.
            self._marked = max(self._marked, commit.read_count)
        return bool(reply.brings_forecast)

    def mark_read(self, *, patiently: bool = False) -> Flow[None]:
        if self._marked < self._received:
            request = pb.MarkReadRequest(
                request_id=new_request_id(None),
                subscription=self.message.subscription_id,
                read_count=self._received,
            )
            call = self._patiently if patiently else self._calls._stream
            yield from call("MarkRead", lambda: [request], request.request_id)
            self._marked = max(self._marked, request.read_count)

    def cancel(self) -> Flow[None]:
        return unsubscribe(self._calls, self.message.subscription_id, None)

    def _patiently(self, method: str, requests: Any, request_id: str) -> Flow[list[Any]]:
        """As a feed does, it waits out a restart for as long as the client's `timeout`."""
        calls = self._calls._with_same_settings(_Calls)
        calls._retry_seconds = calls._timeout
        return calls._stream(method, requests, request_id)

    def _watch_requests(self) -> list[pb.WatchSubscriptionRequest]:
        key = self.message.subscription_id
        return [pb.WatchSubscriptionRequest(subscription=key, after=self._received)]

    def _take(self, reply: pb.WatchSubscriptionResponse) -> Purchase | None:
        self.is_closed |= reply.has_ended
        if reply.HasField("order"):
            # A new call starts the forecast again.
            self._replies = [reply]
        if reply.HasField("predictions"):
            self._replies.append(reply)
        return purchase_of(self._replies, None) if reply.is_last_part else None


# As `buy` does, `subscribe` passes on all its arguments as `**locals()`.
def subscribe(
    self: Client,
    *,
    labels: Table,
    horizon: Horizon | None,
    bid: Money | None,
    max_spend: Money | None,
    max_daily_spend: Money | None,
    every: Length | None,
    at: TimesOfDay | None,
    pay_on_outcomes: Length | None,
    max_unread: int | None,
    name: str | None,
    request_id: str | None,
    options: SubscribeOptions,
) -> Flow[Follower]:
    check_keywords(options, SubscribeOptions, self, "subscribe")
    if horizon is None:
        raise InvalidInputError(
            'A subscription needs a horizon. Give a count of steps such as 6, or "6h".',
            field="horizon",
        )
    terms = pb.SubscriptionTerms(
        order=bid_terms(bid, max_spend, name, request_id),
        every_micros=_micros(every, "every"),
        outcome_period_micros=_micros(pay_on_outcomes, "pay_on_outcomes"),
        max_unread=_count(max_unread, "max_unread"),
        at=_times_of_day(at),
    )
    if max_daily_spend is not None:
        cap = to_millionths(max_daily_spend, field="max_daily_spend", exact=False)
        terms.max_daily_spend_millionths = cap
    if (features := options.get("features")) is not None:
        options["features"] = numeric_features(features, self._timezone, is_excerpt=False)
    order = order_request(labels, self._timezone, predict_at=None, horizon=horizon, options=options)
    terms.order.MergeFrom(order.terms)
    terms.order.MergeFrom(horizon_terms(horizon))
    addition = Addition(order.labels, order.tables)
    [reply] = yield from self._with_same_settings(_Calls)._stream(
        "Subscribe", lambda: addition.parts(terms), terms.order.request_id
    )
    if terms.at and not terms.order.timezone:
        warn(
            "The labels have no time zone, so the subscription keeps to UTC. For local time, "
            "unsubscribe, and give the client timezone=."
        )
    return Follower(self, reply.subscription)


def attach(client: Client, subscription: str) -> Flow[Follower]:
    request = pb.GetSubscriptionRequest(subscription=_key(subscription))
    reply = yield from client._with_same_settings(_Calls)._call("GetSubscription", request)
    return Follower(client, reply.subscription)


def unsubscribe(client: Client, subscription: str, request_id: str | None) -> Flow[None]:
    request = pb.UnsubscribeRequest(
        request_id=new_request_id(request_id), subscription=_key(subscription)
    )
    yield from client._with_same_settings(_Calls)._call("Unsubscribe", request)


def subscriptions(client: Client) -> Flow[pd.DataFrame]:
    found = yield from client._with_same_settings(_Calls)._pages(
        "ListSubscriptions", pb.ListSubscriptionsRequest(), "subscriptions"
    )
    frame = frame_of(
        found,
        subscription_id="subscription_id",
        name="name",
        state="state",
        started="start_time",
        bid="bid_millionths",
        last_label="last_label_time",
        forecasts="forecast_count",
        unread="read_count",
        paid="paid_millionths",
        held="held_millionths",
        note="note",
        next_forecast="next_forecast_time",
    )
    has_turn = np.array([message.HasField("next_forecast_time") for message in found], np.bool_)
    frame["next_forecast"] = frame["next_forecast"].where(has_turn)
    frame["state"] = [pb.SubscriptionState.Name(m.state).rpartition("_")[2].lower() for m in found]
    frame["unread"] = [message.forecast_count - message.read_count for message in found]
    return frame.set_index("subscription_id")


def periods(client: Client, subscription: str) -> Flow[pd.DataFrame]:
    found = yield from client._with_same_settings(_Calls)._pages(
        "ListPeriods", pb.ListPeriodsRequest(subscription=_key(subscription)), "periods"
    )
    frame = frame_of(
        found,
        start="start_time",
        end="end_time",
        forecasts="forecast_count",
        most="most_millionths",
        quoted="quoted_millionths",
        settled="is_settled",
        gain="gain",
        payment="payment_millionths",
    )
    frame["gain"] = [period.gain if period.HasField("gain") else np.nan for period in found]
    return frame


def _key(subscription: object) -> str:
    return check_name(str(subscription), field="subscription")


def _micros(length: object, field: str) -> int | None:
    if length is None:
        return None
    # pandas would take a bare number for nanoseconds.
    if isinstance(length, datetime.timedelta) or (
        isinstance(length, str) and length[-1:].isalpha()
    ):
        with suppress(ValueError, OverflowError):
            return int(pd.Timedelta(length) // pd.Timedelta(microseconds=1))
    raise InvalidInputError(
        f'{length!r:.40} is not a length of time. Give one such as "15min", "1h" or "7D".',
        field=field,
    )


def _times_of_day(at: object) -> list[str]:
    """As "10:00". The market refuses anything else, in words."""
    if at is None:
        return []
    given = at if isinstance(at, list | tuple) and at else [at]
    return [re.sub(r"^(\d\d?:\d\d)(:00)?$", lambda m: m[1].zfill(5), str(each)) for each in given]


def _count(count: object, field: str) -> int | None:
    if count is not None and not isinstance(count, Integral):
        raise InvalidInputError(f"{count!r:.40} is not a count. Give one such as 24.", field=field)
    return None if count is None else min(max(int(count), 0), _LARGEST_FIELD)
