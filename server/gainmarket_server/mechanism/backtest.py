"""An order slid back over its own history: what the full price would have delivered.

An origin is a past row that stands in for the last label. From it, each step is forecast with the
labels and every stream just as old as the live order has them. The origins are split into windows.
Each window is a new order, fitted on the labels up to its first origin.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..forecasting.arrays import Floats, Ints
from ..forecasting.errors import ArgumentError
from ..forecasting.metrics import Metric
from ..forecasting.series.archive import FEWEST_FORECASTS, Archive
from ..forecasting.series.subtasks import with_steps
from ..forecasting.series.task import SeriesTask
from ..forecasting.task import MIN_LABELS, training_rows
from .allocation import CLEAN
from .ladder import Ladder
from .payment import BASELINE

# No origin reads the streams' latest values, which are the ones worth stealing. So many are kept
# back, up to this part of the rows that could be origins.
_VALUES_KEPT_BACK = 24
_MOST_KEPT_BACK = 1 / 4
# More forecasts from one fit would cost more than the fit, and tell little more.
_MOST_FORECASTS = 2500
# In rows. A new level is known better with each label, at first.
_REFITS_AFTER_A_JUMP = (0, 1, 4, 16, 64)
# 1/φ, whose multiples fall evenly in [0, 1) and keep in step with no season.
_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class BacktestLosses:
    """The arrays are (steps, origins). A loss is NaN where the row has no label.

    Attributes:
        rows: The row that each forecast is of.
        pace: The most rows that read one value of a stream.
    """

    rows: Ints
    baseline: Floats
    market: Floats
    windows: int
    pace: int

    @property
    def labels(self) -> int:
        """How many were scored."""
        return len(np.unique(self.rows[~np.isnan(self.baseline)]))


def backtest(
    task: SeriesTask,
    windows: int,
    fit: Callable[[SeriesTask], Ladder[SeriesTask]],
    jumps: Iterable[int] = (),
    quantiles: Sequence[float] = (),
) -> list[BacktestLosses]:
    """Over the latest fifth of the labels, in at most so many windows.

    It returns the losses under the order's metric, and then if there are `quantiles`, their mean
    pinball losses.

    `jumps` are rows at which the labels are known to have changed their level. Live orders would
    follow one, and a fit from before it cannot, so a window is fitted again after each.
    """
    pace = max((stream.pace for stream in task.streams), default=1)
    origins = _origins(task, pace)
    split = np.array_split(origins, min(windows, len(origins)))
    by_window = [_thinned(each, len(task.ages)) for each in split]
    jumps = set(jumps)
    parts = []
    # The latest first, since each fit finds the jumps in the windows before it.
    for window in reversed(by_window):
        for part in reversed(_split_after(window, jumps)):
            ladder = fit(_slid_back(task, part))
            parts.append(_losses(ladder, task, quantiles).reshape(-1, 2, len(task.ages), len(part)))
            jumps.update(jumps_in(ladder))
    losses = np.concatenate(parts[::-1], axis=-1)
    if np.isnan(losses).all(axis=-1).any():
        raise _too_short()
    rows = task.ages[:, None] + np.concatenate(by_window)
    return [BacktestLosses(rows, alone, market, len(by_window), pace) for alone, market in losses]


def jumps_in(ladder: Ladder) -> list[int]:
    shift = ladder.forecaster.level_shift
    return [shift.start] if shift else []


def _origins(task: SeriesTask, pace: int) -> Ints:
    observed = task.observed
    nearest = int(task.ages.min())
    first = max(observed[training_rows(len(observed))] - nearest, observed[MIN_LABELS - 1])
    if archive := Archive.of(task):
        if len(archive.rows) < 2 * FEWEST_FORECASTS:
            raise ArgumentError(
                "baseline",
                f"A backtest needs {2 * FEWEST_FORECASTS} of your past forecasts: some to weigh "
                "them on, and some to score. Send more, or leave them out.",
            )
        first = max(first, archive.rows[len(archive.rows) // 2])
    kept_back = min(_VALUES_KEPT_BACK * pace, int(_MOST_KEPT_BACK * (observed[-1] - first)))
    last = observed[-1] - max(kept_back, nearest)
    origins: Ints = observed[(first <= observed) & (observed <= last)]
    if not len(origins) or origins[0] + task.ages.max() > observed[-1]:
        raise _too_short()
    return origins


def _too_short() -> ArgumentError:
    return ArgumentError(
        "labels",
        f"A backtest forecasts the latest fifth of the labels from at least {MIN_LABELS} before "
        "them, and these have too few to score every step. Send a longer history, or ask for "
        "fewer steps.",
    )


def _thinned(origins: Ints, steps: int) -> Ints:
    kept = np.argsort(origins * _GOLDEN % 1)[: max(1, _MOST_FORECASTS // steps)]
    return np.sort(origins[kept])


def _split_after(origins: Ints, jumps: Iterable[int]) -> list[Ints]:
    refits = sorted({jump + rows for jump in jumps for rows in _REFITS_AFTER_A_JUMP})
    return [part for part in np.split(origins, origins.searchsorted(refits)) if len(part)]


def _losses(ladder: Ladder[SeriesTask], task: SeriesTask, quantiles: Sequence[float]) -> Floats:
    """Rows of forecasts: the baseline's, those of what would have been delivered, and so on."""
    truth = task.labels[ladder.task.wanted]
    rungs = (BASELINE, CLEAN if ladder.gains[CLEAN] else BASELINE)
    by_kind = [ladder.metric.losses(truth, ladder.predict(rung)) for rung in rungs]
    for rung in rungs if quantiles else ():
        columns = zip(quantiles, ladder.quantiles(rung, quantiles).T, strict=True)
        by_level = [Metric("pinball", 0, level).losses(truth, column) for level, column in columns]
        by_kind.append(np.mean(by_level, axis=0))
    losses = np.array(by_kind)
    losses[:, np.isnan(truth)] = np.nan
    if task.own_forecast is not None:
        losses[:, np.isnan(task.own_forecast[ladder.task.wanted])] = np.nan
    return losses


def _slid_back(task: SeriesTask, origins: Ints) -> SeriesTask:
    """One row to predict for each step and origin. None reads a label later than its origin."""
    labels = task.labels.copy()
    labels[origins[-1] + 1 :] = np.nan
    return replace(
        with_steps(task, np.arange(len(task.ages)).repeat(len(origins))),
        labels=labels,
        labelled=int(origins[0]) + 1,
        wanted=(task.ages[:, None] + origins).ravel(),
    )
