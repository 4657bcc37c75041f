"""Leaves a market in which the release 4189fff has settled periods twice, and then been killed."""

import time

import sqlalchemy as sa
from sample_data import LABELS, STREAMS

from gainmarket import Witnessed
from gainmarket_server import LocalMarket
from gainmarket_server.storage import ledger

# The outcome of each buyer's first forecast. An exact one is billed in full, and the other is free.
OUTCOMES = {"paying": "prediction", "free": "baseline", "spent": "baseline"}


def main(database_url):
    """Returns each buyer's key, and its balance and held money had the market been right."""
    found = {}
    with LocalMarket(database_url=database_url, price=100, fee="0.1") as market:
        operator, internals = market.operator, market._server.market
        market.seller("shop").upload(STREAMS[: len(LABELS)])
        grid = market.seller("grid")
        operator.set_witness("grid")
        buyers = {name: market.buyer(name, funds=1000) for name in (*OUTCOMES, "sound")}
        for name, buyer in buyers.items():
            grid.upload(LABELS.rename(name))
            grid.grant(name, name)
            labels = Witnessed("grid", name)
            terms = {"bid": 100, "pay_on_outcomes": "300D", "max_unread": 1}
            with buyer.subscribe(labels, horizon=1, **terms) as ending:
                first = next(ending)
                ending.cancel()
            # Its period stays open, and holds the money that the second settlement takes.
            buyer.subscribe(labels, horizon=1, name="open", **terms).close()
            buyer.buy(labels, horizon=1, bid=100, request_id=buyer.orders().index[-1])
            grid.upload(first.to_frame()[OUTCOMES.get(name, "prediction")].rename(name))
        operator.settle()
        for name, account in operator.accounts().loc[list(buyers)].iterrows():
            found[name] = {"key": buyers[name].api_key, **account[["balance", "held"]]}

        with internals.database.read() as connection:
            settled = connection.scalars(sa.text("SELECT id FROM periods WHERE payment >= 0"))
            twice = sorted(settled)[: len(OUTCOMES)]
            ids = dict(connection.execute(sa.text("SELECT name, id FROM accounts")).all())
        # Two orders are in progress, and a third settlement takes the hold of one.
        with internals.database.write() as connection:
            for name in ("free", "sound"):
                ledger.hold(connection, ids[name], "cut short", 100_000_000, time.time_ns() // 1000)
        for period in (*twice, twice[1]):
            internals.subscriptions.billing._settle(period)
        operator.withdraw("spent", buyers["spent"].balance() - 1)
        assert not operator.audit().ok
    return found
