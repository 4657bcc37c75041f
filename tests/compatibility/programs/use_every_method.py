"""Trades through every method of the SDK's clients, at a price of 100, a fee of 10% and no blur."""

import asyncio
import inspect
from contextlib import AsyncExitStack, contextmanager
from decimal import Decimal

import pandas as pd
from sample_data import CLASSES, LABELS, STREAMS, TIMES, TRUTH

import gainmarket


class Recorded:
    """Makes a client of either kind awaitable, and notes which methods were never called."""

    def __init__(self, client, unused):
        self._client = client
        self._kind = type(client).__name__
        methods = inspect.getmembers(type(client), inspect.isfunction)
        self._unused = unused.setdefault(
            self._kind, {name for name, _ in methods if not name.startswith("_")}
        )

    async def next(self):
        return await anext(self._client) if self._kind.startswith("Async") else next(self._client)

    def __getattr__(self, name):
        if not callable(getattr(self._client, name)):
            return getattr(self._client, name)

        async def call(*arguments, **keywords):
            self._unused.discard(name)
            result = getattr(self._client, name)(*arguments, **keywords)
            must_await = self._kind.startswith("Async") and name != "feed"
            return await result if must_await else result

        return call


@contextmanager
def refused(kind, field=None):
    try:
        yield
    except kind as error:
        if field is not None and error.field != field:
            raise
    else:
        raise AssertionError(f"{kind.__name__} was not raised")


def rmse(predictions):
    return ((predictions - TRUTH[TIMES]) ** 2).mean() ** 0.5


async def sell(seller, record):
    assert (await seller.upload(STREAMS[:200])).added == 600
    receipt = await seller.upload([STREAMS[190:250], STREAMS[250:-1]])
    assert (receipt.added, receipt.corrected, receipt.unchanged) == (369, 0, 30)
    feed = record(await seller.feed())
    assert (await feed.send(STREAMS[-1:])).added == 3
    await seller.withdraw_stream("idle")
    streams = await seller.streams()
    assert streams["rows"].to_dict() == {"strong": 324, "weak": 324}
    assert (streams["end"] == TIMES[-1]).all()
    with refused(gainmarket.NotFoundError):
        await seller.withdraw_stream("idle")


async def buy(buyer):
    """Returns the sum paid."""
    assert (await buyer.estimate(LABELS, horizon=24)).helps
    values = await buyer.buy(LABELS, TIMES, 100, interval=0.9, max_spend=100, request_id="first")
    assert values.predictions.index.equals(TIMES)
    assert rmse(values.predictions) < rmse(values.baseline) / 2
    assert (values.interval["lower"] < values.interval["upper"]).all()
    assert values.price == 100
    assert 0 < values.payment <= 100 * values.gain
    classes = await buyer.buy(CLASSES, horizon="24h", bid=100, model="logistic")
    assert set(classes.predictions) == set(classes.probabilities) == {"busy", "quiet"}
    own = await buyer.buy(LABELS, TIMES, 0, features=STREAMS, model="linear", metric="mse")
    assert (own.payment, own.model, own.metric) == (0, "linear", "mse")
    assert rmse(own.baseline) < rmse(values.baseline) / 2

    for again in (await buyer.order(values.order_id), await buyer.order(request_id="first")):
        assert again.to_frame().to_numpy().tolist() == values.to_frame().to_numpy().tolist()
    with refused(gainmarket.RequestConflictError, "request_id"):
        await buyer.buy(LABELS, TIMES, 99, request_id="first")
    with refused(gainmarket.InvalidInputError, "model"):
        await buyer.buy(LABELS, TIMES, 100, model="no such model")
    paid = values.payment + classes.payment
    assert list((await buyer.orders()).index) == [o.order_id for o in (values, classes, own)]
    assert await buyer.balance() == 1000 - paid
    return paid


