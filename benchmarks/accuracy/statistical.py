"""The statsforecast peer, fitted on the labels afresh at each origin."""

import numpy as np
import pandas as pd
from statsforecast.models import MSTL, AutoETS, AutoTheta

from .features import SUNDAY
from .job import Job

# A fit's time grows with its history, and these models give old rows little weight.
HISTORY_SEASONS = 6
MIN_HISTORY_ROWS = 365

# ETS has a parameter for each point of its season, so longer seasons go to MSTL.
MAX_ETS_SEASON = 12

WEEK = pd.Timedelta(weeks=1)


def forecast(job: Job) -> np.ndarray:
    """Forecasts laid out as `job.outcomes()`."""
    return np.array([_forecast_from(job, origin) for origin in job.origins])


def _forecast_from(job: Job, origin: int) -> np.ndarray:
    known = job.known_labels(origin).ffill()
    longest_season = max(job.seasons, default=1)
    if longest_season > MAX_ETS_SEASON:
        models = [MSTL(list(job.seasons))]
    else:
        models = [AutoETS(longest_season), AutoTheta(longest_season)]
    rows = max(HISTORY_SEASONS * longest_season, MIN_HISTORY_ROWS)
    history = _without_holidays(known, job.is_holiday[: len(known)]).dropna().to_numpy()[-rows:]
    paths = [model.forecast(history, job.age + job.horizon)["mean"] for model in models]
    path = np.mean(paths, axis=0)[job.age :]
    wanted = job.wanted_rows(origin)
    for step in np.flatnonzero(job.is_holiday[wanted]):
        path[step] = _recent_sundays(known, job.table.index[wanted][step])
    return np.maximum(path, 0) if known.min() >= 0 else path


def _without_holidays(labels: pd.Series, is_holiday: np.ndarray) -> pd.Series:
    """These models take no calendar, so a holiday gives way to the same time a week before."""
    return labels.mask(is_holiday, labels.shift(freq=WEEK).reindex(labels.index))


def _recent_sundays(labels: pd.Series, time: pd.Timestamp) -> float:
    """The forecast for a holiday: the mean of the last month's Sundays at that time of day."""
    month = labels.loc[labels.index[-1] - 4 * WEEK :].at_time(time.time())
    return month[month.index.day_of_week == SUNDAY].mean()
