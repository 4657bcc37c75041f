"""SubscriptionService."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from grpc import ServicerContext

from gainmarket.errors import InvalidInputError
from gainmarket.shared import wire
from gainmarket.v1 import subscription_pb2 as pb
from gainmarket.v1.subscription_pb2_grpc import SubscriptionServiceServicer

from ..market.accounts.registry import Role
from ..market.buying.order_form import OrderParts
from ..market.market import Market
from ..market.subscriptions.pauses import why_paused
from ..market.subscriptions.plan import Plan
from ..market.subscriptions.service import NumberedForecast
from ..storage.periods import Period
from ..storage.subscriptions import Subscription
from .buyer import checkpoint_of, order_message, prediction_parts, terms_of
from .interceptor import caller, note_request
from .messages import columns, cursor, next_token, only_column

# Keeps a reply within the largest message, even with many classes of long names.
_LARGEST_PAGE = 90


class SubscriptionServicer(SubscriptionServiceServicer):
    """Turns a subscriber's messages into calls on the market, and its answers into replies."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._subscriptions = market.subscriptions

    def Subscribe(
        self, request_iterator: Iterator[pb.SubscribeRequest], context: ServicerContext
    ) -> pb.SubscribeResponse:
        parts, terms = self._gather(request_iterator, "terms")
        request_id = note_request(terms.order.request_id)
        context.add_callback(self._market.settlement.wake)
        subscription = self._subscriptions.subscribe(
            caller(), request_id, parts, _plan(terms), checkpoint_of(context)
        )
        return pb.SubscribeResponse(subscription=_subscription_message(subscription))

    def SendLabels(
        self, request_iterator: Iterator[pb.SendLabelsRequest], context: ServicerContext
    ) -> pb.SendLabelsResponse:
        parts, commit = self._gather(request_iterator, "commit")
        brings_forecast = self._subscriptions.send(
            caller(), note_request(commit.request_id), commit.subscription, parts, commit.read_count
        )
        return pb.SendLabelsResponse(brings_forecast=brings_forecast)

    def WatchSubscription(
        self, request: pb.WatchSubscriptionRequest, context: ServicerContext
    ) -> Iterator[pb.WatchSubscriptionResponse]:
        who = caller()
        check_active = checkpoint_of(context)

        def checkpoint() -> None:
            check_active()
            # The call may last for months, and its key be revoked meanwhile.
            self._market.accounts.authenticate(who.api_key, Role.BUYER)

        after = request.after if request.HasField("after") else None
        for numbered in self._subscriptions.watch(
            who, request.subscription, after, checkpoint, context.add_callback
        ):
            yield from _parts(numbered) if numbered else [pb.WatchSubscriptionResponse()]
        yield pb.WatchSubscriptionResponse(has_ended=True)

    def MarkRead(
        self, request: pb.MarkReadRequest, context: ServicerContext
    ) -> pb.MarkReadResponse:
        self._subscriptions.mark_read(
            caller(), request.request_id, request.subscription, request.read_count
        )
        return pb.MarkReadResponse()

    def GetSubscription(
        self, request: pb.GetSubscriptionRequest, context: ServicerContext
    ) -> pb.GetSubscriptionResponse:
        subscription = self._subscriptions.find(caller(), request.subscription)
        return pb.GetSubscriptionResponse(subscription=_subscription_message(subscription))

    def ListSubscriptions(
        self, request: pb.ListSubscriptionsRequest, context: ServicerContext
    ) -> pb.ListSubscriptionsResponse:
        wanted = cursor(request.page)
        page = self._subscriptions.page(
            caller(), replace(wanted, size=min(wanted.size, _LARGEST_PAGE))
        )
        messages = map(_subscription_message, page.items)
        return pb.ListSubscriptionsResponse(
            subscriptions=messages, next_page_token=next_token(page)
        )

    def Unsubscribe(
        self, request: pb.UnsubscribeRequest, context: ServicerContext
    ) -> pb.UnsubscribeResponse:
        self._subscriptions.cancel(caller(), request.request_id, request.subscription)
        return pb.UnsubscribeResponse()

    def ListPeriods(
        self, request: pb.ListPeriodsRequest, context: ServicerContext
    ) -> pb.ListPeriodsResponse:
        page = self._subscriptions.page_periods(
            caller(), request.subscription, cursor(request.page)
        )
        messages = map(_period_message, page.items)
        return pb.ListPeriodsResponse(periods=messages, next_page_token=next_token(page))

    def _gather(
        self, requests: Iterator[pb.SubscribeRequest | pb.SendLabelsRequest], ending: str
    ) -> tuple[OrderParts, Any]:
        """The data, and the part that ends it."""
        parts = OrderParts(self._market.settings)
        for request in requests:
            part = request.WhichOneof("part")
            if part == "labels":
                labels = request.labels
                parts.add_labels(wire.get_times(labels.times), wire.get_values(labels.values))
            elif part == "features":
                for name, times, values in columns(request.features):
                    parts.add_feature(name, times, values)
            elif part == "baseline":
                parts.add_baseline(*only_column(request.baseline))
            elif part == ending:
                return parts, getattr(request, ending)
        raise InvalidInputError(
            f"The call has no {ending} part. Send one after the data.", field=ending
        )