async def check_books(operator, seller, paid):
    await operator.settle()
    audit = await operator.audit()
    assert (audit.ok, audit.payments, audit.payouts + audit.fees) == (True, paid, paid)
    assert abs(audit.fees - paid / 10) < Decimal("0.00001")
    earnings = await seller.earnings()
    assert earnings.earned["strong"] > earnings.earned["weak"] > 0
    assert sum((await seller.statement()).earned) == await seller.balance() == audit.payouts
    assert (await operator.accounts()).earned["shop"] == audit.payouts
    assert sum((await operator.sales()).payment) == paid
    status = await operator.status()
    assert (status.orders, status.streams, status.revenue, status.pending) == (3, 2, paid, 0)


async def buy_many(buyer):
    price = await buyer.price()
    assert (price.fixed, price.low, price.high) == (True, 100, 100)
    stores = pd.DataFrame({"north": LABELS, "south": LABELS / 2})
    trial = await buyer.backtest(LABELS, horizon=2, windows=2)
    assert trial.windows == len(trial.to_frame()) == 2
    assert 0.5 < trial.gain < 1
    trials = await buyer.backtest(stores, horizon=2, windows=2)
    assert list(trials) == ["north", "south"]
    assert trials.gain.between(0.5, 1).all()

    before = await buyer.balance()
    for _ in range(2):
        batch = await buyer.buy_many(stores, TIMES, 100, max_spend=80, request_id="batch")
        assert (list(batch), batch.failures) == (["north", "south"], {})
        assert 0 < batch.payment <= 80
        assert await buyer.balance() == before - batch.payment
    assert list((await buyer.orders(name="south")).index) == [batch["south"].order_id]
    assert rmse(batch["north"].predictions) < rmse(batch["north"].baseline) / 2

    past = await buyer.buy(LABELS, TIMES, 100, as_of=LABELS.index[-1], interval=[0.5, 0.9])
    assert (past.as_of, past.interval_levels) == (LABELS.index[-1], (0.5, 0.9))
    assert rmse(past.predictions) > 2 * rmse(batch["north"].predictions)


async def subscribe(buyer, record):
    before = await buyer.balance()
    forecasts = record(await buyer.subscribe(LABELS[:-2], horizon=1, bid=100, name="hourly"))
    first = await forecasts.next()
    assert await forecasts.send(LABELS[-2:-1]) is True
    second = await forecasts.poll(60)
    assert await forecasts.send(LABELS[-2:-1]) is False
    assert await forecasts.poll(0.05) is None
    assert await forecasts.send(LABELS[-1:]) is True
    await forecasts.close()

    again = record(await buyer.attach("hourly"))
    assert (again.id, again.name, again.backlog) == (forecasts.id, "hourly", 1)
    orders = [first, second, await again.next()]
    assert [order.predictions.index[0] for order in orders] == [*LABELS.index[-2:], TIMES[0]]
    await again.cancel()
    await again.close()
    listed = (await buyer.subscriptions()).loc[forecasts.id]
    assert (listed["state"], listed["forecasts"]) == ("cancelled", 3)
    assert listed["paid"] == sum(o.payment for o in orders) == before - await buyer.balance() > 0


async def set_terms(operator, seller, buyer):
    terms = await seller.set_terms("weak", blur=1.0, min_payment=5, never=["depot"])
    assert (terms.blur, terms.min_payment, terms.never) == (1.0, 5, ("depot",))
    assert (await seller.terms()).blur.to_dict() == {"strong": 0, "weak": 1}
    await operator.settle()
    before = await seller.participation()
    await buyer.buy(LABELS, TIMES, 100)
    await operator.settle()
    change = await seller.participation() - before
    assert change.entered.to_dict() == {"strong": 1, "weak": 0, "idle": 0}
    assert change.terms.to_dict() == {"strong": 0, "weak": 1, "idle": 0}
    terms = await seller.set_terms("weak", reset=["blur", "min_payment", "never"])
    assert (terms.blur, terms.min_payment, terms.never) == (0, 0, ())


