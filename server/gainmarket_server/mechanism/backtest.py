"""An order slid back over its own history: what the full price would have delivered.

An origin is a past row that stands in for the last label. From it, each step is forecast with the
labels and every stream just as old as the live order has them. The origins are split into windows.
Each window is a new order, fitted on the labels up to its first origin.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..forecasting.arrays import Floats, Ints
from ..forecasting.errors import ArgumentError
from ..forecasting.series.forecaster import SeriesForecaster
from ..forecasting.series.task import SeriesStream, SeriesTask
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


def backtest(task: SeriesTask, windows: int, fit: Callable[[SeriesTask], Ladder]) -> BacktestLosses:
    """Over the latest fifth of the labels, in at most so many windows."""
    pace = max((stream.pace for stream in task.streams), default=1)
    origins = _origins(task, pace)
    split = np.array_split(origins, min(windows, len(origins)))
    by_window = [_thinned(each, len(task.ages)) for each in split]
    losses = np.concatenate([_losses(task, each, fit) for each in by_window], axis=2)
    rows = task.ages[:, None] + np.concatenate(by_window)
    if np.isnan(losses[0]).all(axis=1).any():
        raise _too_short()
    return BacktestLosses(rows, losses[0], losses[1], len(by_window), pace)


def _origins(task: SeriesTask, pace: int) -> Ints:
    observed = task.observed
    nearest = int(task.ages.min())
    first = max(observed[training_rows(len(observed))] - nearest, observed[MIN_LABELS - 1])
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


def _losses(task: SeriesTask, origins: Ints, fit: Callable[[SeriesTask], Ladder]) -> Floats:
    """(2, steps, origins): the baseline's, and those of what would have been delivered."""
    earlier = _slid_back(task, origins)
    ladder = fit(earlier)
    assert isinstance(ladder.forecaster, SeriesForecaster)
    # Each live order would judge a fresh jump anew. One fit must not hold a first guess at it.
    shift = ladder.forecaster.level_shift
    is_fresh = shift and not shift.is_settled and len(origins) > 1
    if shift and is_fresh and shift.start > task.observed[MIN_LABELS]:
        ladder = fit(replace(earlier, labelled=shift.start))
    truth = task.labels[earlier.wanted]
    rungs = (BASELINE, CLEAN if ladder.gains[CLEAN] else BASELINE)
    losses = np.array([ladder.metric.losses(truth, ladder.predict(rung)) for rung in rungs])
    losses[:, np.isnan(truth)] = np.nan
    return losses.reshape(2, len(task.ages), len(origins))


def _slid_back(task: SeriesTask, origins: Ints) -> SeriesTask:
    """One row to predict for each step and origin. None reads a label later than its origin."""
    labels = task.labels.copy()
    labels[origins[-1] + 1 :] = np.nan
    # Streams are worked on together only if they share one array of staleness.
    repeated: dict[int, Ints] = {}

    def as_stale(streams: Sequence[SeriesStream]) -> list[SeriesStream]:
        for stream in streams:
            if id(stream.staleness) not in repeated:
                repeated[id(stream.staleness)] = stream.staleness.repeat(len(origins))
        return [replace(stream, staleness=repeated[id(stream.staleness)]) for stream in streams]

    return replace(
        task,
        labels=labels,
        labelled=int(origins[0]) + 1,
        wanted=(task.ages[:, None] + origins).ravel(),
        ages=task.ages.repeat(len(origins)),
        streams=as_stale(task.streams),
        own=as_stale(task.own),
    )
