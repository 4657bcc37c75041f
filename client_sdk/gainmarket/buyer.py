"""The buyer's clients."""

from collections.abc import Mapping
from decimal import Decimal
from functools import partial
from typing import Any, Unpack

import pandas as pd

from . import _subscription_flows as standing
from ._asyncio import AsyncClient
from ._backtest import backtest, price, price_of
from ._blocking import BlockingClient
from ._buy_many import Bids, buy_many
from ._flow import Client, Flow
from ._keywords import check_keywords, with_options
from ._order_reply import purchase_of
from ._order_request import Witnessed as Witnessed
from ._order_request import bid_terms, order_request
from ._replies import fields_of, frame_of, grants_frame
from ._score import score_table
from ._subscription_flows import Length, TimesOfDay
from .errors import InvalidInputError, NotFoundError
from .results import Backtest, Backtests, Estimate, Price, Purchase, Purchases
from .shared.money import Money, from_millionths
from .shared.options import BuyOptions, SubscribeOptions, TrialOptions
from .shared.rhythm import Horizon
from .shared.tables import Table
from .subscription import Attaching, Subscription
from .v1 import buyer_pb2 as pb

_SERVICE = pb.DESCRIPTOR.services_by_name["BuyerService"]


class Buyer(BlockingClient):
    """Buys predictions. `Buyer(address, api_key)`; see `__init__` for the other options.

    In the methods' examples, `sales` is a pandas Series with one value an hour.

    Example:
        >>> with Buyer(address, buyer_key) as buyer:
        ...     print(buyer.balance())
        1000
    """

    _service = _SERVICE

    @with_options
    def buy(
        self,
        labels: Table | Witnessed,
        predict_at: Any = None,
        bid: Money | None = None,
        *,
        horizon: Horizon | None = None,
        max_spend: Money | None = None,
        name: str | None = None,
        request_id: str | None = None,
        **options: Unpack[BuyOptions],
    ) -> Purchase:
        """Buy predictions, and pay only for how much the sellers' data improves them.

        Args:
            labels: The history of the quantity: a Series on a DatetimeIndex, a table with one
                column of values, or a file's path. NaN is a gap. Or `Witnessed(witness, series)`,
                which names a series that a witness has granted you.
            predict_at: The times to predict, all after the last label. Each is predicted from the
                freshest data that it can have.
            bid: What a gain of 1, which is no error at all, is worth to you. No other bid does
                better.
            horizon: Instead of `predict_at`: so many of the labels' steps, or a length such as
                "6h". The times keep the labels' rhythm, such as their opening hours. Or
                "tomorrow": the next calendar day in the labels' zone.
            max_spend: The most to pay.
            name: Your own name for the series, such as "store-7". The order is listed with it.
            request_id: The same id returns the same purchase, charged once. By default a new one.
            **options: The model, the metric and the others that `BuyOptions` declares.

        Raises:
            InvalidInputError: An argument is wrong.
            InsufficientFundsError: The balance is less than the lowest of bid, price and
                `max_spend`.
            FitError: The model could not be fitted.

        Example:
            >>> purchase = buyer.buy(sales, horizon=6, bid=120)
            >>> len(purchase.predictions)
            6
            >>> purchase.payment <= 120 * purchase.gain
            True
        """
        return self._run(_buy(**locals()))

    @with_options
    def buy_many(
        self,
        labels: Table | Mapping[Any, Table | Witnessed],
        predict_at: Any = None,
        bid: Bids | None = None,
        *,
        horizon: Horizon | Mapping[Any, Horizon] | None = None,
        max_spend: Money | None = None,
        request_id: str | None = None,
        progress: bool | None = None,
        **options: Unpack[BuyOptions],
    ) -> Purchases:
        """Buy predictions of many series. Each is an order of its own, with the series' name.

        The arguments are those of `buy`. `bid`, `predict_at`, `horizon` and each option that says
        so there may also be a mapping from names, with a value for each series.

        Args:
            labels: A table or a file: wide, with a column for each series, or long, such as one
                with the columns `unique_id`, `ds` and `y`. Or a mapping from names to labels.
            max_spend: The most to pay for all of them. They are served in the table's order, each
                with what the earlier ones have left. Once it is spent, the rest get their baseline.
            features: For all the series, or with the column `unique_id` for each its own.
            request_id: The same id returns the series that it has bought, free, and orders the
                others within what is left of `max_spend`. By default a new one.
            progress: Whether to show a bar. By default, for ten series or more on a terminal.

        Returns:
            The purchases by name. A series that failed is in its `failures` instead, and a
            `FailedSeriesWarning` says so.

        Raises:
            MarketError: Every series failed, or the call did.

        Example:
            >>> stores = pd.DataFrame({"north": sales, "south": sales / 2})
            >>> orders = buyer.buy_many(stores, horizon=6, bid=120, max_spend=100)
            >>> list(orders), len(orders["south"].predictions), len(orders.to_frame())
            (['north', 'south'], 6, 12)
            >>> orders.payment <= 100
            True
        """
        return self._run(buy_many(**locals()))

    @with_options
    def estimate(
        self,
        labels: Table | Witnessed,
        predict_at: Any = None,
        *,
        horizon: Horizon | None = None,
        **options: Unpack[TrialOptions],
    ) -> Estimate:
        """Ask roughly how much the market would help. Free, and limited to a few times an hour.

        The arguments are those of `buy`.

        Example:
            >>> estimate = buyer.estimate(sales, horizon=6)
            >>> estimate.helps
            True
        """
        return self._run(_estimate(**locals()))

    @with_options
    def backtest(
        self,
        labels: Table | Witnessed | Mapping[Any, Table | Witnessed],
        predict_at: Any = None,
        *,
        horizon: Horizon | Mapping[Any, Horizon] | None = None,
        windows: int = 20,
        progress: bool | None = None,
        **options: Unpack[TrialOptions],
    ) -> Backtest | Backtests:
        """See how an order would have done at the full price. Free, and limited by the day.

        The order slides back over the latest fifth of the labels, with each stream as fresh as it
        is for the live order. You get scores, and no predictions. The other arguments are those
        of `buy`, or for many series those of `buy_many`.

        Args:
            labels: One series, for a `Backtest`. Or many, for `Backtests` by name.
            windows: How many times to fit the order anew, each on the labels before that window.

        Example:
            >>> trial = buyer.backtest(sales, horizon=2, windows=2)
            >>> trial.gain > 0.2, trial.to_frame().shape
            (True, (2, 2))
        """
        return self._run(backtest(**locals()))

    def price(self) -> Price:
        """The price if it is fixed, and otherwise the range of recent prices.

        Example:
            >>> print(buyer.price())
            The price is fixed at 100.
        """
        return self._run(price(self))

    def order(self, order_id: str | None = None, *, request_id: str | None = None) -> Purchase:
        """Fetch a past purchase again, free, by its id or by the request id that placed it.

        Example:
            >>> purchase = buyer.buy(sales, horizon=6, bid=120)
            >>> buyer.order(purchase.order_id).payment == purchase.payment
            True
        """
        return self._run(_order(self, order_id, request_id))

    def orders(self, name: str | None = None, *, latest: int | None = None) -> pd.DataFrame:
        """Your orders, oldest first, by id.

        The columns are time, bid, price, gain, payment, metric, model, note and name.

        Args:
            name: Only the orders of this name, or with "" those that have none.
            latest: Only so many of the latest.

        Example:
            >>> purchase = buyer.buy(sales, horizon=6, bid=120)
            >>> buyer.orders().loc[purchase.order_id, "bid"]
            Decimal('120')
        """
        return self._run(_orders(self, name, latest))

    def score(
        self, outcomes: Table, *, name: str | None = None, latest: int | None = None
    ) -> pd.DataFrame:
        """Set your orders against what happened. It is free, and the outcomes are not sent.

        There is a row for each name that has outcomes, and a last one, "all". A row covers the
        orders that have an outcome for at least one of their times. Its columns are promised (the
        gain that they were sold on), realised (the gain that came true, by their own metric, which
        may be below 0) and paid. With no such order yet, the two gains are NaN.

        Args:
            outcomes: The values that came: a Series, or any table or file that `buy_many` takes.
                Series are matched to orders by name. A lone one needs no name, if it can only be
                that of the orders without a name, or of the one name that there is.
            name: Only the orders of this name, or with "" those that have none.
            latest: Only so many of each name's latest orders. Each takes a call to fetch.

        Raises:
            InvalidInputError: The outcomes cannot be read, or match no order's name or kind.

        Example:
            >>> purchase = buyer.buy(sales[:-6], horizon=6, bid=120, name="store-7")
            >>> scores = buyer.score(sales)
            >>> list(scores.index), list(scores.columns)
            (['store-7', 'all'], ['promised', 'realised', 'paid'])
            >>> scores.paid["all"] == purchase.payment
            True
        """
        return self._run(_score(self, outcomes, name, latest))

    @with_options
    def subscribe(
        self,
        labels: Table | Witnessed,
        *,
        horizon: Horizon,
        bid: Money,
        name: str | None = None,
        every: Length | None = None,
        at: TimesOfDay | None = None,
        max_spend: Money | None = None,
        max_daily_spend: Money | None = None,
        max_unread: int | None = None,
        pay_on_outcomes: Length | None = None,
        request_id: str | None = None,
        **options: Unpack[SubscribeOptions],
    ) -> Subscription:
        """Buy a forecast now, and another whenever you send labels that go further.

        On witnessed labels, one comes whenever the witness adds a value. Each is an ordinary order.
        The subscription lasts until you cancel it: leaving the `with` block only stops listening.
        The arguments not described here are those of `buy`, and apply to each forecast.

        Args:
            name: Lists its orders, and names it for `attach`. No two of yours can share one.
            every: Forecast on this schedule instead, such as "1h".
            at: Forecast each day at this time in the labels' zone instead, such as "10:00", or at
                each in a list. It goes well with `horizon="tomorrow"`. The first forecast waits
                for that time, unless today's has passed.
            max_daily_spend: The most to pay in a calendar day of the labels' zone. Forecasts that
                it does not cover are noisier, or are your baseline.
            max_unread: On a schedule or on witnessed labels, pause while so many forecasts are
                unread. By default, 24.
            pay_on_outcomes: Pay for the gain that comes true, over periods of this length, such as
                "1D". It needs witnessed labels.

        Example:
            >>> with buyer.subscribe(sales[:-1], horizon=6, bid=120) as forecasts:
            ...     first = next(forecasts)
            ...     _ = forecasts.send(sales[-1:])
            ...     second = next(forecasts)
            >>> print(second.predictions.index[0] - first.predictions.index[0])
            0 days 01:00:00
        """
        return Subscription(self, self._run(standing.subscribe(**locals())))

    def attach(self, subscription: str) -> Subscription:
        """Take up a subscription again, by its id or name, at its first unread forecast.

        Example:
            >>> buyer.subscribe(sales, horizon=6, bid=120, name="store-7").close()
            >>> with buyer.attach("store-7") as forecasts:
            ...     print(forecasts.backlog, next(forecasts).name)
            1 store-7
        """
        return Subscription(self, self._run(standing.attach(self, subscription)))

    def subscriptions(self) -> pd.DataFrame:
        """Your subscriptions, oldest first, by id.

        The columns are name, state (active, paused or cancelled), started, bid, last_label,
        forecasts, unread, paid, held, note, which says why one is paused, and on a schedule
        next_forecast.

        Example:
            >>> buyer.subscribe(sales, horizon=6, bid=120).close()
            >>> buyer.subscriptions()[["state", "forecasts"]].values.tolist()
            [['active', 1]]
        """
        return self._run(standing.subscriptions(self))

    def unsubscribe(self, subscription: str, *, request_id: str | None = None) -> None:
        """Cancel a subscription, by its id or name, and delete its labels. Its orders stay.

        Example:
            >>> buyer.subscribe(sales, horizon=6, bid=120, name="store-7").close()
            >>> buyer.unsubscribe("store-7")
            >>> buyer.subscriptions().state.tolist()
            ['cancelled']
        """
        self._run(standing.unsubscribe(self, subscription, request_id))

    def periods(self, subscription: str) -> pd.DataFrame:
        """The bills of a subscription that pays on outcomes, oldest first.

        The columns are start, end, forecasts, most (what is held until it is settled), quoted (what
        ordinary orders would have cost), settled, gain (which came true) and payment.

        Example:
            >>> meter = Witnessed("grid", "meter")
            >>> with buyer.subscribe(meter, horizon=6, bid=120, pay_on_outcomes="1D") as forecasts:
            ...     print(buyer.periods(forecasts.id)[["forecasts", "settled"]].values.tolist())
            [[1, False]]
        """
        return self._run(standing.periods(self, subscription))

    def grants(self) -> pd.DataFrame:
        """The series that witnesses have granted you: witness, series, rows, start, end.

        Some sellers serve only orders on such labels.

        Example:
            >>> buyer.grants()[["witness", "series"]].values.tolist()
            [['grid', 'meter']]
            >>> purchase = buyer.buy(Witnessed("grid", "meter"), horizon=6, bid=120)
            >>> len(purchase.predictions)
            6
        """
        return self._run(_grants(self))

    def balance(self) -> Decimal:
        """The money that you can spend. What is held for bills on outcomes is not part of it.

        Example:
            >>> buyer.balance()
            Decimal('1000')
        """
        return self._run(_balance(self))


