"""The regression peers' columns. Each row holds only what was known `step` rows before it."""

import math

import numpy as np
import pandas as pd

from .job import Job

SUNDAY = 6

# A series' usual value is its mean over this many past seasons: steadier than one, yet recent.
USUAL_SEASONS = 4

# Recent means span a few rows and about a day of hourly ones.
SMOOTHING_ROWS = (4, 24)


def label_features(job: Job, step: int) -> pd.DataFrame:
    labels = job.labels.ffill()
    lead = step + job.age
    latest = labels.shift(lead)
    levels = [latest.shift(rows) for rows in (1, 2, 3)]
    levels += [latest.rolling(rows, min_periods=1).mean() for rows in SMOOTHING_ROWS]
    changes = []
    for season in job.seasons:
        lag = season * math.ceil(lead / season)
        levels.append(labels.shift(lag))
        changes.append(labels.diff(lead).shift(lag))
        changes.append(latest.diff(season))
        if not job.trending:
            levels.append(_usual(labels, season, lag))
            changes += _departures(latest, season)
    if job.trending:
        return pd.concat([*(level - latest for level in levels), *changes], axis=1)
    return pd.concat([latest, *levels, *changes], axis=1)


def stream_features(job: Job, step: int) -> pd.DataFrame:
    latest = job.observed.ffill().shift(step)
    if job.trending:
        # The change since the buyer's last label is the news that the buyer lacks.
        news = latest.diff(max(job.age, 1))
        columns = [news, *(news.diff(season) for season in job.seasons)]
    else:
        columns = [latest, latest.diff()]
        if job.seasons:
            columns += _departures(latest, job.seasons[-1])
    if not job.ahead.empty:
        columns += [job.ahead.shift(rows) for rows in (0, 1, 2)]
        columns.append(job.ahead.rolling(SMOOTHING_ROWS[0], min_periods=1).mean())
    return pd.concat(columns, axis=1)


def calendar_features(job: Job) -> pd.DataFrame:
    """Ridge takes each categorical column as dummies, and LightGBM takes it as a number."""
    times = job.table.index
    spacing = times.to_series().diff().median()
    columns = {"holiday": job.is_holiday}
    weekday = np.where(job.is_holiday, SUNDAY, times.day_of_week)
    if spacing <= pd.Timedelta(days=1):
        columns["weekday"] = pd.Categorical(weekday)
    if spacing < pd.Timedelta(days=1):
        minute = times.hour * 60 + times.minute
        kind_of_day = np.maximum(weekday - 4, 0)  # Working day, Saturday or Sunday.
        columns["time and kind of day"] = pd.Categorical(minute * 3 + kind_of_day)
    if spacing > pd.Timedelta(weeks=1):
        columns["month"] = pd.Categorical(times.month)
    elif times[-1] - times[0] > pd.Timedelta(days=3 * 365):
        angle = 2 * np.pi * times.day_of_year / 365.25
        for harmonic in (1, 2):
            columns[f"sine {harmonic}"] = np.sin(harmonic * angle)
            columns[f"cosine {harmonic}"] = np.cos(harmonic * angle)
    return pd.DataFrame(columns, times)


def _usual(values: pd.Series | pd.DataFrame, season: int, lag: int) -> pd.Series | pd.DataFrame:
    """The mean at the same point of the last few seasons, the latest being `lag` rows back."""
    past = [values.shift(lag + season * count) for count in range(USUAL_SEASONS)]
    return sum(rows.fillna(0) for rows in past) / sum(rows.notna() for rows in past)


def _departures(values: pd.Series | pd.DataFrame, season: int) -> list[pd.Series | pd.DataFrame]:
    """How far the values are from their usual: now, and on average of late."""
    departure = values - _usual(values, season, season)
    return [departure, departure.ewm(span=SMOOTHING_ROWS[-1]).mean()]
