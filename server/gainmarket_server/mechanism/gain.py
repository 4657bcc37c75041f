"""Measuring gain: from each group of steps' held-out losses to a gain at every rung."""

from collections.abc import Sequence

import numpy as np

from ..forecasting.arrays import Flags, Floats
from ..forecasting.base import Fit, Forecaster
from ..forecasting.metrics import Metric, beats_chance
from .allocation import CLEAN, RUNGS
from .runs import have_stopped_helping, ordinary_runs, windfall_weights

# Noisier data or fewer steps that beat the whole do so by luck, and count as this much of its gain.
_JUST_BELOW = 1 - 1e-9
# The least part of the loss that streams must remove. Smaller savings, however steady, seldom last.
_LEAST_SAVING = 0.04


class Measurement:
    """What the streams save in each of a task's fits. A fit serves one group of steps.

    Attributes:
        gains: Each rung's gain over all the steps. Steps that nothing helps keep the baseline.
        is_helped: For each group, whether the streams are worth selling there.
        is_sold: (groups, rungs): whether the group uses the streams at that rung.
        loss_shares: Each group's part of the baseline's loss.
    """

    def __init__(
        self, forecaster: Forecaster, fits: Sequence[Fit], metric: Metric, *, is_clean_only: bool
    ) -> None:
        self._forecaster = forecaster
        self._metric = metric
        self._counts = np.array([max(1, len(fit.wanted)) for fit in fits])
        self.gains: Floats = np.zeros(RUNGS)
        self.is_helped: Flags = np.zeros(len(fits), np.bool_)
        self.is_sold: Flags = np.ones((len(fits), RUNGS), np.bool_)
        self.loss_shares: Floats = np.ones(len(fits))
        if forecaster.design.players:
            self._measure(fits, is_clean_only)

    def gains_without(self, withheld: Flags) -> Floats:
        """(cuts, rungs): the gains if some groups keep their baseline.

        Args:
            withheld: (cuts, groups). The first cut must withhold nothing.
        """
        savings = self._baselines[:, None] - self._losses
        losses = self._losses.sum(axis=0) + np.tensordot(withheld, savings, axes=1)
        steps = self._counts.sum()
        return self.gains_from(losses / steps, self._baselines.sum(axis=0) / steps, self._metric)

    def gains_from(self, losses: Floats, baseline: Floats, metric: Metric) -> Floats:
        """(cuts, rungs) of gains, from (cuts, rungs, runs) of losses and the baseline's (runs).

        The first cut's clean rung is the whole, which has been found worth selling. Each other must
        beat chance, and counts for less.
        """
        if self._forecaster.scores_runs:
            whole = losses[0, CLEAN]
            kept = ordinary_runs(whole, baseline, self._forecaster.design.label_count)
            weights = windfall_weights((baseline - whole)[kept])
            baseline = baseline[kept] * weights
            losses = losses[..., kept] * weights
        measured = metric.gain(losses.mean(axis=-1), float(baseline.mean()))
        gains = np.where(beats_chance(losses, baseline), measured, 0)
        gains[0, CLEAN] = measured[0, CLEAN]
        gains[:, :CLEAN] = np.minimum(gains[:, :CLEAN], _JUST_BELOW * gains[:, [CLEAN]])
        gains[1:] = np.minimum(gains[1:], _JUST_BELOW * gains[0])
        return gains

    def _measure(self, fits: Sequence[Fit], is_clean_only: bool) -> None:
        tried = np.array([fit.held_out_losses([None, CLEAN]) for fit in fits])
        baselines, clean = tried.swapaxes(0, 1) * self._counts[:, None]
        # The clean rung speaks for all, or each rung would be one more try at beating chance.
        self.is_helped = self._find_helped(clean, baselines)
        if not self.is_helped.any():
            return
        losses = np.repeat(baselines[:, None], RUNGS, axis=1)
        for group in np.flatnonzero(self.is_helped).tolist():
            losses[group, CLEAN] = clean[group]
            if not is_clean_only:
                noisy = fits[group].held_out_losses(range(CLEAN))
                losses[group, :CLEAN] = noisy * self._counts[group]
        self.is_sold = (losses - baselines[:, None]).sum(axis=2) < 0
        self._baselines: Floats = baselines
        self._losses: Floats = np.where(self.is_sold[..., None], losses, baselines[:, None])
        # A rung at which nothing helps is never sold, but can still be studied.
        self.is_sold[:, ~self.is_sold.any(axis=0)] = self.is_helped[:, None]
        self.loss_shares = baselines.sum(axis=1) / baselines.sum()
        (self.gains,) = self.gains_without(np.zeros((1, len(fits)), np.bool_))

    def _find_helped(self, clean: Floats, baselines: Floats) -> Flags:
        # Earlier steps lend their evidence to later ones, and never the reverse, so that a longer
        # horizon cannot change what the first steps get.
        is_helped = _is_worth_selling(clean, baselines)
        is_helped |= _is_worth_selling(clean.cumsum(axis=0), baselines.cumsum(axis=0))
        is_helped &= clean.sum(axis=1) < baselines.sum(axis=1)
        if self._forecaster.scores_runs:
            labels = self._forecaster.design.label_count
            for group in np.flatnonzero(is_helped):
                is_helped[group] = not have_stopped_helping(clean[group], baselines[group], labels)
        return is_helped


def _is_worth_selling(losses: Floats, baseline_losses: Floats) -> Flags:
    is_large: Flags = losses.sum(axis=1) <= (1 - _LEAST_SAVING) * baseline_losses.sum(axis=1)
    return is_large & beats_chance(losses, baseline_losses)