class AsyncBuyer(AsyncClient):
    """`Buyer` for asyncio.

    Example:
        >>> async with AsyncBuyer(address, buyer_key) as buyer:
        ...     print(await buyer.balance())
        1000
    """

    _service = _SERVICE

    @with_options
    async def buy(
        self,
        labels: Table | Witnessed,
        predict_at: Any = None,
        bid: Money | None = None,
        *,
        horizon: Horizon | None = None,
        max_spend: Money | None = None,
        name: str | None = None,
        request_id: str | None = None,
        **options: Unpack[BuyOptions],
    ) -> Purchase:
        """Buy predictions. `Buyer.buy` describes the arguments.

        Example:
            >>> purchase = await buyer.buy(sales, horizon=6, bid=120)
            >>> len(purchase.predictions)
            6
        """
        return await self._run(_buy(**locals()))

    @with_options
    async def buy_many(
        self,
        labels: Table | Mapping[Any, Table | Witnessed],
        predict_at: Any = None,
        bid: Bids | None = None,
        *,
        horizon: Horizon | Mapping[Any, Horizon] | None = None,
        max_spend: Money | None = None,
        request_id: str | None = None,
        progress: bool | None = None,
        **options: Unpack[BuyOptions],
    ) -> Purchases:
        """Buy predictions of many series. `Buyer.buy_many` describes the arguments.

        Example:
            >>> stores = {"north": sales, "south": sales / 2}
            >>> orders = await buyer.buy_many(stores, horizon=6, bid={"north": 120, "south": 80})
            >>> orders["south"].bid
            Decimal('80')
        """
        return await self._run(buy_many(**locals()))

    @with_options
    async def estimate(
        self,
        labels: Table | Witnessed,
        predict_at: Any = None,
        *,
        horizon: Horizon | None = None,
        **options: Unpack[TrialOptions],
    ) -> Estimate:
        """Ask roughly how much the market would help, as `Buyer.estimate` does.

        Example:
            >>> estimate = await buyer.estimate(sales, horizon=6)
            >>> estimate.helps
            True
        """
        return await self._run(_estimate(**locals()))

    @with_options
    async def backtest(
        self,
        labels: Table | Witnessed | Mapping[Any, Table | Witnessed],
        predict_at: Any = None,
        *,
        horizon: Horizon | Mapping[Any, Horizon] | None = None,
        windows: int = 20,
        progress: bool | None = None,
        **options: Unpack[TrialOptions],
    ) -> Backtest | Backtests:
        """See how an order would have done. `Buyer.backtest` describes the arguments.

        Example:
            >>> stores = {"north": sales, "south": sales / 2}
            >>> trials = await buyer.backtest(stores, horizon=1, windows=1)
            >>> list(trials.gain.index)
            ['north', 'south']
        """
        return await self._run(backtest(**locals()))

    async def price(self) -> Price:
        """The price, or the range of recent prices, as `Buyer.price` gives it.

        Example:
            >>> (await buyer.price()).high
            Decimal('100')
        """
        return await self._run(price(self))

    async def order(
        self, order_id: str | None = None, *, request_id: str | None = None
    ) -> Purchase:
        """Fetch a past purchase again, as `Buyer.order` does.

        Example:
            >>> purchase = await buyer.buy(sales, horizon=6, bid=120, request_id="monday")
            >>> again = await buyer.order(request_id="monday")
            >>> again.order_id == purchase.order_id
            True
        """
        return await self._run(_order(self, order_id, request_id))

    async def orders(self, name: str | None = None, *, latest: int | None = None) -> pd.DataFrame:
        """Your orders, as `Buyer.orders` lists them.

        Example:
            >>> purchase = await buyer.buy(sales, horizon=6, bid=120)
            >>> orders = await buyer.orders()
            >>> orders.loc[purchase.order_id, "bid"]
            Decimal('120')
        """
        return await self._run(_orders(self, name, latest))

    async def score(
        self, outcomes: Table, *, name: str | None = None, latest: int | None = None
    ) -> pd.DataFrame:
        """Set your orders against what happened, as `Buyer.score` does.

        Example:
            >>> purchase = await buyer.buy(sales[:-6], horizon=6, bid=120)
            >>> (await buyer.score(sales)).paid["all"] == purchase.payment
            True
        """
        return await self._run(_score(self, outcomes, name, latest))

    @with_options
    def subscribe(
        self,
        labels: Table | Witnessed,
        *,
        horizon: Horizon,
        bid: Money,
        name: str | None = None,
        every: Length | None = None,
        at: TimesOfDay | None = None,
        max_spend: Money | None = None,
        max_daily_spend: Money | None = None,
        max_unread: int | None = None,
        pay_on_outcomes: Length | None = None,
        request_id: str | None = None,
        **options: Unpack[SubscribeOptions],
    ) -> Attaching:
        """Start a subscription, as `Buyer.subscribe` does. Await it, or use `async with`.

        Example:
            >>> async with buyer.subscribe(sales, horizon=6, bid=120) as forecasts:
            ...     print(len((await anext(forecasts)).predictions))
            6
        """
        return Attaching(self, standing.subscribe(**locals()))

    def attach(self, subscription: str) -> Attaching:
        """Take up a subscription again, as `Buyer.attach` does. Await it, or use `async with`.

        Example:
            >>> started = await buyer.subscribe(sales, horizon=6, bid=120, name="store-7")
            >>> async with buyer.attach("store-7") as forecasts:
            ...     print((await anext(forecasts)).name)
            store-7
        """
        return Attaching(self, standing.attach(self, subscription))

    async def subscriptions(self) -> pd.DataFrame:
        """Your subscriptions, as `Buyer.subscriptions` lists them.

        Example:
            >>> started = await buyer.subscribe(sales, horizon=6, bid=120)
            >>> (await buyer.subscriptions()).state.tolist()
            ['active']
        """
        return await self._run(standing.subscriptions(self))

    async def unsubscribe(self, subscription: str, *, request_id: str | None = None) -> None:
        """Cancel a subscription, as `Buyer.unsubscribe` does.

        Example:
            >>> started = await buyer.subscribe(sales, horizon=6, bid=120)
            >>> await buyer.unsubscribe(started.id)
            >>> (await buyer.subscriptions()).state.tolist()
            ['cancelled']
        """
        await self._run(standing.unsubscribe(self, subscription, request_id))

    async def periods(self, subscription: str) -> pd.DataFrame:
        """The bills of a subscription that pays on outcomes, as `Buyer.periods` lists them.

        Example:
            >>> meter = Witnessed("grid", "meter")
            >>> started = await buyer.subscribe(meter, horizon=6, bid=120, pay_on_outcomes="1D")
            >>> (await buyer.periods(started.id)).settled.tolist()
            [False]
        """
        return await self._run(standing.periods(self, subscription))

    async def grants(self) -> pd.DataFrame:
        """The series that witnesses have granted you, as `Buyer.grants` lists them.

        Example:
            >>> (await buyer.grants())[["witness", "series"]].values.tolist()
            [['grid', 'meter']]
        """
        return await self._run(_grants(self))

    async def balance(self) -> Decimal:
        """The money that you can spend, as `Buyer.balance` gives it.

        Example:
            >>> await buyer.balance()
            Decimal('1000')
        """
        return await self._run(_balance(self))


