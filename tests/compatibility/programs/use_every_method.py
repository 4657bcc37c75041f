"""Trades through every method of the SDK's clients, at a price of 100 and a fee of 10%."""

import asyncio
import inspect
from contextlib import AsyncExitStack, contextmanager
from decimal import Decimal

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

    def __getattr__(self, name):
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


async def trade(address, operator_key, prefix):
    unused = {}
    async with AsyncExitStack() as stack:

        def record(client):
            recorded = Recorded(client, unused)
            stack.push_async_callback(recorded.close)
            return recorded

        def connect(role, api_key):
            return record(getattr(gainmarket, prefix + role)(address, api_key))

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
