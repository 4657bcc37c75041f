"""Regression trees grown on histograms of binned columns, in compiled loops.

A row's target and a count of 1 share one 64-bit integer, so a histogram takes one addition for each
cell. Such sums are exact: a node's histogram less one child's is the other child's.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Ints
from .compiled import compiled

Bins = NDArray[np.uint8]
Features = NDArray[Any]
"""Either `Floats` or their `Bins`."""

# More bins would place splits more finely, but fit more noise and spill out of the cache.
_BIN_BITS = 6
_BINS = 2**_BIN_BITS - 1
# More leaves would let a deep tree overfit, and each costs a histogram.
_MOST_LEAVES = 31
_COUNT_BITS = 32
_COUNT_MASK = 2**_COUNT_BITS - 1
# Targets are rounded to whole numbers whose sizes add up to this, so that no sum overflows.
_TARGET_TOTAL = 2.0**30


def is_binned(features: Features) -> bool:
    return features.dtype == np.uint8 and features.max() < _BINS


def bin_edges(columns: Floats) -> Floats:
    """(columns, edges): between all the values of a column that has few, or else at quantiles."""
    # Padded with infinity, so that a search always takes the same steps.
    edges = np.full((len(columns), _BINS), np.inf)
    rows = columns.shape[1]
    quantiles = np.arange(1, _BINS) * rows // _BINS
    for found, ordered in zip(edges, np.sort(np.asarray(columns, np.float64)), strict=True):
        steps = np.flatnonzero(ordered[1:] > ordered[:-1])
        if len(steps) >= _BINS:
            steps = steps[np.minimum(steps.searchsorted(quantiles - 1), len(steps) - 1)]
        found[: len(steps)] = (ordered[steps] + ordered[steps + 1]) / 2
    return edges


def to_bins(columns: Floats, edges: Floats) -> Bins:
    """(columns, rows): how many edges each value lies above. A gap counts as the lowest value."""
    bins = np.empty(columns.shape, np.uint8)
    _count_edges_below(np.ascontiguousarray(columns, np.float64), edges, bins)
    return bins


@dataclass(frozen=True)
class Tree:
    """Each row of `splits` is a leaf, a column and a bin. Rows above that bin form a new leaf."""

    splits: Ints

    def leaves(self, bins: Bins) -> Bins:
        """The leaf of each row of (columns, rows)."""
        leaves = np.zeros(bins.shape[1], np.uint8)
        _follow(self.splits, bins, leaves)
        return leaves


class Grower:
    """Grows trees on one set of (columns, rows), always splitting the leaf that gains the most."""

    def __init__(self, bins: Bins, max_depth: int, min_samples_leaf: int) -> None:
        # The compiled loops check no index.
        assert is_binned(bins)
        self._by_row = np.ascontiguousarray(bins.T)
        self._limits = max_depth, min_samples_leaf
        self._histograms = np.empty((min(2**max_depth, _MOST_LEAVES), _BINS, len(bins)), np.int64)

    def grow(self, targets: Floats) -> Tree:
        """The tree whose leaves' means fit `targets` with the least squared error."""
        scale = _TARGET_TOTAL / max(float(np.abs(targets).sum()), 1e-100)
        packed = ((targets * scale).astype(np.int64) << _COUNT_BITS) + 1
        splits = np.empty((len(self._histograms) - 1, 3), np.int64)
        return Tree(splits[: _grow(self._by_row, packed, *self._limits, self._histograms, splits)])


@compiled
def _count_edges_below(columns: Floats, edges: Floats, bins: Bins) -> None:
    """A binary search without branches, which is ten times as fast as `np.searchsorted`."""
    for column in range(len(columns)):
        its_edges = edges[column]
        for row in range(columns.shape[1]):
            below = 0
            for power in range(_BIN_BITS - 1, -1, -1):
                is_above = columns[column, row] > its_edges[np.uint64(below + (1 << power) - 1)]
                below += is_above << power
            bins[column, row] = below


@compiled
def _follow(splits: Ints, bins: Bins, leaves: Bins) -> None:
    for number in range(len(splits)):
        leaf = np.uint8(splits[number, 0])
        values = bins[splits[number, 1]]
        last = np.uint8(splits[number, 2])
        new = np.uint8(number + 1)
        for row in range(len(leaves)):
            leaves[row] = new if (leaves[row] == leaf) & (values[row] > last) else leaves[row]


