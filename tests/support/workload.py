"""Clients that keep a market busy, and then check all that it has acknowledged."""

import threading
import time
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd

from gainmarket import Buyer, NotFoundError, Operator, Seller, UnavailableError

from .data import make_world
from .processes import open_client, wait_until

_CHUNK_ROWS = 300
_FUNDS = 10**7
_MILLIONTH = Decimal("0.000001")


def chunk(number):
    """Long before the labels, so that these streams never change an order."""
    rows = np.arange(_CHUNK_ROWS) + number * _CHUNK_ROWS
    return pd.DataFrame({"a": rows * 0.5, "b": -rows}, pd.to_datetime(rows, unit="s"))


class Workload:
    """Most clients retry until they are answered. One buyer gives up at once, and moves on."""

    def __init__(self, stack, address, operator_key):
        self.world = make_world(300)
        self.done = threading.Event()
        self.operator = stack.enter_context(Operator(address, operator_key, retry_seconds=90))

        def client(kind, name, retry_seconds=90):
            opened = open_client(kind, address, self.operator, name, retry_seconds=retry_seconds)
            return stack.enter_context(opened)

        self.sellers = {name: client(Seller, name) for name in self.world.streams}
        for name, seller in self.sellers.items():
            seller.upload(self.world.streams[name])
        self.uploader = client(Seller, "uploader")
        self.buyers = {
            "patient": client(Buyer, "patient"),
            "hasty": client(Buyer, "hasty", 0),
            "visitor": client(Buyer, "visitor"),
            "subscriber": client(Buyer, "subscriber"),
        }
        for name in self.buyers:
            self.operator.deposit(name, _FUNDS)
        self.chunks = self.settlements = 0
        self.deposits = dict.fromkeys(self.buyers, 0)
        self.bought = {name: {} for name in self.buyers}
        self.unanswered = []
        self.forecasts = None
        self.hour = 0

    def steps(self):
        return [
            self.upload,
            self.deposit,
            self.settle,
            self.follow,
            partial(self.buy, "patient"),
            partial(self.buy, "hasty"),
        ]

    def repeat(self, step):
        while not self.done.wait(0.01):
            step()

    def wait_for_progress(self):
        """Until the clients are back, so that the next fault lands amid work."""

        def counts():
            bought = (len(self.bought[name]) for name in ("patient", "subscriber"))
            return np.array([self.chunks, self.deposits["patient"], *bought])

        before = counts()
        wait_until(lambda: (counts() > before).all(), 90)

    def trade_at(self, address):
        """One deposit and one purchase through another replica."""
        with (
            Operator(address, self.operator.api_key) as operator,
            Buyer(address, self.buyers["visitor"].api_key) as visitor,
        ):
            operator.deposit("visitor", _MILLIONTH)
            self.deposits["visitor"] += 1
            purchase = self.world.buy(visitor, 500)
        self.bought["visitor"][purchase.order_id] = purchase

    def upload(self):
        assert self.uploader.upload(chunk(self.chunks)).added == 2 * _CHUNK_ROWS
        self.chunks += 1

    def deposit(self):
        self.operator.deposit("patient", _MILLIONTH)
        self.deposits["patient"] += 1

    def settle(self):
        self.operator.settle()
        self.settlements += 1

    def buy(self, name):
        try:
            purchase = self.world.buy(self.buyers[name], 500)
        except UnavailableError as error:
            assert name == "hasty"
            self.unanswered.append(error.request_id)
            time.sleep(0.2)
        else:
            self.bought[name][purchase.order_id] = purchase

    def follow(self):
        """One more hour of a subscription, which starts again where the streams end."""
        truth = self.world.truth
        if self.forecasts is None:
            self.hour = len(self.world.labels)
            buyer = self.buyers["subscriber"]
            self.forecasts = buyer.subscribe(self.world.labels, horizon=1, bid=500)
        else:
            assert self.forecasts.send(truth[self.hour : self.hour + 1])
            self.hour += 1
        purchase = next(self.forecasts)
        assert purchase.predictions.index.tolist() == [truth.index[self.hour]]
        self.bought["subscriber"][purchase.order_id] = purchase
        if self.hour == len(truth) - 1:
            self.forecasts.cancel()
            assert not list(self.forecasts)
            self.forecasts = None

    def check(self):
        self.operator.settle()
        completed = 0
        with Buyer(self.operator.address, self.buyers["hasty"].api_key) as hasty:
            for request_id in self.unanswered:
                try:
                    purchase = hasty.order(request_id=request_id)
                except NotFoundError:
                    continue
                self.bought["hasty"][purchase.order_id] = purchase
                completed += 1
            paid = {}
            for name, buyer in {**self.buyers, "hasty": hasty}.items():
                bought = self.bought[name]
                assert sorted(buyer.orders().index) == sorted(bought)
                for order_id, purchase in bought.items():
                    assert (
                        buyer.order(order_id).predictions.tolist() == purchase.predictions.tolist()
                    )
                    paid[order_id] = purchase.payment
                deposited = _FUNDS + self.deposits[name] * _MILLIONTH
                assert buyer.balance() == deposited - sum(p.payment for p in bought.values())
        statements = pd.concat(seller.statement() for seller in self.sellers.values())
        assert statements.groupby("order_id").earned.sum().to_dict() == {
            k: v for k, v in paid.items() if v
        }
        assert sum(seller.balance() for seller in self.sellers.values()) == sum(paid.values())
        everything = pd.concat(map(chunk, range(self.chunks)))
        assert self.uploader.upload(everything).unchanged == everything.size
        assert self.uploader.streams().rows.sum() == everything.size
        assert not any(self.operator.accounts().held)
        audit = self.operator.audit()
        assert (audit.problems, audit.undivided) == ((), 0)
        return {
            "chunks": self.chunks,
            "orders": len(paid),
            "forecasts": len(self.bought["subscriber"]),
            "deposits": sum(self.deposits.values()),
            "settlements": self.settlements,
            "unanswered but complete": completed,
            "journal entries": audit.entries,
        }
