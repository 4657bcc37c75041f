"""The reference forecast: the labels' seasonal pattern, plus a blend of levels and slopes.

It is a good forecast by itself. A regression then corrects it, and is shrunk toward it, so a short
history gets about what exponential smoothing gives, and a long one more.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..compiled import compiled
from ..memo import shared
from .filters import SlotIndex, always_zero, ewma, smoothed
from .level_shift import LevelShift, find_level_shift
from .occasions import Occasions
from .seasons import Seasonality, choose_seasonality, evenly
from .steps import StepGroup
from .task import SeriesTask
from .yearly import fit_yearly, yearly_pattern

# From the latest label alone to the mean of them all.
LEVEL_RATES = (1.0, 0.5, 0.25, 0.1, 0.04, 0.012, 0.003, 0.0)
# A slope is the rise from a slow level to a faster one, given by their places above.
_SLOPES = ((0, 2), (1, 3), (0, 4), (0, 7))
# The part of each that is carried on. The more recent a slope, the less of it lasts.
_DAMPING = (0.4, 0.6, 0.8, 1.0)
# A level with a tenth more squared error gets half the weight. Blends beat single choices.
_SHARPNESS = 7
# Enough rows to weigh forty candidates.
_TRIAL_ROWS = 1000
# The weights forget errors over this part of the history, since a trend can end.
_MEMORY = 0.5
# They are as sharp as they will be after this many errors.
_CONFIDENT_ROWS = 30
# Lumps of demand make errors too erratic to weigh levels by, so only the slow ones are blended.
_FASTEST_IF_SPARSE = 0.003
_FAINT_MEMORY = 0.1


@dataclass(frozen=True)
class Blend:
    """How a step group weighs the candidates once it has seen all its labels.

    Attributes:
        weights: (levels, 1 + slopes), where the first column has no slope.
        level_rate: The one rate whose level is most like the blend.
    """

    weights: Floats
    level_rate: float


@dataclass(frozen=True)
class Reference:
    """The reference for each row of a step group.

    Attributes:
        forecast: In the labels' units.
        slope: How far that moves for one unit on the smoothing scale. 0 where it is always 0.
        seasonal, level, trend: Its parts on the smoothing scale.
        is_occasion: Whether it holds the effect of one.
    """

    forecast: Floats
    slope: Floats
    seasonal: Floats
    level: Floats
    trend: Floats
    is_occasion: Flags
    blend: Blend

    @property
    def level_rate(self) -> float:
        return self.blend.level_rate


@dataclass(frozen=True)
class Smoothing:
    """What a smoother chose for its labels."""

    seasonality: Seasonality
    shift: LevelShift | None
    yearly: Floats | None


class Smoother:
    """Smooths one series of labels, in units of their standard deviation.

    Args:
        occasions: Their effects on these labels.
        chosen: An earlier smoother's choices, to be followed for labels that have gone on since.

    Attributes:
        shift: A recent jump in level. If it is followed, the series below are without it.
        latest_shift: The one that all the labels show, whatever was chosen.
        yearly: Each row's part of the yearly pattern, or 0. The series below are without it.
        adjusted: The labels on the smoothing scale, less their seasonal part.
        levels, slopes: (candidates, rows), as known after each row.
        indexes: For each of the calendar's seasons, an index to each layer.
    """

    def __init__(
        self, labels: Floats, task: SeriesTask, occasions: Occasions, chosen: Smoothing | None
    ) -> None:
        self.labels = labels = occasions.removed(labels)
        self._occasions = occasions
        self._task = task
        self.seasonality = chosen.seasonality if chosen else choose_seasonality(labels, task)
        self.indexes = [
            [shared(SlotIndex, slots) for slots in layers] for layers in task.calendar.seasons
        ]
        self.values = self.seasonality.scale.forward(labels)
        self._remove_seasons()
        yearly = chosen.yearly if chosen else fit_yearly(self.adjusted, task)
        self.yearly = yearly_pattern(yearly, task.calendar.days)
        if yearly is not None:
            self.values -= self.yearly
            self._remove_seasons()
        ordinary = np.where(task.calendar.is_holiday, np.nan, self.adjusted)
        self.latest_shift = find_level_shift(ordinary if chosen else ordinary[: task.labelled])
        self.shift = chosen.shift if chosen else self.latest_shift
        self.chosen = Smoothing(self.seasonality, self.shift, yearly)
        if self.shift and self.shift.is_followed:
            self.values[self.shift.start :] -= self.shift.size
        elif self.shift:
            self.values[self.shift.start] = np.nan
        if self.shift:
            self._remove_seasons()
        self.levels = smoothed(self.adjusted, *LEVEL_RATES)
        # The same means of the row numbers say at what time each level stood.
        rows = np.where(np.isnan(self.adjusted), np.nan, np.arange(len(labels)))
        self._times = shared(smoothed, rows, *LEVEL_RATES)
        fast, slow = np.transpose(_SLOPES)
        elapsed = np.maximum(self._times[fast] - self._times[slow], 1)
        self.slopes = (
            (self.levels[fast] - self.levels[slow]) / elapsed * np.array(_DAMPING)[:, None]
        )
        has_zeros = bool((labels[: task.labelled] == 0).any())
        layers = [layers[-1] for layers in self.indexes] if has_zeros else []
        self._zero_rules = [(index, always_zero(labels, index.slots)) for index in layers]

    def reference(self, group: StepGroup, blend: Blend | None = None) -> Reference:
        """With an earlier fit's `blend`, the group needs no labelled rows."""
        rows = group.rows
        cutoffs = group.cutoffs
        seasonal = np.zeros(len(rows))
        for (season, layer), states in self._states.items():
            seasonal += states[self.latest_in_slot(self.indexes[season][layer], group)]
        if blend is None:
            weights, known_from = self._weigh(group, seasonal)
            blend = Blend(weights[-1].copy(), self._level_rate(weights))
        else:
            weights, known_from = blend.weights[None], rows[:0]
        # A trend is carried on for no longer than the history has lasted.
        reached = cutoffs + np.minimum(group.ages, self._task.labelled)
        choices = np.searchsorted(known_from, cutoffs, side="right")
        level, trend = _blend(
            weights, choices, self.levels, self._times, self.slopes, cutoffs, reached
        )
        total = seasonal + level + trend + self.shifted(group) + self.yearly[rows]
        factors, offsets = self._occasions.at(rows, cutoffs)
        is_open = ~self._is_always_zero(group)
        scale = self.seasonality.scale
        return Reference(
            (scale.inverse(total) * factors + offsets) * is_open,
            scale.slope(total) * factors * is_open,
            seasonal,
            level,
            trend,
            (factors != 1) | (offsets != 0),
            blend,
        )

    def latest_in_slot(self, index: SlotIndex, group: StepGroup) -> Ints:
        """For each row of the group, the latest in its slot whose label it may read, or −1."""
        return shared(index.latest, group.rows, group.cutoffs)

    def seasonal_states(self) -> Iterator[tuple[Ints, Floats]]:
        """For each layer of each season: every row's slot, and that slot's part after the row."""
        for (season, layer), states in self._states.items():
            yield self.indexes[season][layer].slots, states

    def shifted(self, group: StepGroup) -> Floats:
        """What a jump in level adds to each row."""
        if not (self.shift and self.shift.is_followed):
            return np.zeros(len(group.rows))
        sizes = self.shift.size * (group.rows >= self.shift.start)
        sizes[group.labelled :] *= self.shift.lasting(group.ages[group.labelled :])
        return sizes.astype(np.float64)

    def _remove_seasons(self) -> None:
        self.adjusted = np.zeros(len(self.values))
        self._states: dict[tuple[int, int], Floats] = {}
        for seasonal, weight in self.seasonality.filters:
            _, adjusted, states = seasonal.run(self.values, self._task.calendar)
            self.adjusted += weight * adjusted
            for layer, state in enumerate(states):
                assert seasonal.season is not None
                key = seasonal.season, layer
                self._states[key] = self._states.get(key, 0) + weight * state

    def _weigh(self, group: StepGroup, seasonal: Floats) -> tuple[Floats, Ints]:
        """(times, levels, 1 + slopes) of weights by the errors so far, and those errors' rows.

        The first time is before any error, and the first column has no slope.
        """
        places = evenly(
            np.flatnonzero(~np.isnan(self.values[group.rows[: group.labelled]])), _TRIAL_ROWS
        )
        rows = group.rows[places]
        cutoffs = group.cutoffs[places]
        errors = self.values[rows] - seasonal[places] - self.levels[:, cutoffs]
        elapsed = rows - self._times[:, cutoffs]
        slopes = np.vstack([np.zeros(len(rows)), self.slopes[:, cutoffs]])
        squares = (errors[:, None] - elapsed[:, None] * slopes).reshape(-1, len(rows)) ** 2
        usual = ewma(squares, np.array([1 / (_MEMORY * len(rows))]))[0] + 1e-15
        sharpness = _SHARPNESS * np.minimum(np.arange(1, len(rows) + 1) / _CONFIDENT_ROWS, 1)
        weights: Floats = np.ones((1 + len(rows), len(usual)))
        weights[1:] = ((usual.min(axis=0) / usual) ** sharpness).T
        weights = weights.reshape(-1, len(LEVEL_RATES), len(slopes))
        if self.is_sparse:
            weights[:, : LEVEL_RATES.index(_FASTEST_IF_SPARSE)] = weights[..., 1:] = 0
        # Before the evidence, a trend is as likely as none.
        weights[..., 1:] /= len(_SLOPES)
        return weights / weights.sum(axis=(1, 2), keepdims=True), rows

    @cached_property
    def is_sparse(self) -> bool:
        """Whether two in three training labels are 0, and each says little of the next."""
        seen = ~np.isnan(self.adjusted[: self._task.training])
        if self._task.classes or 3 * np.count_nonzero(self.labels[: len(seen)][seen]) >= seen.sum():
            return False
        departures = self.adjusted[: len(seen)][seen]
        departures -= departures.mean()
        return bool(departures[1:] @ departures[:-1] < _FAINT_MEMORY * (departures @ departures))

    def _level_rate(self, weights: Floats) -> float:
        by_level = weights[len(weights) // 4 :].sum(axis=2).mean(axis=0)
        return float(np.exp(by_level @ np.log(np.maximum(LEVEL_RATES, 1 / self._task.labelled))))

    def _is_always_zero(self, group: StepGroup) -> Flags:
        is_zero = np.zeros(len(group.rows), np.bool_)
        for index, is_rule in self._zero_rules:
            is_zero |= is_rule[self.latest_in_slot(index, group)]
        return is_zero


@compiled
def _blend(
    weights: Floats,
    choices: Ints,
    levels: Floats,
    times: Floats,
    slopes: Floats,
    cutoffs: Ints,
    reached: Ints,
) -> tuple[Floats, Floats]:
    """Each row's level at its cutoff, and its trend from there, by its choice of the weights."""
    level = np.zeros(len(cutoffs))
    trend = np.zeros(len(cutoffs))
    for row in range(len(cutoffs)):
        cutoff = cutoffs[row]
        for which in range(len(levels)):
            weight = weights[choices[row], which, 0]
            slope = 0.0
            for other in range(len(slopes)):
                weight += weights[choices[row], which, 1 + other]
                slope += weights[choices[row], which, 1 + other] * slopes[other, cutoff]
            level[row] += weight * levels[which, cutoff]
            trend[row] += slope * (reached[row] - times[which, cutoff])
    return level, trend
