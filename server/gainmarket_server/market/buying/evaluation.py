"""An order's gain, payment and forecast, on the streams as they stand. It writes nothing."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from gainmarket.errors import LimitError
from gainmarket.shared.series import Series, show_time

from ... import mechanism
from ...alignment.align import Alignment, align, window
from ...alignment.listing import Listing
from ...alignment.timeline import Timeline
from ...forecasting.arrays import Floats
from ...forecasting.outliers import outlier_bounds
from ...forecasting.series.forecaster import SeriesForecaster
from ...runtime.blas import single_threaded_blas
from ...storage import streams
from ...storage.orders import Forecast
from ...storage.stream_cache import StreamCache
from ...storage.streams import StreamInfo
from ..context import Context
from ..rules import market_errors
from ..settlement.snapshot import Snapshot, encode_snapshot
from .order_form import OrderForm

# The calendar and the buyer's own lags take about as much room as this many streams.
_BASELINE_STREAMS = 8
# About what a stream brings to a fit.
_COLUMNS_A_STREAM = 5


@dataclass(frozen=True)
class Bid:
    """A buyer's order under one offer, an index into `rules.offers`.

    `amount` is the bid as it counts, and `budget` the most that the buyer can pay.
    """

    account_id: int
    form: OrderForm
    offer: int
    amount: int
    budget: int


@dataclass(frozen=True)
class Evaluation:
    """What a bid gets and pays.

    `payments` is what it would have paid under each offer, for the price learner. `snapshot` is
    for the division, and is `None` if there is nothing to divide.
    """

    gain: float
    payment: int
    note: str
    forecast: Forecast
    payments: Floats
    snapshot: bytes | None


@dataclass(frozen=True)
class _FittedOrder:
    """An order with its ladder, whatever the bid. `owners` maps stream ids to account ids."""

    form: OrderForm
    ladder: mechanism.Ladder
    alignment: Alignment
    owners: Mapping[int, int]

    def why_no_gain(self) -> str:
        if not self.ladder.task.streams:
            reasons = "; or ".join(f"it {why.value}" for why in self.alignment.absences)
            if not reasons:
                return (
                    "There is no usable stream: no seller has data for these times, beyond your "
                    "own. Order again once sellers have uploaded some."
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
        if not self._wild_labels() and self._forecaster.would_gain_from_fresher_streams():
            return (
                "The sellers' streams move with your labels, but end too early to help at these "
                "times. Ask for earlier times, or order again once sellers have uploaded more."
            )
        return "The sellers' data adds no gain that can be told from chance." + self._wild_labels()

    def level_shift(self) -> str:
        shift = self._forecaster.level_shift
        if shift is None or self.form.terms.classify:
            return ""
        time = show_time(self.form.labels.times[self._label_at(shift.start)])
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

    @property
    def _forecaster(self) -> SeriesForecaster:
        assert isinstance(self.ladder.forecaster, SeriesForecaster)
        return self.ladder.forecaster

    def _label_at(self, row: int) -> int:
        return int(np.searchsorted(self.alignment.task.observed, row))

    def _wild_labels(self) -> str:
        """They are the buyer's to correct: the market cannot know that they are wrong."""
        labels = self.form.labels
        low, high = outlier_bounds(labels.values)
        beyond = np.maximum(low - labels.values, labels.values - high)
        if self.form.terms.classify or beyond.max() <= 0:
            return ""
        return (
            f" The label at {show_time(labels.times[beyond.argmax()])} is far outside the rest. "
            "If it is an error, leave it out, since one wild label can hide any gain."
        )


