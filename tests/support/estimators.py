"""Estimators that misbehave on demand. A server can import them, as `support.estimators:Name`."""

import os
import time
from pathlib import Path

import numpy as np
from sklearn.linear_model import Ridge


class Controlled(Ridge):
    """Logs each fit to a folder, sleeps while it has `slow`, and fails while it has `broken`."""

    def __init__(self, folder=None):
        super().__init__()
        self.folder = folder

    def fit(self, features, labels):
        folder = Path(self.folder or os.environ["CONTROL_FOLDER"])
        with (folder / "fits").open("a") as fits:
            fits.write(f"{os.getpid()}\n")
        if (folder / "broken").exists():
            raise ValueError(f"cannot fit {features[:3].tolist()}")
        if (folder / "slow").exists():
            time.sleep(0.15)
        return super().fit(features, labels)


class Infinite(Ridge):
    def predict(self, features):
        return np.full(len(features), np.inf)


def fits(folder):
    """The process id of each fit so far."""
    path = folder / "fits"
    return [int(line) for line in path.read_text().split()] if path.exists() else []


def controlled_environment(folder):
    """For a server process that offers `Controlled` as the model "controlled"."""
    # Added to the path, not put in its place, so that the server runs the code under test.
    folders = [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]
    return {
        "CONTROL_FOLDER": str(folder),
        "PYTHONPATH": os.pathsep.join(filter(None, folders)),
        "GAINMARKET_MODELS": '{"controlled": "support.estimators:Controlled"}',
    }
