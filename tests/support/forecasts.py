"""Seeded series, and orders for their last values, so that a forecast can be judged by them."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

ANY_FLOOR = 10**8
"""A bid that meets whatever price floor an order has."""


def noise(seed, rows, memory=0.0):
    """Of variance 1. Each value keeps `memory` of the one before."""
    shocks = np.random.default_rng(seed).normal(size=rows)
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)


def timed(values, freq="h", start="2024-01-01", name="gauge"):
    return pd.Series(values, pd.date_range(start, periods=len(values), freq=freq), name=name)


def buy_last(market, truth, steps, **options):
    """Forecasts the last values of `truth` from those before them, with a bid that gets it all."""
    buyer = market.buyer("town", funds=100)
    return buyer.buy(truth.iloc[:-steps], truth.index[-steps:], bid=ANY_FLOOR, **options)


def error(predictions, truth):
    """The root mean square, over the times predicted."""
    return float(np.sqrt(np.mean((predictions - truth[predictions.index]) ** 2)))


def coverage(interval, truth, suffix=""):
    outcomes = truth[interval.index]
    return outcomes.between(interval[f"lower{suffix}"], interval[f"upper{suffix}"]).mean()
