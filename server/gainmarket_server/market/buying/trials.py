"""Free looks at an order: an estimate, and a backtest on its own history. Neither predicts."""

import bisect
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from gainmarket.errors import InvalidInputError, LimitError

from ... import mechanism
from ...forecasting.series.task import SeriesStream, SeriesTask
from ...mechanism.backtest import BacktestLosses, backtest, jumps_in
from ...runtime.rate_limit import RateLimit
from ..context import Caller, Context
from .bid import at_full_price
from .checkout import Checkout
from .disclosure import Score, is_rough, scores
from .dispatch import Dispatcher
from .order_form import OrderForm, OrderParts
from .pricing import Pricing
from .quoter import Quoter
from .shortfall import bid_for_floors
from .terms import Terms

_Result = TypeVar("_Result")

# An estimate is free, so it is coarse: an exact gain would tell of the sellers' data for nothing.
_ESTIMATE_BANDS = (0.0, 0.05, 0.15, 0.3, 1.0)
_USUAL_WINDOWS = 20
# Each is a fit.
_MOST_WINDOWS = 200
# Slower streams sit out if the others give this part of the gain. With them, it would be noisier.
_NEARLY_ALL = 0.9
_WITHOUT_PRETRAINED = (
    "These scores are those of the forecasts that set the bill, without the market's pretrained "
    "model. Orders have it blended into both."
)
_PINBALL = mechanism.Metric("pinball", 0, 0.5)


@dataclass(frozen=True)
class Backtest:
    """`steps` has a score for each time to predict, and `labels` counts those that were scored.

    `quantiles` is by their mean pinball loss, if the order asks for any.
    """

    overall: Score
    steps: Sequence[Score]
    windows: int
    labels: int
    metric: str
    note: str
    quantiles: Score | None


@dataclass(frozen=True)
class Estimate:
    """The band that holds the gain at the full price, and why there is none or it needs more."""

    low: float
    high: float
    note: str


class Trials:
    """Tries an order, within a ration, on the streams that a bid of the price would get."""

    def __init__(
        self, context: Context, pricing: Pricing, checkout: Checkout, dispatcher: Dispatcher
    ) -> None:
        self._context = context
        self._pricing = pricing
        self._checkout = checkout
        self._dispatcher = dispatcher
        settings = context.settings
        self._backtests = RateLimit(
            settings.max_backtests_per_day, 86_400, "An account may backtest {} series a day."
        )

    def estimate(
        self, caller: Caller, parts: OrderParts, terms: Terms, checkpoint: Callable[[], None]
    ) -> Estimate:
        form = parts.finish(self._context, caller.account_id, terms)
        ration = self._checkout.free_looks.ration
        return self._run(_estimate, form, ration, checkpoint, is_slow=False)

    def backtest(
        self,
        caller: Caller,
        parts: OrderParts,
        terms: Terms,
        windows: int | None,
        checkpoint: Callable[[], None],
    ) -> Backtest:
        form = parts.finish(self._context, caller.account_id, terms)
        windows = _USUAL_WINDOWS if windows is None else windows
        self._check_size(form, windows)
        # It is many fits, and free, so no linear order waits behind it.
        trial = partial(_backtest, windows)
        return self._run(trial, form, self._backtests, checkpoint, is_slow=True)

    def _run(
        self,
        trial: Callable[[OrderForm, int, Quoter, Callable[[], None]], _Result],
        form: OrderForm,
        ration: RateLimit,
        checkpoint: Callable[[], None],
        *,
        is_slow: bool,
    ) -> _Result:
        with self._checkout.open_orders.slot(form.account_id):
            ration.spend(form.account_id)
            # Not this buyer's own offer, which it must not learn before it bids.
            with self._context.database.read() as connection:
                median = self._pricing.at_quantile(connection, 0.5)
            job = self._dispatcher.start(partial(trial, form, median), form, is_slow=is_slow)
            return job.result(self._context.with_time_limit(checkpoint))

    def _check_size(self, form: OrderForm, windows: int) -> None:
        if not 1 <= windows <= _MOST_WINDOWS:
            raise InvalidInputError(
                f"A backtest cannot have {windows:,} windows. Ask for 1 to {_MOST_WINDOWS}.",
                field="windows",
            )
        most = self._context.settings.max_order_rows
        if windows * len(form.wanted) > most:
            raise LimitError(
                f"A backtest holds at most {most:,} times to predict over all its windows. "
                "Ask for fewer windows or fewer steps.",
                field="windows",
            )


def _estimate(
    form: OrderForm, offer: int, quoter: Quoter, checkpoint: Callable[[], None]
) -> Estimate:
    quote = quoter.quote(form, checkpoint)
    median = quoter.context.rules.offers.only(offer)
    notes = quote.notes(at_full_price(quote.tariff, median))
    band = bisect.bisect_left(_ESTIMATE_BANDS, notes.best_gain)
    if not band:
        return Estimate(0, 0, notes.why_no_gain())
    needed = bid_for_floors(quote.tariff, median)
    note = f"This order has a price floor, so all of its gain takes a bid of about {needed}."
    return Estimate(_ESTIMATE_BANDS[band - 1], _ESTIMATE_BANDS[band], note if needed else "")


def _backtest(
    windows: int, form: OrderForm, offer: int, quoter: Quoter, checkpoint: Callable[[], None]
) -> Backtest:
    quote = quoter.quote(form, checkpoint)
    notes = quote.notes(at_full_price(quote.tariff, quoter.context.rules.offers.only(offer)))

    def fit(task: SeriesTask) -> mechanism.Ladder[SeriesTask]:
        checkpoint()
        return quoter.ladder(form, task, checkpoint, is_clean_only=True)

    task = _without_needless_slow_streams(notes.ladder)
    losses, *of_quantiles = backtest(
        task, windows, fit, jumps_in(notes.ladder), form.terms.quantiles
    )
    overall, steps = _scores(quoter.context, losses, form.metric)
    quantiles = _scores(quoter.context, of_quantiles[0], _PINBALL)[0] if of_quantiles else None
    covered = quote.covered_times(notes.ladder)
    note = notes.of_backtest(overall.gain, covered, is_rough=is_rough(losses))
    if quoter.context.settings.pretrained and not task.classes:
        note = f"{note} {_WITHOUT_PRETRAINED}".strip()
    return Backtest(
        overall, steps, losses.windows, losses.labels, form.metric.name, note, quantiles
    )


def _scores(
    context: Context, losses: BacktestLosses, metric: mechanism.Metric
) -> tuple[Score, list[Score]]:
    # By the losses alone, so that neither more accounts nor more spellings average the noise away.
    outcome = hashlib.sha256(losses.market.tobytes() + losses.baseline.tobytes()).hexdigest()
    return scores(losses, metric, context.keyed_hash("backtest", outcome))


def _without_needless_slow_streams(ladder: mechanism.Ladder[SeriesTask]) -> SeriesTask:
    """The slowest stream sets the noise on the scores, so one that adds little must not count."""
    task = ladder.task
    paces = sorted({stream.pace for stream in task.streams})
    if len(paces) < 2:
        return task
    slowest = paces[0]
    if ladder.gains.max():
        players: list[SeriesStream] = [task.streams[p.members[0]] for p in ladder.design.players]
        teams = [frozenset(n for n, s in enumerate(players) if s.pace <= pace) for pace in paces]
        worths = ladder.game().worths(teams)
        slowest = paces[int((worths >= min(worths[-1], _NEARLY_ALL * worths[-1])).argmax())]
    return replace(task, streams=[stream for stream in task.streams if stream.pace <= slowest])
