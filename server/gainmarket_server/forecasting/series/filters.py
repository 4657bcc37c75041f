"""Running averages of series with gaps. Each output at a row reads no later row."""

import numpy as np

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
# How unlikely a run of zeros in one slot must be before it counts as a rule.
_LOG_ZERO_CHANCE = np.log(1e-3)


@compiled
def ewma(series: Floats, rates: Floats) -> Floats:
    """(rates, series, rows): exponentially weighted means, which start as plain means.

    A rate of 0 gives the mean so far, and 1 the latest value. A gap leaves the mean as it was.
    """
    means = np.empty((len(rates), series.shape[0], series.shape[1]), series.dtype)
    for which in range(len(rates)):
        rate = rates[which]
        for number in range(series.shape[0]):
            mean = 0.0
            count = 0
            weight = 1.0
            for row in range(series.shape[1]):
                value = series[number, row]
                if not np.isnan(value):
                    if weight > rate:
                        count += 1
                        weight = max(rate, 1 / count)
                    mean = (1 - weight) * mean + weight * value
                    # A mean that decays toward 0 would reach numbers that processors are slow on.
                    mean = mean if abs(mean) > _NEGLIGIBLE else 0.0
                means[which, number, row] = mean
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


@compiled
def holt_winters(
    values: Floats, slots: Ints, is_ignored: Flags, cycle: int, rates: Floats, limit: float
) -> tuple[Floats, Floats, Floats]:
    """Additive Holt–Winters, with seasons given as (layers, rows) of slots.

    `rates` are those of the level, the slope and the seasons. Errors count up to `limit` times
    their slot's usual size, and ignored rows teach nothing. With an infinite limit it is linear.

    Returns each row's seasonal part as expected beforehand, the values less that part, and
    (layers, rows + 1) of each row's slots afterwards, ending with an extra 0.
    """
    layers, rows = slots.shape
    expected = np.zeros(rows)
    adjusted = np.full(rows, np.nan)
    states = np.zeros((layers, rows + 1))
    seasons = np.zeros((layers, slots.max() + 1))
    counts = np.zeros((layers, slots.max() + 1))
    usual_errors = np.zeros(slots.max() + 1)
    first, level, slope = _starting_line(values, cycle, rates[1] > 0)
    for row in range(first, rows):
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
    return expected, adjusted, states


@compiled
def _starting_line(values: Floats, cycle: int, has_slope: bool) -> tuple[int, float, float]:
    """The first row with a value, and the level just before it and slope, from two cycles."""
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
    return first, level - slope * (cycle + 1) / 2, slope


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