class Evaluator:
    """Reads the streams, fits an order's ladder, and finds the rung that a bid reaches."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._cache = StreamCache(context.settings.cache_megabytes << 20)
        self._noise = mechanism.KeyedNoise(context.secret)

    def evaluate(self, bid: Bid, checkpoint: Callable[[], None]) -> Evaluation:
        with market_errors(), single_threaded_blas():
            fitted = self._fit(bid.account_id, bid.form, checkpoint)
            ladder = fitted.ladder
            offers = self._context.rules.offers
            outcomes = ladder.outcomes(offers, bid.amount, bid.budget)
            rung = int(outcomes.rungs[bid.offer])
            gain = float(outcomes.gains[bid.offer])
            payment = math.floor(outcomes.payments[bid.offer])
            gain_without_budget = ladder.outcomes(offers, bid.amount).gains[bid.offer]
            note = f"{_note(fitted, gain, gain_without_budget)} {fitted.level_shift()}".strip()
            forecast = _forecast(ladder, rung, bid.form)
            snapshot = self._snapshot(fitted, rung) if payment else None
        return Evaluation(gain, payment, note, forecast, outcomes.payments, snapshot)

    def best_gain(
        self, account_id: int, form: OrderForm, checkpoint: Callable[[], None]
    ) -> tuple[float, str]:
        """The gain at the full price, and what to say if that is 0."""
        with market_errors(), single_threaded_blas():
            fitted = self._fit(account_id, form, checkpoint)
        return float(fitted.ladder.gains.max()), fitted.why_no_gain()

    def _fit(
        self, account_id: int, form: OrderForm, checkpoint: Callable[[], None]
    ) -> _FittedOrder:
        timeline = Timeline(form.labels.times, form.wanted, form.zone)
        first, last = window(timeline)
        with self._context.database.read() as connection:
            listed = streams.on_sale(connection, until=last)
            in_reach = sum(stream.last_time >= first for stream in listed)
            self._check_size(form, len(timeline.rows), in_reach)

            def read(own: bool) -> Iterator[tuple[StreamInfo, Series]]:
                for stream in listed:
                    if (stream.account_id == account_id) == own:
                        checkpoint()
                        yield stream, self._cache.read(connection, stream, first, last)

            alignment = align(
                timeline,
                form.labels.values,
                classes=len(form.terms.classes),
                holidays=form.terms.holidays,
                on_sale=(
                    Listing.unblurred(stream.id, series) for stream, series in read(own=False)
                ),
                own_streams=(series for _, series in read(own=True)),
                features=form.features,
            )
        cells = _COLUMNS_A_STREAM * len(timeline.rows) * len(alignment.task.streams)
        ladder = mechanism.Ladder(
            alignment.task,
            self._noise,
            model=form.model,
            metric=form.metric,
            allocation=self._context.rules.allocation,
            runner=self._context.runner(checkpoint, form.model, cells),
        )
        checkpoint()
        return _FittedOrder(form, ladder, alignment, {info.id: info.account_id for info in listed})

    def _check_size(self, form: OrderForm, rows: int, streams_in_reach: int) -> None:
        width = streams_in_reach + len(form.features) + len(form.terms.classes) + _BASELINE_STREAMS
        most = self._context.settings.max_order_cells // width
        if rows > most:
            raise LimitError(
                f"This market fits {most:,} rows at most on so many series, and the order has "
                f"{rows:,}, counting its gaps. Send a shorter history.",
                field="labels",
            )

    def _snapshot(self, fitted: _FittedOrder, rung: int) -> bytes:
        ladder = fitted.ladder
        held = [(stream.key, fitted.owners[stream.key]) for stream in ladder.task.streams]
        sale = self._context.rules.division.record(ladder, rung, [owner for _, owner in held])
        holdings = [[held[member] for member in player.members] for player in ladder.design.players]
        return encode_snapshot(Snapshot(sale, holdings, self._context.settings))


def _forecast(ladder: mechanism.Ladder, rung: int, form: OrderForm) -> Forecast:
    baseline = ladder.predict(mechanism.BASELINE)
    predicted = baseline if rung == mechanism.BASELINE else ladder.predict(rung)
    by_level = [predicted[:, None] + ladder.margins(rung, level) for level in form.terms.coverages]
    bounds = np.hstack(by_level) if by_level else np.empty((len(form.wanted), 0))
    levels = np.array(form.terms.interval_levels) if form.terms.interval_levels else None
    return Forecast(form.wanted, predicted, baseline, bounds, levels)


def _note(fitted: _FittedOrder, gain: float, gain_without_budget: float) -> str:
    """Why the buyer got less than the best gain, or nothing if it got the best."""
    best = fitted.ladder.gains.max()
    if 0 < best == gain:
        return ""
    if best == 0:
        cause = fitted.why_no_gain()
    elif gain < gain_without_budget:
        cause = "Your max_spend does not cover the best that the bid reaches. Raise it to get more."
    elif gain:
        cause = "The bid is below the price. Bid more for a better forecast."
    else:
        cause = "The bid is too far below the price. Bid more to use the sellers' data."
    result = (
        "These predictions carry noise." if gain else "These predictions are your baseline, free."
    )
    return f"{cause} {result}"
