"""A forecast that is reissued twice a day, and labels that follow the weather."""

import numpy as np
import pandas as pd

from .data import wander

REACH = 48
PERIOD = 12


class Weather:
    """The labels are 50 + 10·weather + noise. `error` gives a forecast's error from its lead."""

    def __init__(self, days, error=lambda leads: 0.03 * leads, memory=0.5):
        rng = np.random.default_rng(0)
        self.times = pd.date_range("2024-01-01", periods=days * 24 + REACH + 1, freq="h", unit="us")
        self.actual = pd.Series(wander(rng, len(self.times), memory), self.times, name="heat")
        self.labels = 50 + 10 * self.actual + 3 * rng.normal(size=len(self.times))
        self.origins = range(0, days * 24 + 1, PERIOD)
        sizes = error(np.arange(1, REACH + 1))
        self.issues = {
            origin: self.actual.iloc[origin + 1 :][:REACH] + sizes * rng.normal(size=REACH)
            for origin in self.origins
        }

    def archive(self, origins=None):
        """One table, with the column `issued`."""
        return pd.concat(
            self.issues[origin].to_frame().assign(issued=self.times[origin])
            for origin in origins or self.origins
        )

    def buy(self, buyer, first, last, origin=None, **options):
        """The steps from `first` to `last`, on labels up to an origin."""
        origin = origin or self.origins[-1]
        wanted = self.times[origin + first : origin + last + 1]
        return buyer.buy(self.labels.iloc[: origin + 1], wanted, bid=1000, **options)
