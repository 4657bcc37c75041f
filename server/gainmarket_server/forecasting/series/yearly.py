"""The yearly pattern of labels that are a day or less apart: a few waves.

A running level follows that pattern well enough for tomorrow, but not for next season.
"""

import numpy as np

from ..arrays import Floats, Ints
from .occasions import day_means
from .task import SeriesTask

_YEAR = 365.2425
_HARMONICS = 3
# In years. In a shorter span, a trend cannot be told from the waves.
_TO_TELL_A_TREND = 1.3
# The pattern is tested on the changes of weekly means over so many weeks, and must leave no more
# than this part of their squares. A series that only wanders seldom passes.
_WEEKS_APART = 8
_MOST_LEFT = 0.5
_FEWEST_CHANGES = 20


def fit_yearly(adjusted: Floats, task: SeriesTask) -> Floats | None:
    """Weights of the waves, from the training labels. `None` unless the later ones bear them out.

    Args:
        adjusted: The labels on the smoothing scale, less their shorter seasons.
    """
    calendar = task.calendar
    if not calendar.rows_per_year or task.periods is not None:
        return None
    days, day_of = np.unique(calendar.days[: task.labelled], return_inverse=True)
    means = day_means(adjusted[: task.labelled], day_of, calendar.rows_per_day)
    days, means = days[~np.isnan(means)], means[~np.isnan(means)]
    is_training = days < calendar.days[task.training]
    early = days[is_training]
    # Waves would swing freely in a month that has no labels.
    if len(np.unique(early % _YEAR // (_YEAR / 24))) < 24:
        return None
    years = (early - early[0]) / _YEAR
    line = [np.ones(len(early)), years * (years[-1] >= _TO_TELL_A_TREND)]
    columns = np.vstack([_waves(early), *line])
    weights: Floats = np.linalg.lstsq(columns.T, means[is_training])[0][: -len(line)]
    later, means = days[~is_training], means[~is_training]
    plain = _changes(later, means)
    left = _changes(later, means - weights @ _waves(later))
    is_borne_out = len(plain) >= _FEWEST_CHANGES and left @ left < _MOST_LEFT * (plain @ plain)
    return weights if is_borne_out else None


def yearly_pattern(weights: Floats | None, days: Ints) -> Floats:
    """For each of the days, which may repeat."""
    if weights is None:
        return np.zeros(len(days))
    first = days.min()
    pattern: Floats = (weights @ _waves(np.arange(first, days.max() + 1)))[days - first]
    return pattern


def _waves(days: Ints) -> Floats:
    angles = np.outer(np.arange(1, _HARMONICS + 1), 2 * np.pi * days / _YEAR)
    return np.vstack([np.sin(angles), np.cos(angles)])


def _changes(days: Ints, values: Floats) -> Floats:
    weeks = (days - days[:1]) // 7
    counts = np.bincount(weeks)
    means = np.bincount(weeks, values) / np.where(counts, counts, np.nan)
    changes: Floats = means[_WEEKS_APART:] - means[:-_WEEKS_APART]
    return changes[~np.isnan(changes)]
