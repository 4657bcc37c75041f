"""An order for a whole day, beside an order for one hour and beside fitting a peer for that day."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from .accuracy.job import Job
from .accuracy.regression import StepModel
from .markets import Served, auckland_data, served
from .measure import Row, at_best_threads, show, side_by_side, timed

STEPS = 24


def whole_day() -> Iterator[Row]:
    table = auckland_data().table
    job = Job(
        "Auckland",
        lambda: table,
        buyer="30 Queen Street",  # It gains over a whole day, so both orders make a sale.
        horizon=STEPS,
        age=24,
        seasons=(24, 168),
        holidays="NZ-AUK",
    )
    origin = len(table) - STEPS - 1
    peer, _ = at_best_threads(partial(_fit_pooled_peer, job, origin), rounds=1)
    with served() as market:
        market.seller.upload(job.observed.iloc[: origin + 1], progress=False)
        memory = market.memory()
        day = partial(_time_order, market, job, origin, STEPS)
        hour = partial(_time_order, market, job, origin, 1)

        ours, theirs = side_by_side(21, day, hour)
        work = f"`buy` of {STEPS} steps on Auckland"
        beside = f"one step: {show(theirs)}"
        yield Row(work, show(ours), beside, ours / theirs, 3, megabytes=memory.peak)

        ours, theirs = side_by_side(3, day, peer)
        beside = f"ridge and LightGBM for each step, on all the raw data: {show(theirs)}"
        yield Row("the same", show(ours), beside, ours / theirs, 1 / 20)


def _time_order(market: Served, job: Job, origin: int, steps: int) -> float:
    def buy() -> None:
        times = job.table.index[job.wanted_rows(origin)][:steps]
        purchase = market.buyer.buy(job.known_labels(origin), times, 100, holidays=job.holidays)
        if not purchase.payment:
            raise RuntimeError("nothing was sold, so this would time too little")

    seconds = timed(buy)
    market.operator.settle()
    return seconds


def _fit_pooled_peer(job: Job, origin: int) -> None:
    for step in range(1, job.horizon + 1):
        StepModel(job, step, pooled=True).fit_predict(np.array([origin]))
