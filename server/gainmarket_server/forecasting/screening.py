"""Screening: which streams enter the fit. It reads the training rows only, and never the bid.

A stream is admitted if one of its columns correlates with what is still unexplained by more than
chance allows among so many candidates. Admission goes in rounds, each against the residual of
the last, so that a crowd of look-alikes cannot take the place of a stream with news of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import stdtr

from .arrays import Flags, Floats, Ints, solve_ridge, span_sums, spans

# Evidence is counted in runs of rows. More runs give more, but short ones are not independent.
_MOST_RUNS = 32
_FEWEST_RUNS = 8
_RUN_ROWS = 12
# So few streams do less harm in the fit than a screen would do by its mistakes.
_UNSCREENED = 3
# With this many rows for each column, useless columns add about 2% to the error.
_AMPLE_ROWS_PER_COLUMN = 25
# A stream with this much of its variance between runs does far more harm if admitted by chance.
_DRIFTING = 0.5
_DRIFT_HANDICAP = 200
# Each round costs a pass over all the streams.
_ROUNDS = 4
_PER_ROUND = 64
# A fit's time grows with the square of the streams admitted, and a division's with the cube.
_MOST_STREAMS = 200
_ALWAYS_ROOM_FOR = 8
# Forward selection holds a Gram matrix of this many columns.
_MOST_COMPARED = 2000
# It stops at a stream whose F statistic is below this, about one chance in seventy.
_LEAST_F = 6
# Only enough to keep a fit on near copies solvable.
_RIDGE = 1e-4


def screen(
    baseline: Floats,
    blocks: Sequence[Floats],
    targets: Floats,
    values: Floats | None = None,
    *,
    granted: Sequence[int] = (),
    rivals: Ints | int = 0,
) -> list[int]:
    """The indices of the blocks to admit, in order. Every array is (columns, training rows).

    `values` has each stream's own values, by which drift is judged. By default, its first column.
    The `granted` blocks are admitted untested. One that an earlier search picked from more streams
    than are here has their number in `rivals`, and must stand out among so many.
    """
    is_picked = bool(np.any(rivals))
    if len(blocks) <= _UNSCREENED and not is_picked:
        return list(range(len(blocks)))
    rows = baseline.shape[1]
    # With rows to spare a useless stream costs little, unless it drifts.
    drifts = _drifting(np.array([block[0] for block in blocks]) if values is None else values)
    is_ample = sum(map(len, blocks)) * _AMPLE_ROWS_PER_COLUMN <= rows
    if is_ample and not drifts.any() and not is_picked:
        return list(range(len(blocks)))
    room = min(_MOST_STREAMS, max(_ALWAYS_ROOM_FOR, rows // (2 * max(map(len, blocks)))))
    evidence = _Evidence(baseline, blocks, targets)
    # Falls faster than 1/M, so that a larger market admits fewer streams by chance, not as many.
    bars = (_UNSCREENED / np.maximum(len(blocks), rivals)) ** 1.5
    admitted = list(granted)
    for _ in range(_ROUNDS):
        waiting = sorted(set(range(len(blocks))) - set(admitted))
        if not waiting or len(admitted) >= room:
            break
        trial = evidence.trial(admitted)
        odds = (trial.chances * np.where(drifts, _DRIFT_HANDICAP, 1) / bars)[waiting]
        passing = [waiting[n] for n in np.argsort(odds, kind="stable") if odds[n] < 1]
        if not passing:
            break
        places = min(_PER_ROUND, room // 2, room - len(admitted))
        admitted += passing if len(passing) <= places else evidence.pick(trial, passing, places)
    return sorted(admitted)


def _runs(rows: int) -> list[slice]:
    return spans(rows, min(_MOST_RUNS, max(_FEWEST_RUNS, rows // _RUN_ROWS)))


def _drifting(values: Floats) -> Flags:
    rows = values.shape[1]
    runs = len(_runs(rows))
    between = (span_sums(values, runs) * runs / rows).var(axis=1)
    drifts: Flags = between > _DRIFTING * values.var(axis=1)
    return drifts


@dataclass(frozen=True)
class _Trial:
    """Each block's p-value, allowing for its number of columns, and its most telling column."""

    chances: Floats
    best_columns: Ints
    known: Floats
    residuals: Floats


