"""A market on one SQLite server or two PostgreSQL replicas, which share a clock and can restart."""

import itertools
import tempfile
import threading
from collections import defaultdict

import pandas as pd

from gainmarket import Buyer, Operator, Seller, Witnessed
from gainmarket_server import LocalMarket

from .books import FEE, MAX_BID, Listings
from .live import Clock
from .periods import OUTCOME_WAIT
from .processes import free_port

BUYERS = ("depot", "bakery", "cinema", "kiosk")
SELLERS = ("strong", "weak", "idle")
WITNESS = "grid"
METER = Witnessed(WITNESS, "meter")
# It has a history, and never reports again.
SILENT = Witnessed(WITNESS, "silent")


class CountingClock(Clock):
    """Each reading is a millisecond after the last, so that times put all events in order."""

    def __init__(self):
        super().__init__()
        self._readings = itertools.count()

    def __call__(self):
        return self.seconds + next(self._readings) / 1000

    def now(self):
        return pd.Timestamp(self(), unit="s", tz="UTC")


class Replica:
    """A server that keeps its address, with a client for each account that waits out restarts."""

    def __init__(self, stack, clock, **settings):
        self._stack = stack
        self._settings = settings | {
            "data_dir": stack.enter_context(tempfile.TemporaryDirectory()),
            "port": free_port(),
            "clock": clock,
            "fee": FEE,
            "max_bid": MAX_BID,
            "outcome_wait_seconds": OUTCOME_WAIT.total_seconds(),
            # So that a restart cuts off the calls in progress.
            "drain_seconds": 0,
        }
        # Only the second withholds anything.
        self._divisions = itertools.cycle(["weighted", "robust"])
        self._restarting = threading.Lock()
        self._start()
        stack.callback(lambda: self._market.close())
        self.operator = self._client(Operator, "@operator")
        for name in (*BUYERS, *SELLERS, WITNESS):
            self.operator.open_account(name)
        self.buyers = {name: self._client(Buyer, name) for name in BUYERS}
        self.sellers = {name: self._client(Seller, name) for name in (*SELLERS, WITNESS)}

    def restart(self):
        with self._restarting:
            self._market.close()
            self._start()

    def listings(self, now, forecasts):
        """`forecasts` has those that are already fetched, and gets the new ones."""
        orders, periods = defaultdict(list), {}
        for buyer in self.buyers.values():
            subscriptions = buyer.subscriptions()
            for subscription_id, name in subscriptions.name.items():
                periods[name] = list(buyer.periods(subscription_id).itertuples(False, "Period"))
            for order in buyer.orders().itertuples():
                orders[order.name.partition("/")[0]].append(order)
                if order.name in periods and order.Index not in forecasts:
                    forecasts[order.Index] = buyer.order(order.Index).to_frame()
        payouts = []
        for name, seller in self.sellers.items():
            payouts += seller.statement().assign(seller=name).itertuples()
        balances = {
            its.Index: (its.balance, its.held) for its in self.operator.accounts().itertuples()
        }
        status = self.operator.status()
        balances |= {"@fees": (status.fees, 0), "@withheld": (status.withheld, 0)}
        return Listings(now, balances, dict(orders), periods, forecasts, payouts)

    def _start(self):
        self._market = LocalMarket(division=next(self._divisions), **self._settings)

    def _client(self, kind, name):
        key = self._market.operator.create_key(name, kind.__name__.lower()).api_key
        client = kind(self._market.address, key, timeout=120, retry_seconds=120)
        return self._stack.enter_context(client)
