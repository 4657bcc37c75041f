"""A market in which time passes: each hour the sellers add a row, and then the buyer a label."""

import pandas as pd

from gainmarket import Witnessed

from .data import make_world

METER = Witnessed("grid", "demand")


class Clock:
    def __init__(self):
        self.seconds = pd.Timestamp("2025-01-01 01:00", tz="UTC").timestamp()

    def __call__(self):
        return self.seconds

    def add(self, length):
        self.seconds += pd.Timedelta(length).total_seconds()


class Live:
    """The streams of `support.data`, each on sale from its own account, up to the latest label."""

    def __init__(self, market, funds=10_000):
        self.market = market
        self.world = make_world(300, ahead=200)
        self.now = 300
        self.sellers = {name: market.seller(name) for name in self.world.streams}
        for name, seller in self.sellers.items():
            seller.upload(self.world.streams[name][: self.now])
        self.buyer = market.buyer("depot", funds=funds)
        self.grid = None

    @property
    def labels(self):
        return self.world.truth[: self.now]

    def witness(self):
        self.grid = self.market.seller("grid")
        self.market.operator.set_witness("grid")
        self.grid.upload(self.labels)
        self.grid.grant("demand", "depot")

    def tick(self, label=None):
        """Returns the new label, which a witness has by then uploaded."""
        row = slice(self.now, self.now + 1)
        self.now += 1
        for name, seller in self.sellers.items():
            seller.upload(self.world.streams[name][row])
        if label is not None:
            self.world.truth.iloc[row] = label
        if self.grid:
            self.grid.upload(self.world.truth[row])
        return self.world.truth[row]

    def earnings(self):
        """Each order's payouts, by stream."""
        self.market.operator.settle()
        statements = pd.concat(seller.statement() for seller in self.sellers.values())
        return statements.pivot(index="order_id", columns="stream", values="earned").fillna(0)

    def assert_sound(self):
        self.market.operator.settle()
        audit = self.market.operator.audit()
        assert (audit.problems, audit.undivided) == ((), 0)
