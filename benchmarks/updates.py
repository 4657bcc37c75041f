"""How the error of an updated forecast grows with the age of its fit, on Auckland's counters."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC

import numpy as np
import pandas as pd

from gainmarket.shared.series import Series, tidy
from gainmarket.shared.tables import to_micros
from gainmarket_server.alignment.align import align
from gainmarket_server.alignment.listing import Listing
from gainmarket_server.alignment.timeline import Timeline
from gainmarket_server.forecasting.series.task import SeriesTask
from gainmarket_server.mechanism import BASELINE, KeyedNoise, Ladder
from gainmarket_server.mechanism.updating import RefitNeededError
from gainmarket_server.runtime.blas import single_threaded_blas
from gainmarket_server.simulation.auckland import load_auckland

STEPS = 6
COVERAGE = 0.9
# How many days before a day's first forecast its fit was made.
AGES = (0, 1, 7, 30)
DAYS_A_BUYER = 4
NOISE = KeyedNoise(b"updates")


def main() -> None:
    table = load_auckland().loc["2023-09":"2024"]
    rng = np.random.default_rng(0)
    with single_threaded_blas():
        scores = pd.DataFrame(
            score
            for buyer in range(0, table.shape[1], 2)
            for start in rng.integers(365 * 24, len(table) - 48, DAYS_A_BUYER).tolist()
            for score in _score_day(table, buyer, start)
        )
    # Only the times that every fit could serve.
    served = scores[scores.groupby(["buyer", "end"]).age.transform("nunique") == len(AGES)]
    errors = served.groupby(["age", "buyer"]).square.mean().unstack()
    ratios = np.exp(np.log(errors / errors.loc[0]).mean(axis=1) / 2)
    covered = served.groupby("age").covered.mean()
    print(pd.DataFrame({"RMSE / that of the day's own fit": ratios, "covered": covered}).round(3))


def _score_day(table: pd.DataFrame, buyer: int, start: int) -> Iterator[dict[str, float]]:
    ends = range(start, start + 24, 3)
    tasks = [_task(table, buyer, end) for end in ends]
    for age in AGES:
        ladder = Ladder(_task(table, buyer, start - 24 * age), NOISE)
        rung = int(ladder.gains.argmax()) if ladder.gains.any() else BASELINE
        updater = ladder.updater(rung, [COVERAGE])
        for end, task in zip(ends, tasks, strict=True):
            with suppress(RefitNeededError):
                updated = updater.deliver(task, NOISE)
                truth = table.iloc[end : end + STEPS, buyer].to_numpy()
                low, high = updated.bounds.T
                yield {
                    "buyer": buyer,
                    "end": end,
                    "age": age,
                    "square": np.mean((truth - updated.predicted) ** 2),
                    "covered": np.mean((low <= truth) & (truth <= high)),
                }


def _task(table: pd.DataFrame, buyer: int, end: int) -> SeriesTask:
    times = to_micros(pd.DatetimeIndex(table.index), field="table")
    known: list[Series] = [
        tidy(times[:end], column[:end], field="table") for column in table.to_numpy(np.float64).T
    ]
    labels = known.pop(buyer)
    on_sale = [Listing.unblurred(key, series) for key, series in enumerate(known)]
    timeline = Timeline(labels.times, times[end : end + STEPS], UTC)
    return align(timeline, labels.values, holidays="NZ-AUK", on_sale=on_sale).task


if __name__ == "__main__":
    main()
