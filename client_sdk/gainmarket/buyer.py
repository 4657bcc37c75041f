"""The buyer's clients."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ._asyncio import AsyncClient, awaitable
from ._blocking import BlockingClient, blocking
from ._flow import Client, Flow, new_request_id
from ._order_request import Horizon, OrderRequest, optional_number, order_request
from ._replies import fields_of, frame_of, value_of
from .errors import InvalidInputError
from .results import Estimate, Purchase
from .shared import wire
from .shared.money import Money, from_millionths, to_millionths
from .shared.series import Values, parse_zone
from .shared.tables import Table, from_micros
from .v1 import buyer_pb2 as pb

_SERVICE = pb.DESCRIPTOR.services_by_name["BuyerService"]


def _buy(
    self: Client,
    labels: Table,
    predict_at: Any = None,
    bid: Money | None = None,
    *,
    horizon: Horizon | None = None,
    max_spend: Money | None = None,
    features: Table | None = None,
    task: str | None = None,
    metric: str | None = None,
    quantile: float | None = None,
    model: str | None = None,
    model_params: Mapping[str, float] | None = None,
    interval: float | None = None,
    request_id: str | None = None,
) -> Flow[Purchase]:
    """Buy predictions, and pay only for how much the sellers' data improves them.

    Args:
        labels: The history of the quantity: a Series on a DatetimeIndex, a table with one column
            of values, or a file's path. NaN is a gap.
        predict_at: The times to predict, all after the last label. A stream is only as fresh as
            it is for the last of them, so ask for no more than you need.
        bid: What a gain of 1, which is no error at all, is worth to you. No other bid does better.
        horizon: Instead of `predict_at`: so many of the labels' steps, or a length such as "6h".
        max_spend: The most to pay.
        features: Your own table of features. They improve your baseline, free.
        task: "regression" or "classification". By default, classification for labels that are
            text, categories or booleans.
        metric: "rmse" (default), "mse", "mae", "pinball" or "nrmse"; for classes "brier"
            (default), "accuracy" or "normalized_accuracy".
        quantile: The quantile to forecast, such as 0.9. It implies the metric "pinball".
        model: "linear" (default), for classes "logistic" (default), "gradient_boosting",
            "random_forest", or one that the operator has registered.
        model_params: The model's parameters, such as `{"max_depth": 3}`.
        interval: Also return intervals that cover this fraction of outcomes, such as 0.9.
        request_id: The same id returns the same purchase, charged once. By default a new one.

    Raises:
        InvalidInputError: An argument is wrong.
        InsufficientFundsError: The balance is less than the lowest of bid, price and `max_spend`.
        FitError: The model could not be fitted.
    """
    if bid is None:
        raise InvalidInputError("is missing; give what a gain of 1 is worth to you", field="bid")
    money = pb.Terms(
        request_id=new_request_id(request_id),
        bid_millionths=to_millionths(bid, field="bid", exact=False),
        interval=optional_number(interval, "interval"),
    )
    if max_spend is not None:
        money.max_spend_millionths = to_millionths(max_spend, field="max_spend", exact=False)
    request = order_request(
        labels,
        self._timezone,
        predict_at=predict_at,
        horizon=horizon,
        features=features,
        task=task,
        metric=metric,
        quantile=quantile,
        model=model,
        model_params=model_params,
    )
    request.terms.MergeFrom(money)
    replies = yield from self._stream(
        "Purchase", lambda: request.parts(pb.PurchaseRequest), money.request_id
    )
    return _purchase(replies, request)


def _estimate(
    self: Client,
    labels: Table,
    predict_at: Any = None,
    *,
    horizon: Horizon | None = None,
    features: Table | None = None,
    task: str | None = None,
    metric: str | None = None,
    quantile: float | None = None,
    model: str | None = None,
    model_params: Mapping[str, float] | None = None,
) -> Flow[Estimate]:
    """Ask roughly how much the market would help. Free, and limited to a few times an hour.

    The arguments are those of `buy`.
    """
    request = order_request(
        labels,
        self._timezone,
        predict_at=predict_at,
        horizon=horizon,
        features=features,
        task=task,
        metric=metric,
        quantile=quantile,
        model=model,
        model_params=model_params,
    )
    replies = yield from self._stream("Estimate", lambda: request.parts(pb.EstimateRequest))
    return Estimate(**fields_of(replies[0], "low", "high", "note"))


def _order(
    self: Client, order_id: str | None = None, *, request_id: str | None = None
) -> Flow[Purchase]:
    """Fetch a past purchase again, free, by its id or by the request id that placed it."""
    if (order_id is None) == (request_id is None):
        raise InvalidInputError("give either this or request_id", field="order_id")
    request = pb.GetOrderRequest(order_id=str(order_id))
    if request_id is not None:
        request.request_id = str(request_id)
    return _purchase((yield from self._stream("GetOrder", lambda: [request])), None)


def _orders(self: Client) -> Flow[pd.DataFrame]:
    """Your orders, oldest first, by id: time, bid, price, gain, payment, metric, model, note."""
    orders = yield from self._pages("ListOrders", pb.ListOrdersRequest(), "orders")
    return frame_of(
        orders,
        order_id="order_id",
        time="order_time",
        bid="bid_millionths",
        price="price_millionths",
        gain="gain",
        payment="payment_millionths",
        metric="metric",
        model="model",
        note="note",
    ).set_index("order_id")


def _balance(self: Client) -> Flow[Decimal]:
    """The money that you can spend. What an order in progress holds is not part of it."""
    reply = yield from self._call("GetBalance", pb.BuyerServiceGetBalanceRequest())
    return from_millionths(reply.balance.available_millionths)


def _purchase(replies: Sequence[Any], request: OrderRequest | None) -> Purchase:
    order, parts = replies[0].order, [reply.predictions for reply in replies[1:]]
    times = np.concatenate([wire.get_times(part.times) for part in parts])
    if request is None:
        zone = parse_zone(order.timezone) if order.timezone else None
        index, rows, name = from_micros(times, zone), np.arange(len(times)), None
    else:
        index, name = request.wanted, request.name
        rows = np.searchsorted(times, request.wanted_micros)
    classes = pd.Index([wire.class_name(message) for message in order.classes])

    def column(field: str, code: int | None = None) -> Values:
        pieces = (getattr(p, field) if code is None else getattr(p, field)[code] for p in parts)
        return np.concatenate([wire.get_values(piece) for piece in pieces])[rows]

    def points(field: str) -> "pd.Series[Any]":
        values = classes[column(field).astype(int)] if len(classes) else column(field)
        return pd.Series(values, index=index, name=name)

    def chances(field: str) -> pd.DataFrame | None:
        by_class = [column(field, code) for code in range(len(classes))]
        return pd.DataFrame(np.transpose(by_class), index, classes) if by_class else None

    ends = ("lower", "upper") if order.HasField("interval") else ()
    return Purchase(
        time=value_of(order, "order_time"),
        predictions=points("predicted"),
        baseline=points("baseline"),
        probabilities=chances("probabilities"),
        baseline_probabilities=chances("baseline_probabilities"),
        interval=pd.DataFrame({end: column(end) for end in ends}, index) if ends else None,
        task="classification" if len(classes) else "regression",
        **fields_of(order, "order_id", "gain", "note", "metric", "model"),
        **fields_of(order, "bid_millionths", "price_millionths", "payment_millionths"),
    )


class Buyer(BlockingClient):
    """Buys predictions. `Buyer(address, api_key)`; see `__init__` for the other options."""

    _service = _SERVICE
    buy = blocking(_buy)
    estimate = blocking(_estimate)
    order = blocking(_order)
    orders = blocking(_orders)
    balance = blocking(_balance)


class AsyncBuyer(AsyncClient):
    """`Buyer` for asyncio."""

    _service = _SERVICE
    buy = awaitable(_buy)
    estimate = awaitable(_estimate)
    order = awaitable(_order)
    orders = awaitable(_orders)
    balance = awaitable(_balance)
