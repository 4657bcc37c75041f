"""What a buyer is told in words. It is the same with or without a stream that it cannot reach."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gainmarket.shared.series import show_time

from ... import mechanism
from ...alignment.joining import Absence
from ...forecasting.outliers import outlier_bounds
from ...forecasting.series.task import SeriesTask
from ...forecasting.task import MIN_LABELS
from .label_notes import label_notes
from .order_form import OrderForm


@dataclass(frozen=True)
class Notes:
    """Explains one order.

    Attributes:
        ladder: That of the tier which a bid of the price reaches.
        best_gain: What such a bid would get without floors.
        absences: Why streams that have no minimum payment are left out.
    """

    form: OrderForm
    ladder: mechanism.Ladder[SeriesTask]
    best_gain: float
    absences: Collection[Absence]

    def of_purchase(self, covered_times: int) -> str:
        """What holds whatever the bid."""
        sentences = [
            *label_notes(self.form),
            self._own_forecast(),
            self._level_shift(),
            self._cover(covered_times),
        ]
        return " ".join(filter(None, sentences))

    def of_backtest(self, gain: float, covered_times: int, *, is_rough: bool) -> str:
        """`gain` is that of the windows, which may differ from the live order's."""
        sentences = []
        if not gain and not self.ladder.gains.max():
            sentences.append(self.why_no_gain())
        elif is_rough:
            sentences.append(
                "A few labels decide these gains, so they are rough. Send a longer history."
            )
        elif not gain:
            sentences.append("The sellers' data did not improve on your baseline in these windows.")
        sentences += label_notes(self.form)
        if covered_times:
            sentences.append(
                f"The streams already cover {self._part(covered_times)} the times to predict, so "
                "every window has them as far ahead of its labels. If they will not be when you "
                "order, give as_of."
            )
        return " ".join(sentences)

    def why_no_gain(self) -> str:
        if (count := len(self.ladder.task.observed)) < MIN_LABELS:
            return (
                f"With {count} labels, no gain could be told from chance, so no stream was tried. "
                f"Send at least {MIN_LABELS} to buy one."
            )
        if not self.ladder.task.streams:
            reasons = "; or ".join(f"it {why.value}" for why in Absence if why in self.absences)
            if not reasons:
                return (
                    "There is no usable stream: no seller has data to offer for this order, beyond "
                    "your own. Order again once sellers have uploaded more."
                )
            return (
                f"There is no usable stream: each one on sale is left out, because {reasons}. "
                "Ask for other times, or order again once sellers have uploaded more."
            )
        if not self.ladder.design.candidates:
            return (
                "There is no usable stream: those on sale are constant, or repeat your own data. "
                "Order again once sellers have uploaded others."
            )
        if not self._wild_labels() and self.ladder.forecaster.would_gain_from_fresher_streams():
            return (
                "The sellers' streams move with your labels, but end too early to help at these "
                "times. Ask for earlier times, or order again once sellers have uploaded more."
            )
        return "The sellers' data adds no gain that can be told from chance." + self._wild_labels()

    def _own_forecast(self) -> str:
        if self.form.baseline is None or self.ladder.forecaster.uses_own_forecast:
            return ""
        return (
            "Your own forecast adds little to the market's baseline, and has almost no weight. "
            "Check its unit and its times."
        )

    def _cover(self, covered_times: int) -> str:
        if not covered_times:
            return ""
        return (
            f"The streams already cover {self._part(covered_times)} the predicted times. Unless "
            "they are known ahead or your labels come late, this order looks ahead. To test on "
            "the past, give as_of or run a backtest."
        )

    def _part(self, covered_times: int) -> str:
        return "all" if covered_times == len(self.form.wanted) else "some of"

    def _level_shift(self) -> str:
        shift = self.ladder.forecaster.level_shift
        if shift is None or self.form.terms.classify:
            return ""
        time = show_time(self.form.guessed.labels.times[self._label_at(shift.start)])
        way = "rose" if shift.size > 0 else "fell"
        if not shift.is_followed:
            return (
                f"Your latest label, at {time}, {way} far from the usual level. The predictions "
                "follow it only if the next label does, and intervals are wider meanwhile."
            )
        return (
            f"Your labels {way} to a new level at {time}. The predictions follow it, and intervals "
            "are wider until it has lasted a while."
        )

    def _label_at(self, row: int) -> int:
        return int(np.searchsorted(self.ladder.task.observed, row))

    def _wild_labels(self) -> str:
        """They are the buyer's to correct: the market cannot know that they are wrong."""
        labels = self.form.guessed.labels
        low, high = outlier_bounds(labels.values)
        beyond = np.maximum(low - labels.values, labels.values - high)
        if self.form.terms.classify or beyond.max() <= 0:
            return ""
        return (
            f" The label at {show_time(labels.times[beyond.argmax()])} is far outside the rest. "
            "If it is an error, leave it out, since one wild label can hide any gain."
        )
