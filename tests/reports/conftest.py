from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from gainmarket import Buyer, Operator, Seller
from gainmarket_server import LocalMarket
from gainmarket_server.reports import buyer_report, operator_report, seller_report
from support.browser import HOSTILE

LONG = "W" * 200


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def traded(world):
    """One regression and one classification order, an hour apart, under awkward names."""
    now = pd.Timestamp("2024-03-01 23:30", tz="UTC").timestamp()
    settings = {"division": "robust", "fee": "0.1"}
    with LocalMarket(clock=lambda: now, **settings) as market:
        seller, buyer = market.seller(HOSTILE), market.buyer(LONG, funds=1000)
        seller.upload(world.streams.rename(columns={"strong": HOSTILE, "weak": LONG}))
        classes = (world.truth > 50).map({True: f"z{HOSTILE}", False: "quiet"})
        regression = world.buy(buyer, interval=0.9)
        now += 3600
        classification = buyer.buy(classes[world.labels.index], world.times, bid=100)
        market.operator.settle()
        yield SimpleNamespace(
            market=market,
            seller=seller,
            buyer=buyer,
            classes=classes,
            regression=regression,
            classification=classification,
        )


@pytest.fixture(scope="session")
def stores(world):
    """Two series of different sizes, bought together."""
    truth = pd.DataFrame({"big": 100 * world.truth, HOSTILE + "W" * 100: world.truth})
    with LocalMarket(divide=False) as market:
        market.seller("shop").upload(world.streams)
        buyer = market.buyer("chain", funds=1000)
        orders = buyer.buy_many(truth.iloc[: -world.ahead], world.times, bid=100)
        yield SimpleNamespace(buyer=buyer, truth=truth, orders=orders)


def multiplied(kind, client, listing, copies):
    """The same client, whose `listing` has the real rows again for every hour that follows."""

    def many(self):
        rows = getattr(kind, listing)(self)
        hours = np.repeat(np.arange(copies), len(rows))
        rows = rows.iloc[np.tile(np.arange(len(rows)), copies)]
        if "order_id" in rows:
            rows = rows.assign(order_id=rows.order_id.array + hours.astype(str))
        return rows.assign(time=rows.time.array + pd.to_timedelta(hours, "h"))

    return type("Busy", (kind,), {listing: many})(client.address, client.api_key)


@pytest.fixture(scope="session")
def pages(traded, stores, world):
    operator, named = traded.market.operator, {"title": HOSTILE, "credit": HOSTILE}
    first = [traded.regression.order_id]
    with (
        LocalMarket() as empty,
        multiplied(Operator, operator, "sales", 2500) as busy_operator,
        multiplied(Seller, traded.seller, "statement", 2500) as busy_seller,
        multiplied(Buyer, traded.buyer, "orders", 2500) as busy_buyer,
    ):
        return {
            "operator": operator_report(operator, **named),
            "seller": seller_report(traded.seller, **named),
            "buyer": buyer_report(traded.buyer, actuals=traded.classes, **named),
            "stores": buyer_report(stores.buyer, actuals=stores.truth),
            "empty operator": operator_report(empty.operator),
            "empty seller": seller_report(empty.seller("new")),
            "empty buyer": buyer_report(empty.buyer("new"), actuals=world.truth),
            "busy operator": operator_report(busy_operator),
            "busy seller": seller_report(busy_seller),
            "busy buyer": buyer_report(busy_buyer, actuals=world.truth, order_ids=first),
        }
