"""What a buyer sends, gathered part by part and checked before any money is touched."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property

import numpy as np

from gainmarket.errors import InvalidInputError, LimitError
from gainmarket.shared.rhythm import TOMORROW, Horizon, times_ahead
from gainmarket.shared.series import (
    Series,
    Times,
    Values,
    check_name,
    check_times,
    parse_zone,
    show_time,
    tidy,
)
from gainmarket.shared.tables import from_micros, to_micros

from ... import mechanism
from ...alignment.guesses import Guess, Guessed, guess
from ...alignment.holidays import check_code
from ...forecasting.task import fewest_labels
from ...settings import Settings
from ..context import Context
from ..rules import market_errors
from .own_baseline import BASELINE, check_baseline
from .terms import Terms, check_classes, check_intervals, check_overrule, check_quantiles
from .tomorrow import times_tomorrow
from .witnessed import witnessed_labels

# Empty parts count toward no other limit, and each costs memory. The SDK sends far fewer.
_MOST_PARTS = 100_000


@dataclass(frozen=True)
class OrderForm:
    """A checked order. `wanted` rises, and starts after the last label.

    `witnessed_id` is that of the stream that the labels are from, if a witness granted them.
    `baseline` is the buyer's own forecasts, past and coming.
    """

    account_id: int
    terms: Terms
    labels: Series
    wanted: Times
    features: Mapping[str, Series]
    zone: tzinfo
    model: mechanism.Model
    metric: mechanism.Metric
    witnessed_id: int | None = None
    is_billed_on_outcomes: bool = False
    baseline: Series | None = None

    @property
    def own_data(self) -> Mapping[str, Series]:
        """The features and any baseline, by name."""
        return {**self.features, **({} if self.baseline is None else {BASELINE: self.baseline})}

    @cached_property
    def guessed(self) -> Guessed:
        """The labels as they are fitted."""
        overruled = list(Guess) if self.terms.classify else self.terms.overrule
        return guess(self.labels, self.wanted, self.zone, self.terms.holidays, overruled)

    @property
    def rows(self) -> int:
        return len(self.labels) + len(self.wanted)

    @property
    def grid(self) -> tuple[int, ...]:
        """Equal for orders on the same times, and seldom for others."""
        times = self.labels.times
        return len(times), int(times[0]), int(times[-1]), len(self.wanted), int(self.wanted[-1])

    def fingerprint(self) -> list[object]:
        """What tells a retry from another purchase. It must be the same in every release."""
        digest = hashlib.sha256(self.wanted.tobytes())
        for series in (self.labels, *self.own_data.values()):
            digest.update(_as_bytes(series))
        return [self.terms.used(), list(self.own_data), digest.hexdigest()]


class OrderParts:
    """Gathers an order as it streams in, and refuses it as soon as it is too large."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._labels: list[Series] = []
        self._wanted: list[Times] = [np.empty(0, np.int64)]
        self._features: dict[str, list[Series]] = {}
        self._rows = 0
        self._cells = 0
        self._parts = 0

    def add_labels(self, times: Times, values: Values) -> None:
        self._count("labels", rows=len(times))
        self._labels.append(tidy(times, values, field="labels"))

    def add_wanted(self, times: Times) -> None:
        self._count("predict_at", rows=len(times))
        check_times(times, field="predict_at")
        self._wanted.append(times)

    def add_feature(self, name: str, times: Times, values: Values) -> None:
        self._count("features", cells=len(times))
        series = tidy(times, values, field="features", column=check_name(name, field="features"))
        self._features.setdefault(name, []).append(series)

    def add_baseline(self, times: Times, values: Values) -> None:
        self._count("baseline", cells=len(times))
        self._features.setdefault(BASELINE, []).append(tidy(times, values, field="baseline"))

    def fingerprint(self, terms: Terms) -> list[object]:
        """As `OrderForm.fingerprint`, for an order that must be known before it is checked.

        It is of the order as it was sent, and so without a witness's labels, which may grow.
        """
        wanted = hashlib.sha256(np.unique(np.concatenate(self._wanted)).tobytes())
        digest = hashlib.sha256()
        names = sorted(self._features)
        for parts in (self._labels, *map(self._features.__getitem__, names)):
            digest.update(_as_bytes(Series.joined(parts)))
        return [terms.used(), wanted.hexdigest(), names, digest.hexdigest()]

    def labels(self) -> Series:
        return _merged(self._labels, "labels")

    def own_data(self) -> dict[str, Series]:
        """The features and any baseline, by name."""
        blamed = {BASELINE: ("baseline", None)}
        return {
            name: _merged(parts, *blamed.get(name, ("features", name)))
            for name, parts in sorted(self._features.items())
        }

    def finish(
        self,
        context: Context,
        account_id: int,
        terms: Terms,
        witnessed: tuple[int, Series] | None = None,
        *,
        is_rehearsal: bool = False,
    ) -> OrderForm:
        """Check the whole order, and read the witness's labels if it names some.

        Args:
            witnessed: Those labels with their stream's id, if the caller has read them already.
            is_rehearsal: It will not be sold, so the buyer's coming forecasts may be yet to come.
        """
        if terms.witnessed and not witnessed:
            with context.database.read() as connection:
                witnessed = witnessed_labels(
                    connection, account_id, *terms.witnessed, terms.as_of, context.now()
                )
        for name, amount in (("bid", terms.bid), ("max_spend", terms.max_spend or 0)):
            if amount < 0:
                raise InvalidInputError("The amount is negative. Give 0 or more.", field=name)
        if terms.name:
            check_name(terms.name, field="name")
        if witnessed:
            self._check_witnessed(terms)
        witnessed_id, labels = witnessed or (None, self.labels())
        check_classes(terms, labels.values)
        with market_errors():
            classes = len(terms.classes)
            task = mechanism.Task(
                labels.values,
                len(labels),
                (),
                classes=classes,
                fewest_labels=fewest_labels(classes),
            )
            model = mechanism.model_for(
                task.classes, terms.model, terms.model_params, context.rules.models
            )
            metric = mechanism.metric_for(task, terms.metric, terms.quantile)
        check_intervals(terms)
        check_quantiles(terms)
        check_overrule(terms)
        if terms.holidays:
            terms = replace(terms, holidays=check_code(terms.holidays))
        zone = parse_zone(terms.timezone)
        wanted = np.unique(np.concatenate(self._wanted))
        if terms.horizon is not None:
            if len(wanted):
                raise InvalidInputError(
                    "Give either predict_at or horizon, but not both.", field="predict_at"
                )
            if terms.horizon == TOMORROW:
                now = context.now() if terms.as_of is None else min(terms.as_of, context.now())
                wanted = times_tomorrow(labels.times, zone, now)
            else:
                wanted = times_over(terms.horizon, labels, zone)
            self._count("horizon", rows=len(wanted))
        if not len(wanted):
            raise InvalidInputError(
                "The list of times to predict is empty. Give at least one.", field="predict_at"
            )
        if len(wanted) * len(terms.quantiles) > (most := self._settings.max_order_rows):
            raise LimitError(
                f"An order holds at most {most:,} quantiles over all its times. "
                "Ask for fewer quantiles or fewer times.",
                field="quantiles",
            )
        if wanted[0] <= labels.times[-1]:
            raise InvalidInputError(
                f"The times to predict start at {show_time(wanted[0])}, but the labels run to "
                f"{show_time(labels.times[-1])}. Ask for later times, or cut the labels short.",
                field="predict_at",
            )
        features = self.own_data()
        baseline = features.pop(BASELINE, None)
        if baseline is not None:
            check_baseline(baseline, terms, wanted[:0] if is_rehearsal else wanted)
        form = OrderForm(account_id, terms, labels, wanted, features, zone, model, metric)
        return replace(form, witnessed_id=witnessed_id, baseline=baseline)

    def _check_witnessed(self, terms: Terms) -> None:
        if BASELINE in self._features:
            raise InvalidInputError(
                "An order on witnessed labels takes no baseline from the buyer, who could use it "
                "to hide the gain. Leave it out.",
                field="baseline",
            )
        if self._labels or self._features:
            raise InvalidInputError(
                "An order on witnessed labels takes no labels or features from the buyer, who "
                "could use them to hide the gain. Leave them out.",
                field="features" if self._features else "labels",
            )
        if terms.classify:
            raise InvalidInputError(
                "Witnessed labels are numbers. Ask for regression.", field="task"
            )

    def _count(self, name: str, rows: int = 0, cells: int = 0) -> None:
        self._rows += rows
        self._cells += cells
        self._parts += 1
        settings = self._settings
        if (
            self._rows > settings.max_order_rows
            or self._cells > settings.max_order_cells
            or self._parts > _MOST_PARTS
        ):
            raise LimitError(
                f"An order holds at most {settings.max_order_rows:,} rows and "
                f"{settings.max_order_cells:,} feature values, in {_MOST_PARTS:,} parts. "
                "Send a shorter history.",
                field=name,
            )


def times_over(horizon: Horizon, labels: Series, zone: tzinfo) -> Times:
    index = from_micros(labels.times, zone)
    return to_micros(times_ahead(index, np.ones(len(index), np.bool_), horizon), field="horizon")


def _as_bytes(series: Series) -> bytes:
    return len(series).to_bytes(8) + series.times.tobytes() + series.values.tobytes()


def _merged(parts: Sequence[Series], name: str, column: str | None = None) -> Series:
    series = Series.joined(parts)
    return tidy(series.times, series.values, field=name, column=column)