def _plan(terms: pb.SubscriptionTerms) -> Plan:
    def given(field: Any) -> int | None:
        return getattr(terms, field) if terms.HasField(field) else None

    return Plan(
        terms_of(terms.order),
        max_daily_spend=given("max_daily_spend_millionths"),
        every=given("every_micros"),
        outcome_period=given("outcome_period_micros"),
        max_unread=given("max_unread"),
        at=sorted(set(terms.at)),
    )


def _parts(numbered: NumberedForecast) -> Iterator[pb.WatchSubscriptionResponse]:
    left = len(numbered.forecast.times)
    for number, predictions in enumerate(prediction_parts(numbered.forecast)):
        left -= len(predictions.times.unix_micros)
        yield pb.WatchSubscriptionResponse(
            sequence=numbered.sequence,
            order=None if number else order_message(numbered.order),
            predictions=predictions,
            is_last_part=not left,
        )


def _subscription_message(subscription: Subscription) -> pb.Subscription:
    note = why_paused(subscription)
    state = pb.SUBSCRIPTION_STATE_PAUSED if note else pb.SUBSCRIPTION_STATE_ACTIVE
    turn = subscription.due_at if subscription.is_scheduled else None
    is_one_due = subscription.pause is not None or turn == subscription.started_at
    return pb.Subscription(
        subscription_id=subscription.subscription_id,
        name=subscription.name,
        start_time=wire.timestamp(subscription.started_at),
        state=pb.SUBSCRIPTION_STATE_CANCELLED if subscription.is_cancelled else state,
        note=note,
        bid_millionths=subscription.terms["bid"],
        forecast_count=subscription.forecasts,
        read_count=subscription.read,
        due_count=max(len(subscription.origins), int(is_one_due)),
        last_label_time=wire.timestamp(subscription.last_label_time),
        paid_millionths=subscription.paid,
        held_millionths=subscription.held,
        classes=map(wire.class_message, subscription.terms["classes"]),
        timezone=subscription.terms["timezone"],
        next_forecast_time=None if turn is None else wire.timestamp(turn),
    )


def _period_message(period: Period) -> pb.Period:
    return pb.Period(
        start_time=wire.timestamp(period.starts_at),
        end_time=wire.timestamp(period.ends_at),
        forecast_count=period.forecasts,
        most_millionths=period.most,
        quoted_millionths=period.quoted,
        is_settled=period.payment is not None,
        gain=period.gain,
        payment_millionths=period.payment or 0,
    )
