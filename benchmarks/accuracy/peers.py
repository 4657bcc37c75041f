"""The peers' errors. They are slow to make and never vary, so they are kept on disk."""

import hashlib
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from . import regression, statistical
from .job import Job

PEERS = {
    "statsforecast": statistical.forecast,
    "alone": partial(regression.forecast, pooled=False),
    "pooled": partial(regression.forecast, pooled=True),
}

# Those that read nothing but the buyer's own labels.
FREE_PEERS = ("statsforecast", "alone")

_FOLDER = Path(__file__).parent
_CACHE = _FOLDER.parents[1] / ".accuracy_cache"
_SOURCES = ("features.py", "job.py", "regression.py", "statistical.py")
_PACKAGES = (
    "holidays",
    "lightgbm",
    "numpy",
    "pandas",
    "scikit-learn",
    "scipy",
    "statsforecast",
    "statsmodels",
)


def peer_errors(job: Job) -> dict[str, np.ndarray]:
    """Each peer's RMSE at each step."""
    path = _CACHE / f"{job.name}-{_fingerprint(job)}.npz"
    if not path.exists():
        with threadpool_limits(1):
            errors = {name: job.rmse_by_step(forecast(job)) for name, forecast in PEERS.items()}
        _CACHE.mkdir(exist_ok=True)
        np.savez(path, **errors)
    with np.load(path) as saved:
        return dict(saved)


def _fingerprint(job: Job) -> str:
    """Changes with the job, its data, the peers' code or their libraries."""
    terms = (job.buyer, job.horizon, job.age, job.seasons, job.trending, job.holidays)
    versions = [version(package) for package in _PACKAGES]
    digest = hashlib.sha256(repr((terms, list(job.table), versions)).encode())
    digest.update(pd.util.hash_pandas_object(job.table).to_numpy().tobytes())
    for name in _SOURCES:
        digest.update((_FOLDER / name).read_bytes())
    return digest.hexdigest()[:16]