async def pay_on_outcomes(operator, witness, buyer, record):
    await operator.set_witness("grid")
    await witness.upload(LABELS)
    await witness.grant("demand", "depot")
    columns = ["series", "rows"]
    for grants in (await witness.grants(), await buyer.grants()):
        assert grants[columns].to_numpy().tolist() == [["demand", len(LABELS)]]
    meter = gainmarket.Witnessed("grid", "demand")
    purchase = await buyer.buy(meter, TIMES, 100)
    assert rmse(purchase.predictions) < rmse(purchase.baseline) / 2

    before = await buyer.balance()
    forecasts = record(await buyer.subscribe(meter, horizon=24, bid=100, pay_on_outcomes="1D"))
    forecast = await forecasts.next()
    await forecasts.close()
    await buyer.unsubscribe(forecasts.id)
    (period,) = (await buyer.periods(forecasts.id)).itertuples()
    assert (forecast.payment, period.settled) == (0, False)
    assert period.most == before - await buyer.balance() > 0
    await witness.upload(TRUTH[TIMES])
    await operator.settle()
    (period,) = (await buyer.periods(forecasts.id)).itertuples()
    assert period.settled
    # This client has no zone, so forecasts of witnessed labels come in plain UTC.
    errors = forecast.to_frame().tz_localize("UTC").apply(rmse)
    assert abs(period.gain - (1 - errors.prediction / errors.baseline)) < 0.001
    assert period.payment == before - await buyer.balance() > 0

    await witness.revoke_grant("demand", "depot")
    assert (await buyer.grants()).empty
    with refused(gainmarket.NotFoundError):
        await buyer.buy(meter, TIMES, 100)


async def show_demand(operator, seller, join):
    """Demand is shown only for five buyers or more."""
    assert (await seller.demand()).empty
    for number in range(4):
        buyer = await join(f"store-{number}", "Buyer")
        await operator.deposit(f"store-{number}", 100)
        await buyer.buy(LABELS, TIMES, 100)
    assert list((await seller.demand()).buyers) == [5]


async def manage_account(operator, buyer):
    await operator.deposit("flroist", 40)
    await operator.rename_account("flroist", "florist")
    await operator.suspend_account("florist")
    assert (await operator.accounts()).state["florist"] == "suspended"
    with refused(gainmarket.AuthenticationError):
        await buyer.balance()
    await operator.resume_account("florist")
    assert await buyer.balance() == 40
    assert await operator.close_account("florist", withdraw=True) == 40
    assert (await operator.accounts()).state["florist"] == "closed"
    with refused(gainmarket.AuthenticationError):
        await buyer.balance()


async def trade(address, operator_key, prefix):
    unused = {}
    async with AsyncExitStack() as stack:

        def record(client):
            recorded = Recorded(client, unused)
            stack.push_async_callback(recorded.close)
            return recorded

        def connect(role, api_key):
            return record(getattr(gainmarket, prefix + role)(address, api_key))

        async def join(name, role):
            await operator.open_account(name)
            return connect(role, (await operator.create_key(name, role.lower())).api_key)

        operator = connect("Operator", operator_key)
        for name in ("shop", "depot"):
            assert (await operator.open_account(name)).name == name
        seller = connect("Seller", (await operator.create_key("shop", "seller")).api_key)
        key = await operator.create_key("depot", "buyer")
        buyer = connect("Buyer", key.api_key)

        await sell(seller, record)
        with refused(gainmarket.InsufficientFundsError):
            await buyer.buy(LABELS, TIMES, 100)
        assert await operator.deposit("depot", "1000.50") == Decimal("1000.50")
        assert await operator.withdraw("depot", "0.50") == 1000
        await check_books(operator, seller, await buy(buyer))

        # The first release has none of these.
        if hasattr(gainmarket, "Subscription"):
            await buy_many(buyer)
            await subscribe(buyer, record)
            await set_terms(operator, seller, buyer)
            await pay_on_outcomes(operator, await join("grid", "Seller"), buyer, record)
            await show_demand(operator, seller, join)
            await manage_account(operator, await join("flroist", "Buyer"))

        with refused(gainmarket.WrongRoleError):
            await connect("Seller", key.api_key).streams()
        await operator.revoke_key(key.key_id)
        assert (await operator.keys("depot")).revoked.to_dict() == {key.key_id: True}
        with refused(gainmarket.AuthenticationError):
            await buyer.balance()
    return {kind: sorted(names) for kind, names in unused.items()}


def main(address, operator_key, prefix):
    """`prefix` is "Async" or "". Returns each client's methods that were not called."""
    return asyncio.run(trade(address, operator_key, prefix))
