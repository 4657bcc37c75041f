"""Small markets whose right answers are known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter

# The default blur hides a fifth of a white stream's variance. So of the variance of a `World`'s
# truth, 9 + 4 + 1, its streams leave 1 + 13 / 5.
BLURRED_GAIN = 1 - np.sqrt(3.6 / 14)
# A fit on 600 labels gains 0.44, and 0.29 from `strong` alone. Each varies by 0.02 with the blur.
BEYOND_ONE_STREAM = 0.365


@dataclass(frozen=True)
class World:
    """The truth is 50 + 3·strong + 2·weak + noise, an hour after those streams. `idle` is noise."""

    streams: pd.DataFrame
    truth: pd.Series
    ahead: int

    @property
    def labels(self):
        return self.truth.iloc[: -self.ahead]

    @property
    def times(self):
        return self.truth.index[-self.ahead :]

    def stock(self, market):
        """Each stream sold by an account of its own name."""
        sellers = {name: market.seller(name) for name in self.streams}
        for name, seller in sellers.items():
            seller.upload(self.streams[name])
        return sellers

    def buy(self, buyer, bid=100, **options):
        return buyer.buy(self.labels, predict_at=self.times, bid=bid, **options)

    def price_for(self, buyer, operator):
        """Today's draw for this buyer, which only the operator sees of an order that is free."""
        order_id = self.buy(buyer, 0).order_id
        return operator.sales().price[order_id]


def make_world(rows=600, ahead=24, freq="h", tz=None):
    rng = np.random.default_rng(0)
    index = pd.date_range("2024-01-01", periods=rows + ahead, freq=freq, tz=tz, unit="us")
    streams = pd.DataFrame(rng.normal(size=(len(index), 3)), index, ["strong", "weak", "idle"])
    signal = (3 * streams.strong + 2 * streams.weak).shift(1, fill_value=0)
    return World(streams, (50 + signal + rng.normal(size=len(index))).rename("demand"), ahead)


def rmse(predictions, truth):
    return float(np.sqrt(np.mean((np.asarray(predictions) - np.asarray(truth)) ** 2)))


def wander(rng, shape, memory=0.9):
    """Noise of variance 1 that keeps so much of each value in the next, along the last axis."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=shape))


def decoys(times, count, rng):
    """Hourly streams of no use: a daily, a weekly and a yearly wave, and slow noise.

    Half are skewed, as counts are.
    """
    turns = 2 * np.pi * np.arange(len(times)) / np.array([[24], [168], [8766]])
    values = rng.normal(size=(count, 6)) @ np.vstack([np.sin(turns), np.cos(turns)])
    for row, memory in zip(values, rng.uniform(0.5, 0.995, count), strict=True):
        row += wander(rng, len(times), memory)
    values[::2] = np.exp(values[::2] / 3)
    return pd.DataFrame(values.T, times, [f"decoy-{n}" for n in range(count)])