class _Evidence:
    """Tests each block, less what the baseline explains of it, against a residual."""

    def __init__(self, baseline: Floats, blocks: Sequence[Floats], targets: Floats) -> None:
        rows = baseline.shape[1]
        self._blocks = blocks
        self._targets = targets
        self._runs = _runs(rows)
        self._lengths = np.array([run.stop - run.start for run in self._runs])
        self._starts = np.cumsum([0, *map(len, blocks)])
        # Any two series that drift seem related, so only movement within a run is evidence.
        self._baseline = self._within_runs(baseline)
        self._columns = np.vstack(blocks)
        squares = np.einsum("ij,ij->i", self._columns, self._columns)
        totals = span_sums(self._columns, len(self._runs))
        between = np.sum(totals**2 / self._lengths, axis=1)
        cross = self._baseline.astype(self._columns.dtype) @ self._columns.T
        self._loadings = solve_ridge(self._baseline @ self._baseline.T, cross, _RIDGE * rows)
        explained = between + np.sum(cross * self._loadings, axis=0)
        self._energy = np.maximum(squares - explained, _RIDGE * rows)

    def trial(self, admitted: Sequence[int]) -> _Trial:
        rows = self._baseline.shape[1]
        known = np.vstack([self._baseline, *(self._within_runs(self._blocks[i]) for i in admitted)])
        targets = self._within_runs(self._targets)
        residuals = (
            targets - solve_ridge(known @ known.T, known @ targets.T, _RIDGE * rows).T @ known
        )
        # In the columns' own precision, or NumPy would copy them all.
        rounded = residuals.astype(self._columns.dtype)
        scores = np.array(
            [
                self._columns[:, run] @ rounded[:, run].T
                - self._loadings.T @ (self._baseline[:, run] @ residuals[:, run].T)
                for run in self._runs
            ]
        )
        # Neighbouring rows are alike, so variance is measured between runs of rows. That
        # overstates it for a stream that matters rarely; the residual's own long-run variance
        # overstates it for one that moves fast. The smaller of the two serves both.
        between_runs = len(scores) * scores.var(axis=0, ddof=1)
        quarters = span_sums(residuals, 4 * len(scores))
        long_run = 2 * np.maximum(np.sum(quarters**2, axis=1), np.sum(residuals**2, axis=1))
        variance = np.minimum(between_runs, np.outer(self._energy, long_run / rows))
        ratios = np.abs(scores.sum(axis=0)) / np.sqrt(np.maximum(variance, np.finfo(float).tiny))
        strengths = ratios.max(axis=1)
        best = np.array([a + strengths[a:b].argmax() for a, b in pairwise(self._starts)])
        tests = np.diff(self._starts) * len(residuals)
        return _Trial(2 * tests * stdtr(len(scores) - 1, -strengths[best]), best, known, residuals)

    def pick(self, trial: _Trial, passing: Sequence[int], places: int) -> list[int]:
        """Forward selection on each block's best column, when more pass than there is room for."""
        passing = passing[:_MOST_COMPARED]
        known = trial.known
        rows = known.shape[1]
        columns = self._within_runs(self._columns[trial.best_columns[list(passing)]])
        overlap = known @ columns.T
        gram = columns @ columns.T - overlap.T @ solve_ridge(
            known @ known.T, overlap, _RIDGE * rows
        )
        cross = columns @ trial.residuals.T
        left = np.diag(gram) + _RIDGE * rows
        unexplained = float(np.sum(trial.residuals**2))
        factor = np.zeros((places, len(passing)))
        picked: list[int] = []
        for place in range(places):
            savings = np.sum(cross**2, axis=1) / left
            savings[picked] = -1
            choice = int(savings.argmax())
            if picked and savings[choice] < _LEAST_F * unexplained / rows:
                break
            picked.append(choice)
            pivot = np.sqrt(left[choice])
            factor[place] = (gram[choice] - factor[:, choice] @ factor) / pivot
            cross = cross - np.outer(factor[place], cross[choice] / pivot)
            left = np.maximum(left - factor[place] ** 2, _RIDGE * rows)
            unexplained -= savings[choice]
        return [passing[choice] for choice in picked]

    def _within_runs(self, values: Floats) -> Floats:
        means = span_sums(values, len(self._runs)) / self._lengths
        centred: Floats = values - np.repeat(means, self._lengths, axis=1)
        return centred
