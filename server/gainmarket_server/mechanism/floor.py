"""The price floor: what an order's steps would cost alone, under the default metric.

Gain is pooled over an order's steps, and measured by the buyer's metric, so the same predictions
can be made to show almost any gain. Their floor does not depend on that wording. A *cut* leaves the
dearest groups of steps at their baseline, so that a bid which cannot meet the whole order's floor
still gets the cheaper steps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..forecasting.arrays import Floats, Ints
from ..forecasting.metrics import metric_for
from ..forecasting.series.subtasks import with_steps
from ..forecasting.series.task import SeriesTask
from .allocation import CLEAN, RUNGS
from .ladder import Ladder
from .staircase import Staircase

# A rung with this part of the clean rung's gain has its floor too.
_AS_GOOD = 0.98


@dataclass(frozen=True)
class Cuts:
    """The ways to sell one ladder. Cut n withholds the first n of `dearest_first`.

    Attributes:
        gains: (cuts, rungs), under the order's own metric.
        dearest_first: The groups of steps that the streams help.
        gains_alone: (parts, rungs), under the default metric. A part is a group or one step.
        last_cuts: For each part, the last cut that sells it.
    """

    gains: Floats
    dearest_first: Ints
    gains_alone: Floats
    last_cuts: Ints

    @classmethod
    def whole(cls, ladder: Ladder) -> "Cuts":
        """All the steps or none, with no floor."""
        none = np.empty(0, np.int64)
        return cls(ladder.gains[None], none, np.empty((0, RUNGS)), none)

    @classmethod
    def of(
        cls,
        ladder: Ladder[SeriesTask],
        fit_plainly: Callable[[SeriesTask], Ladder[SeriesTask]],
        as_guessed: SeriesTask | None = None,
    ) -> "Cuts":
        """Price each part of a ladder alone.

        Args:
            fit_plainly: Fits the order's model to another task, under the default metric.
            as_guessed: If the buyer overruled a guess about its labels, the task with that guess.
        """
        if not ladder.gains.any():
            return cls.whole(ladder)
        parts = _parts(ladder, fit_plainly, as_guessed)
        groups, gains_alone = map(np.array, zip(*parts, strict=True))
        by_gain = groups[np.argsort(-gains_alone[:, CLEAN], kind="stable")]
        dearest_first = np.array(list(dict.fromkeys(by_gain)))
        last_cuts = np.full(len(ladder.measurement.is_helped), len(dearest_first))
        last_cuts[dearest_first] = np.arange(len(dearest_first))
        withheld = last_cuts < np.arange(len(dearest_first))[:, None]
        gains = ladder.measurement.gains_without(withheld)
        return cls(gains, dearest_first, gains_alone, last_cuts[groups])

    def costs_alone(self, lowest_bids: Floats, minimum: float) -> Floats:
        """(offers, cuts, rungs): the most that any part of each choice would cost by itself.

        Args:
            lowest_bids: (offers, rungs), as from `thresholds`.
            minimum: What the ladder's sellers demand of any order.
        """
        dearest = np.zeros((len(lowest_bids), *self.gains.shape))
        for gains, last_cut in zip(self.gains_alone, self.last_cuts, strict=True):
            alone = Staircase.of(np.maximum.accumulate(gains), lowest_bids, minimum)
            sold_in = dearest[:, : last_cut + 1]
            np.maximum(sold_in, alone.costs[:, None], out=sold_in)
        # Or luck could let a noisier rung show the same gain, and no bid would reach the clean one.
        is_as_good = self.gains >= _AS_GOOD * self.gains[:, [CLEAN]]
        return np.where(is_as_good, np.maximum(dearest, dearest[..., [CLEAN]]), dearest)


def _parts(
    ladder: Ladder[SeriesTask],
    fit_plainly: Callable[[SeriesTask], Ladder[SeriesTask]],
    as_guessed: SeriesTask | None,
) -> Iterator[tuple[int, Floats]]:
    """Each part that is priced alone: its group, and its gains."""
    for group, (fit, _) in enumerate(ladder.levels(CLEAN)):
        if not ladder.measurement.is_helped[group]:
            continue
        yield group, _gains_alone(ladder, group)
        tasks = [as_guessed] if as_guessed else []
        if len(fit.wanted) > 1 and (group == 0 or _outlasts_a_stream(ladder, fit.wanted)):
            tasks.append(ladder.task)
        for task in tasks:
            first_step = fit_plainly(with_steps(task, fit.wanted[:1]))
            if first_step.gains.any():
                yield group, _gains_alone(first_step, 0)


def _outlasts_a_stream(ladder: Ladder[SeriesTask], steps: Ints) -> bool:
    """Then the steps that the stream still covers may be worth far more than the group's mean."""
    streams = (ladder.task.streams[player.members[0]] for player in ladder.design.players)
    return any(not each.staleness[steps[0]] and each.staleness[steps[-1]] for each in streams)


def _gains_alone(ladder: Ladder[SeriesTask], group: int) -> Floats:
    losses = ladder.forecaster.plain_losses(group, [None, *range(RUNGS)])
    gains: Floats = ladder.measurement.gains_from(
        losses[None, 1:], losses[0], metric_for(ladder.task)
    )[0]
    return gains
