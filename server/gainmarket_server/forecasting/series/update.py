"""A fitted forecaster without its rows, which forecasts again when labels and streams have gone on.

It gives what a full fit on the same labels would give for the later rows: the filters move on,
while the coefficients, the blends and the sizes of past errors stay as they were fitted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from ..arrays import Floats
from ..blocks import Degradation
from ..errors import RefitNeededError
from ..predictions import Predictions
from .baseline import Baseline, LabelModel
from .delivery import Delivery
from .kept_streams import KeptStreams
from .level_shift import LevelShift
from .smoother import Smoothing
from .step_fits import KeptStep
from .task import SeriesTask

# A history that has grown by more than this part has enough new to teach a fit.
_MOST_GROWTH = 0.25


@dataclass(frozen=True, kw_only=True)
class SeriesUpdate:
    """Holds only small arrays, so that it pickles.

    Attributes:
        labelled, signature: Those of the fitted task.
        level: That of the noise in the sellers' streams, or `None` if no step reads them.
    """

    labelled: int
    signature: Mapping[str, object]
    smoothing: Smoothing
    delivery: Delivery
    own: KeptStreams
    sold: KeptStreams
    level: int | None
    steps: Sequence[KeptStep]

    def __call__(self, task: SeriesTask, degradations: Sequence[Degradation]) -> Predictions:
        """Predicts a later task, or raises `RefitNeededError` if it has done more than go on."""
        self._check(task)
        blocks = self.sold.blocks(task.streams)
        self.sold.check_leads(task)
        own = self.own.blocks(task.own)
        fitted = replace(task, labelled=self.labelled)
        labels = LabelModel(fitted, kept=(self.delivery.unit, self.smoothing))
        _check_shift(self.smoothing.shift, labels.smoother.latest_shift)
        baselines = [labels.baseline(step.group.ahead(task), step.blend) for step in self.steps]
        if own:
            added = self.own.columns(own, [each.values for each in own], labels.filters, baselines)
            baselines = list(map(Baseline.with_streams, baselines, added))
        columns: Sequence[Floats | None] = [None] * len(baselines)
        if self.level is not None:
            noisy = zip(blocks, degradations, strict=True)
            values = [noise.degrade(block, [self.level])[0] for block, noise in noisy]
            columns = self.sold.columns(blocks, values, labels.filters, baselines)
        by_step = []
        for step, baseline, sold in zip(self.steps, baselines, columns, strict=True):
            spreads = step.spread_rule.of(baseline, labels.smoother)
            bought = self.delivery.forecast(baseline, step.bought, sold, spreads)
            alone = self.delivery.forecast(baseline, step.alone, sold, spreads)
            margins = [self.delivery.margins(baseline, bought, spreads, e) for e in step.intervals]
            quantiles = [
                self.delivery.quantiles(baseline, predictions, spreads, errors)
                for predictions, errors in zip((bought, alone), step.quantiles, strict=False)
            ]
            by_step.append(Predictions.of(bought, alone, margins, *quantiles))
        return Predictions.joined(by_step)

    def _check(self, task: SeriesTask) -> None:
        if task.labelled < self.labelled:
            raise RefitNeededError("The labels end before those of the fit.")
        if task.labelled > (1 + _MOST_GROWTH) * self.labelled:
            raise RefitNeededError("The history has grown too much since the fit.")
        for cause, value in signature_of(task, self.labelled).items():
            if value != self.signature[cause]:
                raise RefitNeededError(cause)
        latest = task.labels[self.labelled - 1 :]
        least = float(np.nanmin(latest, initial=np.inf))
        low, high = self.delivery.bounds
        if (
            least < low
            or (latest > high).any()
            or not self.smoothing.seasonality.scale.allows(least)
        ):
            raise RefitNeededError("The labels have left the range that the fit took them to keep.")


def signature_of(task: SeriesTask, labelled: int) -> dict[str, object]:
    """What a later task must have in common with the fitted one, under what to say if not."""
    calendar = task.calendar
    slots = [(int(each.max()), each[:, labelled - 1].tolist()) for each in calendar.seasons]
    widths = len(calendar.events), len(calendar.day_waves), len(calendar.year_waves)
    labels = task.labels[:labelled]
    return {
        "The steps ahead are not those of the fit.": task.ages.tobytes(),
        "The streams are not those of the fit.": (
            [stream.key for stream in task.streams],
            [stream.key for stream in task.own],
        ),
        "The earlier labels have changed since the fit.": (
            task.classes,
            crc32(np.where(np.isnan(labels), np.inf, labels).data),
        ),
        "The calendar has changed since the fit.": (slots, widths, calendar.rows_per_year),
    }


def _check_shift(fitted: LevelShift | None, latest: LevelShift | None) -> None:
    """Each label after a jump says more of its size, until it has settled."""
    is_settled = fitted and latest and fitted.is_settled and fitted.start == latest.start
    if latest != fitted and not is_settled:
        raise RefitNeededError("The labels' level has shifted.")
