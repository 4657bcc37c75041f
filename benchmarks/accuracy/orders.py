"""Replays a job through the SDK, revealing the data as its time comes."""

import time
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gainmarket import Seller
from gainmarket_server import LocalMarket

from .job import Job

INTERVAL = 0.9

# The buyer bids well above the fixed price, so it gets every step, and no noise on the streams.
PRICE = 100
BID = 1000


@dataclass(frozen=True)
class Orders:
    """What the orders returned. The forecasts and bounds are laid out as `job.outcomes()`."""

    bought: np.ndarray
    baseline: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    gains: np.ndarray
    seconds: np.ndarray


class Feed:
    """Uploads a table's rows in order, each once."""

    def __init__(self, seller: Seller, table: pd.DataFrame) -> None:
        self._seller = seller
        self._table = table
        self._sent = 0

    def reveal(self, last_row: int) -> None:
        rows = self._table.iloc[self._sent : last_row + 1].dropna(axis="columns", how="all")
        if not rows.empty:
            self._seller.upload(rows, progress=False)
        self._sent = last_row + 1


def place_orders(job: Job, model: str | None = None, pretrained: str | None = None) -> Orders:
    purchases = []
    seconds = []
    with LocalMarket(price=PRICE, divide=False, pretrained=pretrained) as market:
        buyer = market.buyer("buyer", funds=BID * len(job.origins))
        observed = Feed(market.seller("observer"), job.observed)
        ahead = Feed(market.seller("forecaster"), job.ahead)
        for origin in job.origins:
            observed.reveal(origin)
            ahead.reveal(origin + job.horizon)
            start = time.perf_counter()
            purchase = buyer.buy(
                job.known_labels(origin),
                predict_at=job.table.index[job.wanted_rows(origin)],
                bid=BID,
                holidays=job.holidays,
                interval=INTERVAL,
                model=model,
            )
            seconds.append(time.perf_counter() - start)
            purchases.append(purchase)
    frames = [purchase.to_frame() for purchase in purchases]
    return Orders(
        bought=np.array([purchase.predictions for purchase in purchases]),
        baseline=np.array([purchase.baseline for purchase in purchases]),
        lower=np.array([frame["lower"] for frame in frames]),
        upper=np.array([frame["upper"] for frame in frames]),
        gains=np.array([purchase.gain for purchase in purchases]),
        seconds=np.array(seconds),
    )
