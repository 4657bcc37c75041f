"""Which streams enter a fit, and in how much detail. It reads the training rows only."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import stdtr

from ..arrays import Flags, Floats, Ints, less_fit, solve, span_sums
from ..blocks import Block
from ..screening import screen
from .seasons import evenly
from .steps import StepGroup
from .stream_features import KNOTS, Detail
from .stream_filters import Filters
from .stream_set import StreamSet, series_of

# Up to so many streams all enter the fit, whose penalties deal with useless ones. A screen would
# lose those that help only together. Beyond it, a fit has time for the main columns of each alone.
_MOST_IN_DETAIL = 64
# The screen counts evidence in runs of rows. With fewer rows than this, it misses even a stream
# that explains nearly all, so a plain test admits a few more, and so many useless ones on average.
_SHORT = 200
_MOST_PLAINLY_RELATED = 8
_FALSE_ADMISSIONS = 0.5
# Each curve adds six columns or more, and a curve for each hour about forty.
_MOST_CURVED = 8
_MOST_FINELY_CURVED = 2
_ROWS_FOR_CURVES = 300
_ROWS_BY_HOUR = 2000
# A stream with fewer distinct values has no curve worth fitting.
_FEWEST_VALUES = 4
# Where a curve must prove itself, it must explain this part of the error, and this many rows' worth
# of it, which chance does once in tens of thousands of tries.
_CURVE_SHARE = 0.03
_CURVE_EVIDENCE = 25
_TRIAL_ROWS = 2000
# In standard errors between runs of rows. Every stream on sale gets a try.
_SURE = 5
_RUNS = 16
# Movement slower than one part in so many of the rows is drift, as it is to the screen. In a
# short history that would be nearly all movement, so drift also takes at least so many rows.
_DRIFT_SPANS = 32
_SHORTEST_DRIFT = 100
# Only enough to keep a fit of a stream's curve solvable.
_RIDGE = 1e-6


@dataclass(frozen=True)
class Trial:
    """The training rows of a step group, with what the buyer has alone.

    Attributes:
        known: (columns, rows) of the buyer's features, in units of their own size.
        targets: (targets, rows) that the reference leaves unexplained.
        seasonless: (rows,) of the labels less their seasonal part.
        slope, level_rate: The reference's.
    """

    group: StepGroup
    known: Floats
    targets: Floats
    seasonless: Floats
    slope: Floats
    level_rate: float

    @cached_property
    def residuals(self) -> Floats:
        return less_fit(self.targets, self.known)


def screen_streams(blocks: Sequence[Block], trial: Trial, filters: Filters) -> list[int]:
    """The positions of the blocks that tell something about the trial's labels."""
    group = trial.group
    rivals = np.array([series_of(block).rivals for block in blocks], np.int64)
    granted = np.flatnonzero(rivals == 0).tolist()
    if len(granted) > _MOST_IN_DETAIL:
        granted = []
    if len(granted) == len(blocks):
        return list(granted)
    # The filters need not run past the training rows.
    early = [block.rows(slice(group.rows[-1] + 1)) for block in blocks]
    lean = StreamSet(early, [Detail.LEAN] * len(blocks), filters, group.labelled)
    columns = lean.columns(group, trial.level_rate)
    values: Any = _read(blocks, group).astype(np.float32)
    # The size of a value shows a U-shaped effect to a linear screen.
    sizes = _without_drift(np.abs(values))
    slope = trial.slope.astype(np.float32)
    candidates = [
        _unit(np.vstack([columns.values[places], its_sizes]) * slope)
        for places, its_sizes in zip(columns.blocks, sizes, strict=True)
    ]
    # The columns are changes, which hide that a stream drifts.
    targets = _unit(trial.targets)
    admitted = screen(trial.known, candidates, targets, values, granted=granted, rivals=rivals)
    if group.labelled < _SHORT:
        admitted = sorted({*admitted, *_plainly_related(candidates, targets, rivals)})
    return admitted


def _plainly_related(candidates: Sequence[Floats], targets: Floats, rivals: Ints) -> list[int]:
    """The best few by a correlation test, with rows counted as Bartlett's formula has it."""
    columns = np.vstack(candidates, dtype=np.float64)
    rows = columns.shape[1]
    of_columns, of_targets = (np.mean(x[:, 1:] * x[:, :-1], axis=1) for x in (columns, targets))
    shared_memory = np.maximum(np.outer(of_columns, of_targets), 0)
    freedom = np.maximum(rows * (1 - shared_memory) / (1 + shared_memory) - 2, 1)
    explained = np.minimum((columns @ targets.T / rows) ** 2, 1 - 1e-12)
    chances = 2 * stdtr(freedom, -np.sqrt(freedom * explained / (1 - explained)))
    starts = np.cumsum([0, *map(len, candidates)])[:-1]
    best = np.minimum.reduceat(chances.min(axis=1), starts) * chances.size
    best *= np.maximum(rivals / len(candidates), 1)
    return [int(n) for n in np.argsort(best)[:_MOST_PLAINLY_RELATED] if best[n] < _FALSE_ADMISSIONS]


