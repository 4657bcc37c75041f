"""One stream as a filter and curve of others, and what is known of the remainder.

    stream[t] = Σ weight[k] · source[t − k] + curve(source[t]) + remainder[t]

The stream's own past is in the fit too, so the remainder is white whatever noise was added.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.special import chdtri

from ...forecasting.arrays import Floats, Ints, consecutive, solve, solve_ridge
from ...forecasting.compiled import compiled
from ...forecasting.phase_transform import Phases, phases_of

# Filters are means over spans of lags, given by their edges.
_SOURCE_LAGS = (*range(27), 33, 48, 72, 120, 168, 169, 170)
_OWN_LAGS = (1, 2, 3, 4, 8, 24)
_CURVE_LAGS = (1, 2, 4, 8, 14, 24)
# A filter reaches back by at most one in so many of the values, or it would fit anything.
_VALUES_A_LAG = 12
# Where a curve may bend, as quantiles, and those of its bends that are filtered too.
_KNOTS = np.array([0.005, 0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 0.95, 0.99])
_FILTERED_KNOTS = (3, 7)
# A stream of more distinct values is rounded too finely for that to be more than slight noise.
_MOST_STEPS = 32
# Filters wrap round, so those that look ahead spoil the last rows.
_LAST_ROWS = 8
# A fit with fewer rows to spare explains nothing.
_LEAST_FREEDOM = 12
# Only enough to keep a fit with an unused knot solvable.
_RIDGE = 1e-9


class History:
    """One stream's values, with each gap bridged by the value before it.

    Attributes:
        reach: The longest lag that its values are enough to fit.
    """

    def __init__(self, values: Floats) -> None:
        self.is_new = ~np.isnan(values)
        latest = np.maximum.accumulate(np.where(self.is_new, np.arange(len(values)), 0))
        self.values = np.where(self.is_new[latest], values[latest], 0)
        affordable = int(self.is_new.sum()) // _VALUES_A_LAG
        self.reach = min(max(affordable, _OWN_LAGS[2]), _SOURCE_LAGS[-1])

    def filtered(self, lags: Sequence[int], delay: int = 0) -> Floats:
        """Negative lags are later values."""
        return _span_means(self.values, np.add(lags, delay))

    @cached_property
    def has_steps(self) -> bool:
        return bool(np.count_nonzero(np.diff(np.sort(self.values))) < _MOST_STEPS)

    @cached_property
    def own_past(self) -> Floats:
        lags = [lag for lag in _OWN_LAGS if lag <= self.reach]
        return np.vstack([np.ones(len(self.values)), self.filtered(lags)])

    def as_source(self, reach: int, delay: int) -> Floats:
        """The columns of a filter, of a curve, and roughly of a filter of a curve."""
        values = np.roll(self.values, delay)
        knots = np.sort(values)[(_KNOTS * len(values)).astype(int)]
        bends = np.maximum(values - knots[:, None], 0)
        lags = np.array([lag for lag in _CURVE_LAGS if lag <= reach])
        filtered = (_span_means(bends[knot], lags) for knot in _FILTERED_KNOTS)
        straight = _span_means(values, np.array([lag for lag in _SOURCE_LAGS if lag <= reach]))
        return np.vstack([straight, bends, *filtered])

    def phases(self) -> Phases:
        """Of its innovations."""
        past = self.own_past * self.is_new
        weights = solve_ridge(past @ past.T, past @ self.values, _RIDGE * len(self.values))
        return _phases(self.values * self.is_new - weights @ past)

    def scatter_around(self, source: "History") -> float:
        """Its variance around any function of the source at all, such as a flight of steps."""
        rows = np.flatnonzero(self.is_new & source.is_new)
        in_order = self.values[rows[np.argsort(source.values[rows])]]
        return float(np.mean(np.diff(in_order) ** 2)) / 2 if len(rows) > 1 else np.inf


@dataclass(frozen=True)
class Testimony:
    """Witnesses' products with one another and with a remainder, the fit's columns taken out."""

    products: Floats
    cross: Floats
    blocks: Sequence[Ints]
    freedom: int

    def known(self, chance: float, witness: int | None = None, unheard: int = 0) -> float:
        """The part of the remainder that all explain, or one, less what luck does so often.

        With `unheard`, it is the least that this could be after so many more columns.
        """
        block = None if witness is None else self.blocks[witness]
        used = slice(None) if block is None else slice(block[0], block[-1] + 1)
        cross = self.cross[used]
        statistic = float(cross @ solve(self.products[used, used], cross))
        return (statistic - float(chdtri(len(cross) + unheard, chance))) / self.freedom


class FilterFit:
    """A stream's regression on its own past and its sources' columns, from row `first` on.

    Args:
        season: Each row of a season this long gets a mean of its own.

    Attributes:
        variance: The remainder's.
        unexplained: That, as a part of what the stream's own past leaves.
        evidence: For the sources, in standard errors.
    """

    def __init__(
        self, stream: History, sources: Sequence[Floats], first: int, season: int = 1
    ) -> None:
        self._length = len(stream.values)
        rows = np.flatnonzero(stream.is_new[first:-_LAST_ROWS]) + first
        self._rows = rows[np.argsort(rows % season, kind="stable")]
        self._slot_starts = np.flatnonzero(np.diff(self._rows % season, prepend=-1))
        # A slice is copied several times as fast as scattered rows are.
        is_unbroken = len(rows) and season == 1 and rows[-1] - rows[0] < len(rows)
        self._run = slice(rows[0], rows[-1] + 1) if is_unbroken else None
        self._columns = self._read([stream.own_past, *sources])
        self._gram = self._columns @ self._columns.T
        (target,) = self._read([stream.values[None]])
        added = sum(map(len, sources))
        self._remainder = self._less_fit(target, len(self._columns))
        innovations = self._less_fit(target, len(stream.own_past))
        self._freedom = max(1, len(rows) - len(self._columns) - len(self._slot_starts) + 1)
        self.variance = float(self._remainder @ self._remainder) / self._freedom
        before = float(innovations @ innovations) / (self._freedom + added)
        is_possible = before > _RIDGE**2 and self._freedom >= _LEAST_FREEDOM
        self.unexplained = self.variance / before if is_possible else 1.0
        chance = np.sqrt(2 * added) / self._freedom * max(self.unexplained, _RIDGE)
        self.evidence = float((1 - self.unexplained) / chance)

    def __len__(self) -> int:
        return len(self._rows)

    def phases(self) -> Phases:
        """The remainder's."""
        remainder = np.zeros(self._length)
        remainder[self._rows] = self._remainder
        return _phases(remainder)

    def hear(self, witnesses: Sequence[Floats]) -> Testimony:
        """Each witness is (columns, rows)."""
        columns = self._read(witnesses)
        shared = self._columns @ columns.T
        products = columns @ columns.T - shared.T @ self._solve(shared)
        products.flat[:: len(products) + 1] += _RIDGE * len(self)
        cross = columns @ self._remainder / np.sqrt(self.variance + _RIDGE)
        return Testimony(products, cross, consecutive(map(len, witnesses)), self._freedom)

    def _read(self, blocks: Sequence[Floats]) -> Floats:
        """The fit's rows of blocks of columns, as one array."""
        read = np.concatenate(
            [
                block[:, self._run] if self._run else block.take(self._rows, axis=1)
                for block in blocks
            ]
        )
        if len(self._slot_starts) > 1:
            counts = np.diff(self._slot_starts, append=len(self))
            means = np.add.reduceat(read, self._slot_starts, axis=-1) / counts
            read -= means.repeat(counts, axis=-1)
        return read

    def _less_fit(self, target: Floats, columns: int) -> Floats:
        used = self._columns[:columns]
        return target - self._solve(used @ target) @ used

    def _solve(self, cross: Floats) -> Floats:
        gram = self._gram[: len(cross), : len(cross)]
        return solve_ridge(gram, cross, _RIDGE * (np.diag(gram) + 1))


def padded(rows: int) -> int:
    """The size of the transform behind the phases of so many rows."""
    return int(fft.next_fast_len(rows, real=True))


def _phases(innovations: Floats) -> Phases:
    # A few spikes would otherwise set every phase.
    size = 2 * np.abs(innovations).sum() / max(1, np.count_nonzero(innovations))
    return phases_of(np.tanh(innovations / (size or 1)), padded(len(innovations)))


@compiled
def _span_means(values: Floats, edges: Ints) -> Floats:
    """(spans, rows): the mean from each edge's lag up to the next edge's, wrapping round."""
    rows = len(values)
    margin = max(abs(edges[0]), abs(edges[-1]))
    totals = np.empty(rows + 2 * margin)
    total = 0.0
    place = -margin % rows
    for row in range(len(totals)):
        total += values[place]
        totals[row] = total
        place = place + 1 if place + 1 < rows else 0
    means = np.empty((len(edges) - 1, rows))
    for span in range(len(means)):
        near = totals[margin - edges[span] :]
        far = totals[margin - edges[span + 1] :]
        weight = 1 / (edges[span + 1] - edges[span])
        for row in range(rows):
            means[span, row] = (near[row] - far[row]) * weight
    return means
