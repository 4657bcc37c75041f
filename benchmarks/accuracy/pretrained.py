"""The Chronos-2 peer, as a buyer would run it. It shares no code with the market's own."""

from functools import cache

import numpy as np
from chronos import BaseChronosPipeline

from .job import Job

MODEL = "amazon/chronos-2"

# As many as the market gives it.
HISTORY_ROWS = 2048

DECILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]


def forecast(job: Job) -> np.ndarray:
    """Forecasts laid out as `job.outcomes()`. Each is the mean of the model's deciles."""
    inputs = [_input(job, origin) for origin in job.origins]
    deciles, _ = _pipeline().predict_quantiles(
        inputs, job.age + job.horizon, DECILES, batch_size=8, cross_learning=False
    )
    paths = np.array([each[0, job.age :].mean(dim=1).numpy() for each in deciles], dtype=float)
    is_never_negative = [[job.known_labels(origin).min() >= 0] for origin in job.origins]
    return np.where(is_never_negative, np.maximum(paths, 0), paths)


@cache
def _pipeline() -> BaseChronosPipeline:
    return BaseChronosPipeline.from_pretrained(MODEL)


def _input(job: Job, origin: int) -> dict:
    labels = job.known_labels(origin).to_numpy(np.float32)
    if job.holidays is None:
        return {"target": labels[-HISTORY_ROWS:]}
    past, future = np.split(job.is_holiday[: job.wanted_rows(origin).stop], [len(labels)])
    return {
        "target": labels[-HISTORY_ROWS:],
        "past_covariates": {"holiday": past[-HISTORY_ROWS:].astype(np.float32)},
        "future_covariates": {"holiday": future.astype(np.float32)},
    }
