"""Stores a small market in the current format, for later releases to open. Never remake an old one.

PYTHONPATH=tests python tests/storage/formats/store_current.py 0004
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from gainmarket import Witnessed
from gainmarket_server import LocalMarket
from gainmarket_server.market.store import back_up
from gainmarket_server.settings import make_settings
from support.data import make_world
from support.processes import wait_until


def store_terms_and_records(market, world):
    market.operator.open_account("rival")
    market.seller("weak").set_terms("weak", blur=0.25, min_payment=1, never=["rival"])
    market.seller("idle").upload(world.streams.idle + np.eye(224)[5])
    grid = market.seller("grid")
    grid.upload(world.labels)
    market.operator.set_witness("grid")
    grid.grant("demand", "depot")


def store_subscriptions(market, world):
    """One with an unread forecast, and one with a period that awaits its outcomes."""
    buyer = market.buyer("chain", funds=5000)
    market.seller("grid").grant("demand", "chain")
    with buyer.subscribe(world.labels[:-1], horizon=1, bid=1000, name="store") as forecasts:
        next(forecasts)
        forecasts.send(world.labels[-1:])
        wait_until(lambda: buyer.subscriptions().unread.item())
    market.seller("weak").set_terms("weak", min_payment=0)
    meter = Witnessed("grid", "demand")
    buyer.subscribe(meter, horizon=1, bid=1000, name="meter", pay_on_outcomes="1D").close()
    assert len(buyer.periods("meter")) == 1
    return buyer


def store_account_states(market, world):
    """A suspended seller, whose stream would give the labels away, and a closed buyer."""
    market.seller("cheat").upload(world.truth.shift(-1).dropna())
    market.operator.suspend_account("cheat")
    market.buyer("laever", funds=10)
    market.operator.rename_account("laever", "leaver")
    market.operator.close_account("leaver", withdraw=True)


def store_issues_and_trust(market):
    """An archive of forecasts, long enough to be packed, from an account that is not trusted."""
    met = market.seller("met")
    met.set_terms(on_sale=False)
    times = make_world(600).truth.index
    for row in range(520):
        met.upload(pd.Series(row, times[row + 1 : row + 3], name="heat"), issued_at=times[row])
    market.operator.set_trust("met", False)


def store(name, folder):
    world, orders = make_world(200), {}
    for settings, options in [
        ({"fee": "0.1"}, {}),
        ({"divide": False}, {"interval": 0.9, "name": "north"}),
        ({"divide": False, "division": "robust"}, {"metric": "mae"}),
    ]:
        with LocalMarket(folder, **settings) as market:
            world.stock(market)
            buyer = market.buyer("depot")
            store_terms_and_records(market, world)
            market.operator.deposit("depot", 5000, request_id="first")
            purchase = world.buy(buyer, 1000, **options)
            orders[purchase.order_id] = purchase.predictions.tolist()
            if "divide" not in settings:
                subscriber = store_subscriptions(market, world)
                store_account_states(market, world)
                store_issues_and_trust(market)
                market.operator.settle()
            balance, price = str(buyer.balance()), str(market.operator.status().price)
    back_up(make_settings(data_dir=folder), folder / "backup.db")
    here = Path(__file__).parent
    (here / f"{name}.db.gz").write_bytes(gzip.compress((folder / "backup.db").read_bytes()))
    expected = {"key": buyer.api_key, "balance": balance, "price": price, "orders": orders}
    expected["subscriber"] = subscriber.api_key
    (here / f"{name}.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        store(sys.argv[1], Path(scratch))