@compiled
def _grow(
    bins: Bins, packed: Ints, max_depth: int, least: int, histograms: Ints, splits: Ints
) -> int:
    """Fill `splits` for (rows, columns) `bins`, with `least` rows a leaf. Returns how many."""
    most = len(histograms)
    # Each leaf's rows are one run of `rows`.
    rows = np.arange(len(bins))
    starts = np.zeros(most, np.int64)
    stops = np.zeros(most, np.int64)
    depths = np.zeros(most, np.int64)
    # Each leaf's best split: what it would gain, and its column and bin.
    gains = np.zeros(most)
    best = np.zeros((most, 2), np.int64)
    stops[0] = len(bins)
    _fill(histograms[0], bins, packed, rows)
    gains[0] = _best_split(histograms[0], least, best[0])
    for new in range(1, most):
        leaf = gains.argmax()
        if gains[leaf] <= 0:
            return new - 1
        splits[new - 1, 0] = leaf
        splits[new - 1, 1] = column = best[leaf, 0]
        splits[new - 1, 2] = last = best[leaf, 1]
        gains[leaf] = 0
        depths[new] = depths[leaf] = depths[leaf] + 1
        if depths[leaf] == max_depth:
            continue
        middle = starts[leaf] + _partition(rows[starts[leaf] : stops[leaf]], bins, column, last)
        stops[new] = stops[leaf]
        starts[new] = stops[leaf] = middle
        is_new_smaller = stops[new] - middle < middle - starts[leaf]
        smaller = new if is_new_smaller else leaf
        _fill(histograms[new], bins, packed, rows[starts[smaller] : stops[smaller]])
        _subtract(histograms[leaf], histograms[new], not is_new_smaller)
        gains[leaf] = _best_split(histograms[leaf], least, best[leaf])
        gains[new] = _best_split(histograms[new], least, best[new])
    return most - 1


@compiled
def _fill(histogram: Ints, bins: Bins, packed: Ints, rows: Ints) -> None:
    """`histogram` is (bins, columns), so that the search for a split runs along vectors."""
    histogram.fill(0)
    for row in rows:
        value = packed[row]
        its_bins = bins[row]
        for column in range(len(its_bins)):
            histogram[its_bins[column], column] += value


@compiled
def _subtract(whole: Ints, part: Ints, should_swap: bool) -> None:
    """Leave the rest in `whole`, or with `should_swap` the rest in `part` and that in `whole`."""
    for number in range(_BINS):
        for column in range(whole.shape[1]):
            taken = part[number, column]
            rest = whole[number, column] - taken
            whole[number, column] = taken if should_swap else rest
            part[number, column] = rest if should_swap else taken


@compiled
def _partition(rows: Ints, bins: Bins, column: int, last: int) -> int:
    """Move the rows in bins up to `last` to the front, and count them. It has no branch to miss."""
    below = 0
    for place in range(len(rows)):
        row = rows[place]
        rows[place] = rows[below]
        rows[below] = row
        below += bins[row, column] <= last
    return below


@compiled
def _best_split(histogram: Ints, least: int, best: Ints) -> float:
    """The greatest fall in squared error, whose column and last bin on the left go in `best`."""
    width = histogram.shape[1]
    whole = 0
    for last in range(_BINS):
        whole += histogram[last, 0]
    count = float(whole & _COUNT_MASK)
    mean = (whole >> _COUNT_BITS) / count
    running = np.zeros(width, np.int64)
    gains = np.zeros(width)
    lasts = np.zeros(width, np.int64)
    for last in range(_BINS - 1):
        for column in range(width):
            sums = running[column] + histogram[last, column]
            running[column] = sums
            left = np.float64(np.int32(sums & _COUNT_MASK))
            right = count - left
            excess = np.int32(sums >> _COUNT_BITS) - left * mean
            gain = excess * excess * count / max(left * right, 1.0)
            is_better = (gain > gains[column]) & (left >= least) & (right >= least)
            gains[column] = gain if is_better else gains[column]
            lasts[column] = last if is_better else lasts[column]
    best[0] = gains.argmax()
    best[1] = lasts[best[0]]
    return float(gains[best[0]])
