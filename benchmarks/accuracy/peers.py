"""The peers' errors. They are slow to make and never vary, so they are kept on disk."""

import hashlib
from collections.abc import Iterable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from . import pretrained, regression, statistical
from .job import Job

PEERS = {
    "statsforecast": statistical.forecast,
    "alone": partial(regression.forecast, pooled=False),
    "pooled": partial(regression.forecast, pooled=True),
    "chronos": pretrained.forecast,
}

# Those that read nothing but the buyer's own labels.
FREE_PEERS = ("statsforecast", "alone", "chronos")

_FOLDER = Path(__file__).parent
_CACHE = _FOLDER.parents[1] / ".accuracy_cache"
_SOURCES = ("features.py", "job.py", "pretrained.py", "regression.py", "statistical.py")
_PACKAGES = (
    "chronos-forecasting",
    "holidays",
    "lightgbm",
    "numpy",
    "pandas",
    "scikit-learn",
    "scipy",
    "statsforecast",
    "statsmodels",
)


def peer_errors(job: Job, names: Iterable[str]) -> dict[str, np.ndarray]:
    """Each of these peers' RMSE at each step."""
    return {name: _errors(job, name) for name in names}


def _errors(job: Job, name: str) -> np.ndarray:
    path = _CACHE / f"{job.name}-{name}-{_fingerprint(job)}.npy"
    if not path.exists():
        with threadpool_limits(1):
            errors = job.rmse_by_step(PEERS[name](job))
        _CACHE.mkdir(exist_ok=True)
        np.save(path, errors)
    return np.load(path)


def _fingerprint(job: Job) -> str:
    """Changes with the job, its data, the peers' code or their libraries."""
    terms = (job.buyer, job.horizon, job.age, job.seasons, job.trending, job.holidays)
    versions = [version(package) for package in _PACKAGES]
    digest = hashlib.sha256(repr((terms, list(job.table), versions)).encode())
    digest.update(pd.util.hash_pandas_object(job.table).to_numpy().tobytes())
    for name in _SOURCES:
        digest.update((_FOLDER / name).read_bytes())
    return digest.hexdigest()[:16]
