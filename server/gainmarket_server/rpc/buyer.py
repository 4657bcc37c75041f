"""BuyerService."""

from collections.abc import Callable, Iterator, MutableSequence
from dataclasses import fields
from itertools import chain
from typing import Any

import numpy as np
from grpc import ServicerContext

from gainmarket.errors import InvalidInputError, MarketError
from gainmarket.shared import wire
from gainmarket.shared.status import to_failure
from gainmarket.v1 import buyer_pb2 as pb
from gainmarket.v1.buyer_pb2_grpc import BuyerServiceServicer

from ..market.buying.order_form import OrderParts
from ..market.buying.terms import Terms
from ..market.market import Market
from ..storage.orders import Forecast, Order
from .batches import gather_batch
from .interceptor import CallerGoneError, caller, note_request
from .messages import (
    balance_message,
    columns,
    cursor,
    grant_message,
    next_token,
    only_column,
    time_of,
)


class BuyerServicer(BuyerServiceServicer):
    """Turns a buyer's messages into calls on the market, and its answers into replies."""

    def __init__(self, market: Market) -> None:
        self._market = market

    def Purchase(
        self, request_iterator: Iterator[pb.PurchaseRequest], context: ServicerContext
    ) -> Iterator[pb.PurchaseResponse]:
        request_id, parts, terms = self._gather(request_iterator)
        # Once the reply is out, which a division would otherwise compete with.
        context.add_callback(self._market.settlement.wake)
        order, forecast = self._market.purchases.buy(
            caller(), request_id, parts, terms, checkpoint_of(context)
        )
        yield pb.PurchaseResponse(order=order_message(order))
        yield from (pb.PurchaseResponse(predictions=part) for part in prediction_parts(forecast))

    def PurchaseMany(
        self, request_iterator: Iterator[pb.PurchaseManyRequest], context: ServicerContext
    ) -> Iterator[pb.PurchaseManyResponse]:
        terms, series = gather_batch(request_iterator, self._gather, self._market.settings)
        cap = terms.max_spend_millionths if terms.HasField("max_spend_millionths") else None
        for name, result in self._market.batches.buy(
            caller(), note_request(terms.request_id), cap, series, checkpoint_of(context)
        ):
            if isinstance(result, MarketError):
                yield pb.PurchaseManyResponse(name=name, failure=to_failure(result))
                continue
            order, forecast = result
            for part in prediction_parts(forecast):
                yield pb.PurchaseManyResponse(name=name, predictions=part)
            yield pb.PurchaseManyResponse(name=name, order=order_message(order))

    def Estimate(
        self, request_iterator: Iterator[pb.EstimateRequest], context: ServicerContext
    ) -> pb.EstimateResponse:
        _, parts, terms = self._gather(request_iterator)
        estimate = self._market.trials.estimate(caller(), parts, terms, checkpoint_of(context))
        return pb.EstimateResponse(**vars(estimate), price=self._price())

    def Backtest(
        self, request_iterator: Iterator[pb.BacktestRequest], context: ServicerContext
    ) -> pb.BacktestResponse:
        first = next(request_iterator, pb.BacktestRequest())
        windows = first.windows if first.HasField("windows") else None
        _, parts, terms = self._gather(chain([first], request_iterator))
        trial = self._market.trials.backtest(
            caller(), parts, terms, windows, checkpoint_of(context)
        )
        return pb.BacktestResponse(
            overall=pb.Score(**vars(trial.overall)),
            steps=[pb.Score(**vars(score)) for score in trial.steps],
            quantiles=pb.Score(**vars(trial.quantiles)) if trial.quantiles else None,
            windows=trial.windows,
            label_count=trial.labels,
            metric=trial.metric,
            note=trial.note,
            price=self._price(),
        )

    def GetPrice(
        self, request: pb.GetPriceRequest, context: ServicerContext
    ) -> pb.GetPriceResponse:
        return pb.GetPriceResponse(price=self._price())

    def GetOrder(
        self, request: pb.GetOrderRequest, context: ServicerContext
    ) -> Iterator[pb.GetOrderResponse]:
        order, forecast = self._market.purchases.fetch(
            caller(), request.order_id, request.request_id
        )
        yield pb.GetOrderResponse(order=order_message(order))
        yield from (pb.GetOrderResponse(predictions=part) for part in prediction_parts(forecast))

    def ListOrders(
        self, request: pb.ListOrdersRequest, context: ServicerContext
    ) -> pb.ListOrdersResponse:
        name = request.name if request.HasField("name") else None
        page = self._market.purchases.page(caller(), cursor(request.page), name)
        orders = [order_message(order) for order in page.items]
        return pb.ListOrdersResponse(orders=orders, next_page_token=next_token(page))

    def ListGrants(
        self, request: pb.BuyerServiceListGrantsRequest, context: ServicerContext
    ) -> pb.BuyerServiceListGrantsResponse:
        page = self._market.grants.received(caller(), cursor(request.page))
        grants = map(grant_message, page.items)
        return pb.BuyerServiceListGrantsResponse(grants=grants, next_page_token=next_token(page))

    def GetBalance(
        self, request: pb.BuyerServiceGetBalanceRequest, context: ServicerContext
    ) -> pb.BuyerServiceGetBalanceResponse:
        balance = balance_message(self._market.accounts.balance(caller()))
        return pb.BuyerServiceGetBalanceResponse(balance=balance)

    def _price(self) -> pb.PriceRange:
        price = self._market.pricing.price_range()
        return pb.PriceRange(
            low_millionths=price.low, high_millionths=price.high, fixed=price.is_fixed
        )

    def _gather(
        self, requests: Iterator[pb.PurchaseRequest | pb.EstimateRequest | pb.BacktestRequest]
    ) -> tuple[str, OrderParts, Terms]:
        parts = OrderParts(self._market.settings)
        for request in requests:
            match request.WhichOneof("part"):
                case "labels":
                    labels = request.labels
                    parts.add_labels(wire.get_times(labels.times), wire.get_values(labels.values))
                case "features":
                    for name, times, values in columns(request.features):
                        parts.add_feature(name, times, values)
                case "baseline":
                    parts.add_baseline(*only_column(request.baseline))
                case "predict_at":
                    parts.add_wanted(wire.get_times(request.predict_at))
                case "terms":
                    return note_request(request.terms.request_id), parts, terms_of(request.terms)
        raise InvalidInputError(
            "The order has no terms. Send them as its last part.", field="terms"
        )