def choose_details(blocks: Sequence[Block], trial: Trial, filters: Filters) -> list[Detail]:
    """Streams known ahead get curves, since they stand for causes. Others must show the need."""
    details = [Detail.LINEAR if len(blocks) <= _MOST_IN_DETAIL else Detail.LEAN] * len(blocks)
    if not blocks:
        return details
    rows = trial.group.labelled
    places = evenly(np.arange(rows), _TRIAL_ROWS)
    sample = trial.group.only(places)
    values = _read(blocks, sample)
    ordered = np.sort(values, axis=1)
    knots = ordered[:, (np.array(KNOTS[Detail.CURVED]) * len(places)).astype(int)]
    curves = np.maximum(values[:, None] - np.column_stack([ordered[:, 0], knots])[..., None], 0)
    straight, curved = _explained(curves, trial.targets[:, places], trial.known[:, places])
    needed = max(_CURVE_SHARE, _CURVE_EVIDENCE * len(trial.targets) / len(places))
    is_proven = curved - straight > needed
    is_ahead = np.array([not series_of(block).staleness[0] for block in blocks])
    is_varied = np.count_nonzero(np.diff(ordered), axis=1) + 1 >= _FEWEST_VALUES
    eligible = np.flatnonzero(is_varied & (is_proven | is_ahead & (rows >= _ROWS_FOR_CURVES)))
    _, relevance = _explained(
        curves[eligible], trial.seasonless[None, places], np.ones((1, len(places)))
    )
    ranked = eligible[np.argsort(-relevance - is_proven[eligible], kind="stable")]
    for rank, position in enumerate(ranked[:_MOST_CURVED]):
        details[position] = Detail.CURVED
        # Among very many streams known ahead, none stands out enough to be worth more.
        if rank < _MOST_FINELY_CURVED and len(ranked) <= _MOST_CURVED:
            if is_proven[position] and rows >= _ROWS_FOR_CURVES:
                details[position] = Detail.FINELY_CURVED
            if filters.calendar.is_intraday and is_ahead[position] and rows >= _ROWS_BY_HOUR:
                details[position] = Detail.CURVED_BY_HOUR
    for position in ranked[_MOST_CURVED:]:
        details[position] = Detail.LEAN
    return details


def would_help_if_fresher(blocks: Sequence[Block], trial: Trial, filters: Filters) -> bool:
    """Whether some stream explains the labels by values that come too late for some step."""
    late = [b for b in blocks if series_of(b).staleness.max() > series_of(b).lead]
    if not late:
        return False
    rows = trial.group.rows
    lean = StreamSet(late, [Detail.LEAN] * len(late), filters, len(rows))
    departures = less_fit(lean.departures_at_lead(rows), trial.known)
    sums = span_sums(departures[:, None] * trial.residuals, _RUNS)
    errors = sums.std(axis=-1, ddof=1) / np.sqrt(sums.shape[-1])
    is_sure: Flags = np.abs(sums.mean(axis=-1)) > _SURE * errors
    return bool(is_sure.any())


def in_own_units(columns: Floats) -> Floats:
    """Each column divided by its root mean square."""
    sizes = np.sqrt(np.einsum("ij,ij->i", columns, columns) / columns.shape[1])
    scaled: Floats = columns / np.maximum(sizes, 1e-9)[:, None]
    return scaled


def _unit(columns: Floats) -> Floats:
    return in_own_units(columns - columns.mean(axis=1, keepdims=True))


def _without_drift(values: Floats) -> Floats:
    """Any drift, times the reference's slope, would pass for a change in the seasons' size."""
    usual: Floats = uniform_filter1d(values, max(_SHORTEST_DRIFT, values.shape[1] // _DRIFT_SPANS))
    return values - usual


def _read(blocks: Sequence[Block], group: StepGroup) -> Floats:
    """Each stream's standardised values at its lead, or the freshest if those come too late."""
    values = np.empty((len(blocks), len(group.rows)))
    rows_by_timing: dict[tuple[int, int], Ints] = {}
    for block, read in zip(blocks, values, strict=True):
        stream = series_of(block)
        timing = id(stream.staleness), stream.lead
        if timing not in rows_by_timing:
            lags = np.maximum(stream.staleness[group.imitated], stream.lead)
            rows_by_timing[timing] = np.maximum(group.rows - lags, 0)
        read[:] = block.values[0].take(rows_by_timing[timing])
    values[np.isnan(values)] = 0
    return values


def _explained(curves: Floats, targets: Floats, known: Floats) -> tuple[Floats, Floats]:
    """The part of what `known` leaves that each stream explains: by a line, and by a curve.

    `curves` is (streams, columns, rows), with the straight line first.
    """
    rows = curves.shape[2]
    left = less_fit(curves.reshape(-1, rows), known).reshape(curves.shape)
    residuals = less_fit(targets, known)
    grams = left @ left.swapaxes(1, 2) + _RIDGE * rows * np.eye(curves.shape[1])
    cross = left @ residuals.T
    total = max(float(np.sum(residuals**2)), np.finfo(float).tiny)
    straight = np.sum(cross[:, 0] ** 2, axis=1) / grams[:, 0, 0]
    return straight / total, np.sum(cross * solve(grams, cross), axis=(1, 2)) / total