# `buy` and `estimate` pass on all their arguments, `self` included, as `**locals()`, so that none
# can be dropped on the way. What a flow does not name goes to `order_request`.
def _buy(
    self: Client,
    *,
    bid: Money | None,
    max_spend: Money | None,
    name: str | None,
    request_id: str | None,
    options: BuyOptions,
    **wanted: Any,
) -> Flow[Purchase]:
    check_keywords(options, BuyOptions, self, "buy")
    terms = bid_terms(bid, max_spend, name, request_id)
    request = order_request(zone=self._timezone, options=options, **wanted)
    request.terms.MergeFrom(terms)
    replies = yield from self._stream(
        "Purchase", lambda: request.parts(pb.PurchaseRequest), terms.request_id
    )
    return purchase_of(replies, request)


def _estimate(self: Client, *, options: TrialOptions, **wanted: Any) -> Flow[Estimate]:
    check_keywords(options, TrialOptions, self, "estimate")
    request = order_request(zone=self._timezone, options=options, **wanted)
    replies = yield from self._stream("Estimate", lambda: request.parts(pb.EstimateRequest))
    return Estimate(price=price_of(replies[0]), **fields_of(replies[0], "low", "high", "note"))


def _order(client: Client, order_id: str | None, request_id: str | None) -> Flow[Purchase]:
    if (order_id is None) == (request_id is None):
        raise InvalidInputError(
            "Give either an order's id or request_id, but not both.", field="order_id"
        )
    request = pb.GetOrderRequest(order_id=str(order_id))
    if request_id is not None:
        request.request_id = str(request_id)
    replies = yield from client._stream("GetOrder", lambda: [request])
    return purchase_of(replies, None)


def _orders(client: Client, name: str | None, latest: int | None) -> Flow[pd.DataFrame]:
    request = pb.ListOrdersRequest(name=None if name is None else str(name))
    orders = yield from client._pages("ListOrders", request, "orders", latest)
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
        name="name",
    ).set_index("order_id")


def _score(
    client: Client, outcomes: Table, name: str | None, latest: int | None
) -> Flow[pd.DataFrame]:
    orders = yield from _orders(client, name, None)
    if name is not None and orders.empty:
        raise NotFoundError(
            f"You have no order named {name!r}. List your orders to find the names.", field="name"
        )
    fetch = partial(_order, client, request_id=None)
    return (yield from score_table(orders, fetch, outcomes, client._timezone, latest))


def _grants(client: Client) -> Flow[pd.DataFrame]:
    grants = yield from client._pages("ListGrants", pb.BuyerServiceListGrantsRequest(), "grants")
    return grants_frame(grants).drop(columns="buyer")


def _balance(client: Client) -> Flow[Decimal]:
    reply = yield from client._call("GetBalance", pb.BuyerServiceGetBalanceRequest())
    return from_millionths(reply.balance.available_millionths)