def checkpoint_of(context: ServicerContext) -> Callable[[], None]:
    """A function that raises once the caller has gone."""

    def check() -> None:
        if not context.is_active():
            raise CallerGoneError

    return check


def terms_of(terms: pb.Terms) -> Terms:
    """Read an order's options. One that has the same name and form on both sides needs no code."""
    if terms.task not in pb.Task.values():
        raise InvalidInputError(
            "The task is unknown. Choose from regression, classification.", field="task"
        )
    named = terms.witnessed_labels
    horizon = terms.WhichOneof("horizon")
    names = {field.name for field in fields(Terms)}
    plain: dict[str, Any] = {
        field.name: list(value) if isinstance(value, MutableSequence) else value
        for field, value in terms.ListFields()
        if field.name in names
    }
    converted: dict[str, Any] = {
        "bid": terms.bid_millionths,
        "max_spend": terms.max_spend_millionths if terms.HasField("max_spend_millionths") else None,
        "classify": terms.task == pb.TASK_CLASSIFICATION if terms.task else bool(terms.classes),
        "classes": [wire.class_name(name) for name in terms.classes],
        "model_params": dict(terms.model_params),
        "interval_levels": sorted(set(terms.interval_levels)),
        "quantiles": sorted(set(terms.quantiles)),
        "witnessed": (named.witness, named.series) if terms.HasField("witnessed_labels") else None,
        "horizon": getattr(terms, horizon) if horizon else None,
        "as_of": time_of(terms, "as_of_time", field="as_of"),
    }
    return Terms(**plain | converted)


def order_message(order: Order) -> pb.Order:
    return pb.Order(
        order_id=order.order_id,
        order_time=wire.timestamp(order.placed_at),
        bid_millionths=order.bid,
        price_millionths=0 if order.hides_price else order.price,
        floor_millionths=order.floor or 0,
        given_bid_millionths=order.given_bid or 0,
        payment_millionths=order.payment,
        gain=order.gain,
        note=order.note,
        task=pb.TASK_CLASSIFICATION if order.classes else pb.TASK_REGRESSION,
        classes=[wire.class_message(name) for name in order.classes],
        metric=order.metric,
        quantile=order.quantile,
        model=order.model,
        timezone=order.timezone,
        interval=order.interval,
        name=order.name or "",
        as_of_time=None if order.as_of is None else wire.timestamp(order.as_of),
    )


def prediction_parts(forecast: Forecast) -> Iterator[pb.Predictions]:
    classes = forecast.predicted.shape[1] if forecast.predicted.ndim == 2 else 0
    levels = [] if forecast.quantile_levels is None else forecast.quantile_levels.tolist()
    # The time, two predictions, the bounds, and two values for each class and each quantile.
    width = 3 + forecast.bounds.shape[1] + 2 * (classes + len(levels))
    for rows in wire.row_chunks(len(forecast.times), width=width):
        part = pb.Predictions()
        wire.put_times(part.times, forecast.times[rows])
        for values, point, by_class in (
            (forecast.predicted[rows], part.predicted, part.probabilities),
            (forecast.baseline[rows], part.baseline, part.baseline_probabilities),
        ):
            wire.put_values(point, values.argmax(axis=1).astype(np.float64) if classes else values)
            for code in range(classes):
                wire.put_values(by_class.add(), values[:, code])
        ends = [part.lower, part.upper]
        if forecast.levels is not None:
            by_level = [part.intervals.add(level=level) for level in forecast.levels]
            ends = [end for intervals in by_level for end in (intervals.lower, intervals.upper)]
        for end, values in zip(ends, forecast.bounds[rows].T, strict=False):
            wire.put_values(end, values)
        if forecast.quantiles is not None and forecast.baseline_quantiles is not None:
            for column, level in enumerate(levels):
                quantile = part.quantiles.add(level=level)
                wire.put_values(quantile.predicted, forecast.quantiles[rows, column])
                wire.put_values(quantile.baseline, forecast.baseline_quantiles[rows, column])
        yield part
