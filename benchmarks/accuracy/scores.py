"""Scores a job's orders against what happened, and against the peers."""

import numpy as np
import pandas as pd
from scipy.stats import gmean

from .job import Job
from .orders import Orders
from .peers import FREE_PEERS

RATIOS = ("baseline ÷ free", "bought ÷ free", "bought ÷ best", "first step ÷ best")
COLUMNS = (*RATIOS, "gain charged", "gain realised", "coverage", "seconds")


def score(job: Job, orders: Orders, peer_errors: dict[str, np.ndarray]) -> dict[str, float]:
    """A value for each of `COLUMNS`."""
    bought_by_step = job.rmse_by_step(orders.bought)
    bought = _over_steps(bought_by_step)
    baseline = _over_steps(job.rmse_by_step(orders.baseline))
    free = min(_over_steps(peer_errors[name]) for name in FREE_PEERS if name in peer_errors)
    best = min(_over_steps(errors) for errors in peer_errors.values())
    best_first_step = min(errors[0] for errors in peer_errors.values())
    outcomes = job.outcomes()
    covered = (orders.lower <= outcomes) & (outcomes <= orders.upper)
    return {
        "baseline ÷ free": baseline / free,
        "bought ÷ free": bought / free,
        "bought ÷ best": bought / best,
        "first step ÷ best": bought_by_step[0] / best_first_step,
        "gain charged": orders.gains.mean(),
        "gain realised": 1 - bought / baseline,
        "coverage": covered[np.isfinite(outcomes)].mean(),
        "seconds": np.median(orders.seconds),
    }


def summarise(scores: list[dict[str, float]]) -> dict[str, float]:
    """Ratios and times take a geometric mean. Gains, which may be negative, and coverage do not."""
    table = pd.DataFrame(scores)
    geometric = table[[*RATIOS, "seconds"]].apply(gmean)
    return table.mean().to_dict() | geometric.to_dict()


def _over_steps(rmse_by_step: np.ndarray) -> float:
    return float(np.sqrt(np.mean(rmse_by_step**2)))
