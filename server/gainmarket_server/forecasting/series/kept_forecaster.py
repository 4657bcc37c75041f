"""A fitted forecaster without its rows, which forecasts again when labels and streams have gone on.

It gives what a full fit on the same labels would give for the later rows: the filters move on,
while the coefficients, the blends and the sizes of past errors stay as they were fitted.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from ..arrays import Floats
from ..blocks import Degradation
from ..errors import RefitNeededError
from .baseline import Baseline, LabelModel
from .delivery import ErrorRange
from .forecaster import SeriesForecaster
from .kept_streams import KeptStreams, States
from .level_shift import LevelShift
from .rolling_ridge import corrections
from .smoother import Blend, Smoothing
from .spread import SpreadRule
from .step_fits import Correction, RidgeStepFit
from .steps import StepGroup
from .task import SeriesTask

# A history that has grown by more than this part has enough new to teach a fit.
_MOST_GROWTH = 0.25


@dataclass(frozen=True)
class _KeptFit:
    """One step group. Its mappings are by noise level, or `None` for the baseline."""

    group: StepGroup
    blend: Blend
    spread_rule: SpreadRule
    corrections: dict[int | None, Correction]
    error_ranges: dict[int | None, Mapping[float, ErrorRange]]


class KeptForecaster:
    """Holds only small arrays, so that it pickles.

    Args:
        levels: The noise levels to keep, beside the baseline.
        coverages: Those of the intervals to keep.
    """

    def __init__(
        self,
        task: SeriesTask,
        forecaster: SeriesForecaster,
        fits: Sequence[RidgeStepFit],
        levels: Iterable[int],
        coverages: Sequence[float],
    ) -> None:
        sold = forecaster.sold
        baselines = forecaster.baselines
        smoother = forecaster.labels.smoother
        filters = forecaster.labels.filters
        self.labelled = task.labelled
        self.signature = _signature(task, task.labelled)
        self.delivery = forecaster.delivery
        self.smoothing = Smoothing(smoother.seasonality, smoother.shift)
        own = list(forecaster.own.values())
        from_first = np.zeros(len(own), np.int64)
        self.own = KeptStreams(task, task.own, forecaster.own, forecaster.own_details, from_first)
        self.own_states = self.own.states(own, [each.values for each in own], filters, baselines)
        positions = {stream.key: position for position, stream in enumerate(task.streams)}
        players = {positions[block.stream.key]: block for block in sold.blocks}
        self.sold = KeptStreams(task, task.streams, players, sold.details, sold.first_groups)
        self.sold_states: dict[int, States] = {}
        self.fits = [
            _KeptFit(each.group.ahead(task), each.reference.blend, fit.spread_rule, {}, {})
            for each, fit in zip(baselines, fits, strict=True)
        ]
        for level in (None, *levels):
            for kept, fit in zip(self.fits, fits, strict=True):
                kept.corrections[level] = fit.correction(level)
                kept.error_ranges[level] = {c: fit.error_range(level, c) for c in coverages}
            if level is not None:
                values = sold.values(level)
                self.sold_states[level] = self.sold.states(sold.blocks, values, filters, baselines)
                sold.forget(level)


class UpdatedForecaster:
    """A kept forecaster on a later task.

    Args:
        degradations: One for each of the sellers' streams in the fit.

    Raises:
        RefitNeededError: If the task differs by more than having gone on.
    """

    def __init__(
        self, kept: KeptForecaster, task: SeriesTask, degradations: Sequence[Degradation]
    ) -> None:
        _check_task(kept, task)
        self._kept = kept
        self._degradations = degradations
        self._blocks = kept.sold.blocks(task.streams)
        own = kept.own.blocks(task.own)
        labels = LabelModel(
            replace(task, labelled=kept.labelled), kept=(kept.delivery.unit, kept.smoothing)
        )
        _check_shift(kept.smoothing.shift, labels.smoother.latest_shift)
        self._filters = labels.filters
        baselines = [labels.baseline(fit.group.ahead(task), fit.blend) for fit in kept.fits]
        if own:
            values = [block.values for block in own]
            added = kept.own.columns(own, values, self._filters, baselines, kept.own_states)
            baselines = list(map(Baseline.with_streams, baselines, added))
        self._baselines = baselines
        self._spreads = [
            fit.spread_rule.of(baseline, labels.smoother)
            for fit, baseline in zip(kept.fits, baselines, strict=True)
        ]
        self._columns: dict[int, list[Floats]] = {}

    def predict(self, number: int, level: int | None) -> Floats:
        """The rows of the step group of this number."""
        correction = self._kept.fits[number].corrections.get(level)
        if correction is None:
            raise RefitNeededError("This level of noise was not kept.")
        baseline = self._baselines[number]
        sold = None if level is None else self._sold(level)[number]
        rows = slice(None)
        added = corrections(correction.coefficients, baseline, sold, rows)
        added += correction.shift * self._spreads[number]
        return self._kept.delivery.predictions(baseline, added, rows)

    def margins(self, number: int, level: int | None, coverage: float) -> Floats:
        predictions = self.predict(number, level)
        errors = self._kept.fits[number].error_ranges[level].get(coverage)
        if errors is None:
            raise RefitNeededError("An interval of this coverage was not kept.")
        baseline = self._baselines[number]
        return self._kept.delivery.margins(baseline, predictions, self._spreads[number], errors)

    def _sold(self, level: int) -> list[Floats]:
        if level not in self._columns:
            noisy = zip(self._blocks, self._degradations, strict=True)
            values = [noise.degrade(block, [level])[0] for block, noise in noisy]
            states = self._kept.sold_states[level]
            self._columns[level] = self._kept.sold.columns(
                self._blocks, values, self._filters, self._baselines, states
            )
        return self._columns[level]


def _signature(task: SeriesTask, labelled: int) -> dict[str, object]:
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


def _check_task(kept: KeptForecaster, task: SeriesTask) -> None:
    if task.labelled < kept.labelled:
        raise RefitNeededError("The labels end before those of the fit.")
    if task.labelled > (1 + _MOST_GROWTH) * kept.labelled:
        raise RefitNeededError("The history has grown too much since the fit.")
    for cause, value in _signature(task, kept.labelled).items():
        if value != kept.signature[cause]:
            raise RefitNeededError(cause)
    latest = task.labels[kept.labelled - 1 :]
    least = float(np.nanmin(latest, initial=np.inf))
    low, high = kept.delivery.bounds
    if least < low or (latest > high).any() or not kept.smoothing.seasonality.scale.allows(least):
        raise RefitNeededError("The labels have left the range that the fit took them to keep.")


def _check_shift(fitted: LevelShift | None, latest: LevelShift | None) -> None:
    """Each label after a jump says more of its size, until it has settled."""
    is_settled = fitted and latest and fitted.is_settled and fitted.start == latest.start
    if latest != fitted and not is_settled:
        raise RefitNeededError("The labels' level has shifted.")
