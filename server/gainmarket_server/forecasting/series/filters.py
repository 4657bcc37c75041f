"""Running averages of series with gaps. Each output at a row reads no later row."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Ints
from ..compiled import compiled

# A slot's errors are not limited until it has been seen this often, and its usual error known.
_SEEN_ENOUGH = 5
# How soon a slot's usual error forgets.
_ERROR_RATE = 0.05
# A finer layer starts as if it had been seen to be 0 this often, and learns this much more slowly.
_LAYER_PRIOR = 3
_LAYER_SLOWING = 0.7
_NEGLIGIBLE = 1e-15
# Added to a mean at each row, or one that decays would reach numbers that processors are slow on.
# Testing for those instead would double the time, since each row waits for the one before.
_FLOOR = _NEGLIGIBLE**2
# How unlikely a run of zeros in one slot must be before it counts as a rule.
_LOG_ZERO_CHANCE = np.log(1e-3)


def ewma(series: Floats, rates: Floats) -> Floats:
    """(rates, series, rows): exponentially weighted means, which start as plain means.

    A rate of 0 gives the mean so far, and 1 the latest value. A gap leaves the mean as it was.
    """
    before = np.zeros((len(rates), len(series)))
    return ewma_after(before, np.zeros(len(series), np.int64), series, rates)


@compiled
def ewma_after(before: Floats, seen: Ints, series: Floats, rates: Floats) -> Floats:
    """`ewma`, carried on from (rates, series) of means. Each series had `seen` values by then."""
    means = np.empty((len(rates), series.shape[0], series.shape[1]), series.dtype)
    for which in range(len(rates)):
        rate = rates[which]
        for number in range(series.shape[0]):
            mean = before[which, number]
            count = seen[number]
            weight = 1.0
            for row in range(series.shape[1]):
                value = series[number, row]
                if not np.isnan(value):
                    if weight > rate:
                        count += 1
                        weight = max(rate, 1 / count)
                    mean = (1 - weight) * mean + (weight * value + _FLOOR)
                means[which, number, row] = mean if abs(mean) > _NEGLIGIBLE else 0.0
    return means


@compiled
def ewma_by_slot(values: Floats, slots: Ints, rate: float, prior: float) -> Floats:
    """The same within each slot, as if it had been 0 `prior` times. It ends with an extra 0."""
    states = np.zeros(len(values) + 1)
    means = np.zeros(slots.max() + 1)
    counts = np.zeros(slots.max() + 1)
    for row in range(len(values)):
        slot = slots[row]
        if not np.isnan(values[row]):
            counts[slot] += 1
            means[slot] += max(rate, 1 / (counts[slot] + prior)) * (values[row] - means[slot])
        states[row] = means[slot]
    return states


@dataclass(frozen=True)
class SeasonalState:
    """Where a linear Holt–Winters filter stands in each of several series, in little room.

    Attributes:
        lines: (series, 2): the level and the slope.
        seasons, counts: (series, layers, slots): each slot's part, and how often it was seen.
    """

    lines: Floats
    seasons: NDArray[np.float32]
    counts: NDArray[np.uint16]

    @classmethod
    def starting(cls, series: Floats, slots: Ints, cycle: int, rates: Floats) -> "SeasonalState":
        lines = np.array([_starting_line(values, cycle, rates[1] > 0) for values in series])
        shape = len(series), len(slots), slots.max() + 1
        return cls(lines, np.zeros(shape, np.float32), np.zeros(shape, np.uint16))


def holt_winters(
    values: Floats, slots: Ints, is_ignored: Flags, cycle: int, rates: Floats, limit: float
) -> tuple[Floats, Floats, Floats]:
    """Additive Holt–Winters, with seasons given as (layers, rows) of slots.

    `rates` are those of the level, the slope and the seasons. Errors count up to `limit` times
    their slot's usual size, and ignored rows teach nothing. With an infinite limit it is linear.

    Returns each row's seasonal part as expected beforehand, the values less that part, and
    (layers, rows + 1) of each row's slots afterwards, ending with an extra 0.
    """
    line = np.array(_starting_line(values, cycle, rates[1] > 0))
    seasons, counts = np.zeros((2, len(slots), slots.max() + 1))
    return _holt_winters(values, slots, is_ignored, rates, limit, line, seasons, counts)


def holt_winters_after(
    before: SeasonalState, series: Floats, slots: Ints, is_ignored: Flags, rates: Floats
) -> tuple[Floats, Floats, SeasonalState]:
    """The linear filter carried on: the expected parts, the values less them, and its new state."""
    lines = before.lines.copy()
    seasons = before.seasons.astype(np.float64)
    counts = before.counts.astype(np.float64)
    expected = np.empty(series.shape, np.float32)
    adjusted = np.empty(series.shape, np.float32)
    for n, values in enumerate(series):
        expected[n], adjusted[n], _ = _holt_winters(
            values, slots, is_ignored, rates, np.inf, lines[n], seasons[n], counts[n]
        )
    # A count no longer matters once it is past 1 / rate.
    capped = np.minimum(counts, np.iinfo(np.uint16).max).astype(np.uint16)
    after = SeasonalState(lines, seasons.astype(np.float32), capped)
    return cast(Floats, expected), cast(Floats, adjusted), after


@compiled
def _holt_winters(
    values: Floats,
    slots: Ints,
    is_ignored: Flags,
    rates: Floats,
    limit: float,
    line: Floats,
    seasons: Floats,
    counts: Floats,
) -> tuple[Floats, Floats, Floats]:
    """It moves `line`, `seasons` and `counts` on to the last row."""
    layers, rows = slots.shape
    expected = np.zeros(rows)
    adjusted = np.full(rows, np.nan)
    states = np.zeros((layers, rows + 1))
    usual_errors = np.zeros(seasons.shape[1])
    level, slope = line
    for row in range(rows):
        slot = slots[0, row]
        seen = counts[0, slot]
        for layer in range(layers):
            expected[row] += seasons[layer, slots[layer, row]]
        if not np.isnan(values[row]):
            level += slope
            adjusted[row] = values[row] - expected[row] if seen else level
            error = values[row] - expected[row] - level
            if seen and limit < np.inf:
                size = abs(error)
                if seen >= _SEEN_ENOUGH and usual_errors[slot] > 0:
                    error = np.sign(error) * min(size, limit * usual_errors[slot])
                usual_errors[slot] += max(_ERROR_RATE, 1 / seen) * (size - usual_errors[slot])
            if not (seen and is_ignored[row]):
                if seen:
                    level += rates[0] * error
                    slope += rates[0] * rates[1] * error
                    error *= 1 - rates[0]
                rate = rates[2]
                for layer in range(layers):
                    place = slots[layer, row]
                    counts[layer, place] += 1
                    step = error * max(rate, 1 / (counts[layer, place] + _LAYER_PRIOR * layer))
                    seasons[layer, place] += step
                    error -= step
                    rate *= _LAYER_SLOWING
        for layer in range(layers):
            states[layer, row] = seasons[layer, slots[layer, row]]
    line[0] = level
    line[1] = slope
    return expected, adjusted, states


@compiled
def _starting_line(values: Floats, cycle: int, has_slope: bool) -> tuple[float, float]:
    """The level just before the first value, and the slope, from two cycles."""
    first = 0
    while first < len(values) and np.isnan(values[first]):
        first += 1
    sums = np.zeros(2)
    counts = np.zeros(2)
    for row in range(first, min(len(values), first + 2 * cycle)):
        if not np.isnan(values[row]):
            sums[(row - first) // cycle] += values[row]
            counts[(row - first) // cycle] += 1
    level = sums[0] / max(1.0, counts[0])
    slope = (sums[1] / counts[1] - level) / cycle if has_slope and counts[1] else 0.0
    return level - slope * (cycle + 1) / 2, slope


@compiled
def always_zero(values: Floats, slots: Ints) -> Flags:
    """Whether each row's slot has been 0 for too long to be chance. It ends with an extra False.

    Chance is the share of zeros in all slots over the same time, so a dry season is no rule.
    """
    is_rule = np.zeros(len(values) + 1, np.bool_)
    runs = np.zeros(slots.max() + 1)
    zeros_before = np.zeros(slots.max() + 1)
    seen_before = np.zeros(slots.max() + 1)
    zeros = 0.0
    seen = 0.0
    for row in range(len(values)):
        slot = slots[row]
        if not np.isnan(values[row]):
            seen += 1
            if values[row] == 0:
                zeros += 1
                runs[slot] += 1
            else:
                runs[slot] = 0
                zeros_before[slot] = zeros
                seen_before[slot] = seen
        if runs[slot]:
            share = (zeros - zeros_before[slot]) / (seen - seen_before[slot])
            is_rule[row] = runs[slot] * np.log(share) < _LOG_ZERO_CHANCE
    return is_rule


class SlotIndex:
    """Finds the latest row in the same slot as another, such as the same hour of an earlier day."""

    def __init__(self, slots: Ints) -> None:
        self.slots = slots
        self._by_slot = np.argsort(slots.astype(np.min_scalar_type(slots.max())), kind="stable")
        self._places = np.empty_like(self._by_slot)
        self._places[self._by_slot] = np.arange(len(slots))

    def latest(self, rows: Ints, cutoffs: Ints) -> Ints:
        """For each row, the last one in its slot at or before its cutoff, or −1."""
        return _latest(self.slots, self._by_slot, self._places, rows, cutoffs)

    def last_rows(self) -> Ints:
        """For each slot, its last row, or −1."""
        counts = np.bincount(self.slots)
        return np.where(counts > 0, self._by_slot[counts.cumsum() - 1], -1)


@compiled
def _latest(slots: Ints, by_slot: Ints, places: Ints, rows: Ints, cutoffs: Ints) -> Ints:
    found = np.empty(len(rows), np.int64)
    for number in range(len(rows)):
        slot = slots[rows[number]]
        # Every place from `late` up to the row's own is past the cutoff. Strides double on success.
        late = places[rows[number]] + 1
        stride = 1
        while stride:
            place = late - stride
            if place >= 0 and slots[by_slot[place]] == slot and by_slot[place] > cutoffs[number]:
                late = place
                stride *= 2
            else:
                stride //= 2
        is_found = late > 0 and slots[by_slot[late - 1]] == slot
        found[number] = by_slot[late - 1] if is_found else -1
    return found


def smoothed(values: Floats, *rates: float) -> Floats:
    """(rates, rows): `ewma` of one series."""
    return ewma(values[None], np.array(rates, np.float64))[:, 0]
