"""The regression peers: the mean of ridge and LightGBM, with a pair of models for each step."""

import math

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sklearn.linear_model import RidgeCV

from .features import calendar_features, label_features, stream_features
from .job import SHORT_TABLE, Job

PENALTIES = np.logspace(-1, 5, 13)

# How often the models are fitted over a job's origins. A new row teaches more in a short table,
# where a fit is also cheaper. Between fits they still predict from the freshest data.
SHORT_TABLE_FITS = 12
LONG_TABLE_FITS = 3


def forecast(job: Job, *, pooled: bool) -> np.ndarray:
    """Forecasts laid out as `job.outcomes()`. If `pooled`, the sellers' raw data is read too."""
    fits = SHORT_TABLE_FITS if len(job.table) < SHORT_TABLE else LONG_TABLE_FITS
    batches = np.array_split(job.origins, fits)
    by_step = []
    for step in range(1, job.horizon + 1):
        model = StepModel(job, step, pooled=pooled)
        by_step.append(np.concatenate([model.fit_predict(origins) for origins in batches]))
    return np.column_stack(by_step)


class StepModel:
    """Predicts one step of a job's horizon."""

    def __init__(self, job: Job, step: int, *, pooled: bool) -> None:
        self._job = job
        self._step = step
        latest = job.labels.ffill().shift(step + job.age).to_numpy()
        # Trees cannot leave the range they were fitted on, so a trend is learnt as a change.
        self._offset = latest if job.trending else np.zeros(len(latest))
        self._target = job.labels.to_numpy() - self._offset
        self._lags = label_features(job, step).to_numpy()
        self._calendar = calendar_features(job)
        self._streams = stream_features(job, step).to_numpy() if pooled else None

    def fit_predict(self, origins: np.ndarray) -> np.ndarray:
        """Fit on the labels known at the first of the origins, and predict from each."""
        known = self._job.known_labels(origins[0])
        usable = np.isfinite(self._target) & np.isfinite(self._lags).all(axis=1)
        train = np.flatnonzero(usable[: len(known)])
        wanted = origins + self._step
        linear = self._ridge(train)
        boosted = self._lightgbm(train, wanted, linear)
        predictions = self._offset[wanted] + (linear[wanted] + boosted) / 2
        return np.maximum(predictions, 0) if known.min() >= 0 else predictions

    def _ridge(self, train: np.ndarray) -> np.ndarray:
        """Predictions for every row."""
        categories = self._calendar.select_dtypes("category").columns
        dummies = pd.get_dummies(self._calendar, columns=categories).to_numpy(float)
        # Against standardised lags, a rare cell's plain 0 or 1 would be shrunk almost to nothing.
        dummies = dummies * math.sqrt(dummies.shape[1])
        columns = np.hstack([_standardise(self._lags, train), dummies])
        own = RidgeCV(PENALTIES).fit(columns[train], self._target[train]).predict(columns)
        if self._streams is None:
            return own
        # A second stage, so that the penalty which many streams need spares the buyer's own lags.
        columns = np.hstack([columns, _standardise(self._streams, train)])
        residuals = self._target - own
        return own + RidgeCV(PENALTIES).fit(columns[train], residuals[train]).predict(columns)

    def _lightgbm(self, train: np.ndarray, wanted: np.ndarray, linear: np.ndarray) -> np.ndarray:
        columns = [self._lags, self._calendar.to_numpy(float), linear]
        if self._streams is not None:
            columns.append(self._streams)
        features = np.column_stack(columns)
        is_short = len(self._target) < SHORT_TABLE
        model = LGBMRegressor(
            n_estimators=100,
            learning_rate=0.06,
            num_leaves=6 if is_short else 20,
            min_child_samples=5 if is_short else 20,
            colsample_bytree=0.4,
            max_bin=63,
            force_col_wise=True,
            deterministic=True,
            random_state=0,
            n_jobs=0,  # As many threads as the caller's `threadpool_limits` allows.
            verbose=-1,
        )
        return model.fit(features[train], self._target[train]).booster_.predict(features[wanted])


def _standardise(columns: np.ndarray, train: np.ndarray) -> np.ndarray:
    """Gaps become the mean. So does all of a column that never varies in training."""
    frame = pd.DataFrame(columns)
    seen = frame.iloc[train]
    spread = seen.std()
    return ((frame - seen.mean()) / spread.where(spread > 0)).fillna(0).to_numpy()
