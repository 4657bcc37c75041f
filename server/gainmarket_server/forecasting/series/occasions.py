"""Days that stand out each time they come round, such as the 1st, or the eve of Good Friday.

Their effects are taken out of the labels before smoothing, and put back into the reference. Each is
learned from earlier days alone, and counts only if it has been clear and steady.
"""

import numpy as np

from ..arrays import Floats, Ints
from .filters import SlotIndex, ewma_by_slot, smoothed
from .task import SeriesTask

# A day is compared with the same weekday in so many weeks on each side.
_WEEKS = 3
_SETTLED_AFTER = 7 * _WEEKS + 1
# An effect counts once its square is this many times its variance.
_CLEAR = 12.0
# An occasion's own scatter starts from that of ordinary days, which is worth so many of its days.
_PRIOR_DAYS = 2
# In mean sizes. Larger effects do not count toward the scatter of ordinary days.
_FREAK = 4.0
# A day that keeps less of its usual labels than this, as when a shop shuts, says nothing of others.
_LEAST_FACTOR = 0.2
# The part of its rows that a day needs. Otherwise its mean is of other hours than its neighbours'.
_WHOLE_DAY = 0.9


class Occasions:
    """Effects multiply labels that are never negative, and add to others.

    Args:
        labels: In any unit, for every row of the task.
    """

    def __init__(self, labels: Floats, task: SeriesTask) -> None:
        calendar = task.calendar
        self._multiplies = bool(np.nanmin(labels[: task.labelled]) >= 0)
        self._effects: list[tuple[SlotIndex, Floats]] = []
        if not len(calendar.occasions) or task.classes or task.periods is not None:
            return
        self._days, firsts, self._day_of = np.unique(
            calendar.days, return_index=True, return_inverse=True
        )
        self._settled = self._days.searchsorted(self._days - _SETTLED_AFTER, side="right") - 1
        means = day_means(labels, self._day_of, calendar.rows_per_day)
        usual = self._usual(
            np.where(calendar.is_holiday[firsts], np.nan, means), calendar.usual_days[firsts]
        )
        left = means - usual
        if self._multiplies:
            left /= np.where(usual > 0, usual, np.nan)
        variances = _ordinary_variances(left)
        for slots in calendar.occasions[:, firsts]:
            effects = _clear_means(np.where(slots > 0, left, np.nan), slots, variances)
            if effects.any():
                self._effects.append((SlotIndex(slots), effects))
                # Later kinds get what is left, or Christmas would count as a date too.
                left = self._less(left, effects[:-1])

    def removed(self, labels: Floats) -> Floats:
        """The labels as they would have been on ordinary days."""
        if not self._effects:
            return labels
        rows = np.arange(len(labels))
        factors, offsets = self.at(rows, rows)
        return (labels - offsets) / np.where(factors < _LEAST_FACTOR, np.nan, factors)

    def at(self, rows: Ints, cutoffs: Ints) -> tuple[Floats, Floats]:
        """What multiplies each row and what is then added to it, as known at its cutoff."""
        factors = np.ones(len(rows))
        offsets = np.zeros(len(rows))
        for index, effects in self._effects:
            known = effects[index.latest(self._day_of[rows], self._settled[self._day_of[cutoffs]])]
            if self._multiplies:
                factors *= np.maximum(1 + known, 0)
            else:
                offsets += known
        return factors, offsets

    def _less(self, left: Floats, known: Floats) -> Floats:
        if not self._multiplies:
            return left - known
        return (1 + left) / np.where(1 + known < _LEAST_FACTOR, np.nan, 1 + known) - 1

    def _usual(self, means: Floats, usual_days: Ints) -> Floats:
        """The median of the days around each that are of its kind, or NaN if there are few."""
        around = usual_days[:, None] + 7 * np.arange(-_WEEKS, _WEEKS + 1)
        places = self._days.searchsorted(around).clip(max=len(means) - 1)
        is_other = (self._days[places] == around) & (around != self._days[:, None])
        ordered = np.sort(np.where(is_other, means[places], np.nan), axis=1)
        counts = np.count_nonzero(~np.isnan(ordered), axis=1)
        middles = np.take_along_axis(ordered, np.c_[(counts - 1) // 2, counts // 2], axis=1)
        return np.where(counts >= _WEEKS, middles.mean(axis=1), np.nan)


def day_means(values: Floats, day_of: Ints, rows_per_day: int) -> Floats:
    """Each day's mean, or NaN if it lacks rows. `day_of` numbers each row's day from 0."""
    counts = np.bincount(day_of, ~np.isnan(values))
    sums = np.bincount(day_of, np.nan_to_num(values))
    means: Floats = sums / np.where(counts >= _WHOLE_DAY * rows_per_day, counts, np.nan)
    return means


def _ordinary_variances(effects: Floats) -> Floats:
    """As known after each day."""
    sizes = np.abs(effects)
    limited = np.minimum(sizes, _FREAK * smoothed(sizes, 0.0)[0])
    variances: Floats = smoothed(limited**2, 0.0)[0]
    return variances


def _clear_means(effects: Floats, slots: Ints, variances: Floats) -> Floats:
    """Each slot's mean so far, shrunk to 0 unless it is clear. It ends with an extra 0."""
    means, squares = (ewma_by_slot(each, slots, 0.0, 0.0)[:-1] for each in (effects, effects**2))
    # The mean of n ones and a zero gives n.
    counts = np.round(1 / (1 - ewma_by_slot(0 * effects + 1, slots, 0.0, 1.0)[:-1]) - 1)
    scatter = _PRIOR_DAYS * variances + counts * (squares - means**2)
    # Two days that happen to agree must not pass for a steady effect.
    variances = np.maximum(scatter / (_PRIOR_DAYS + counts - 1), variances)
    doubt = _CLEAR * variances / np.maximum(counts * means**2, 1e-30)
    return np.append(means * (1 - np.minimum(doubt, 1) ** 2) * (counts > 1), 0)
