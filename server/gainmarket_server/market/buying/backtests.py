"""A free trial of an order on its own history. It returns scores, and never predictions."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from gainmarket.errors import InvalidInputError, LimitError

from ... import mechanism
from ...forecasting.series.task import SeriesStream, SeriesTask
from ...mechanism.backtest import BacktestLosses, backtest, jumps_in
from ...runtime.blas import single_threaded_blas
from ...runtime.rate_limit import RateLimit
from ..context import Caller, Context
from ..rules import market_errors
from .disclosure import Score, is_rough, scores
from .dispatch import Dispatcher
from .order_form import OrderForm
from .pricing import Pricing
from .purchase import Purchases

_USUAL_WINDOWS = 20
# Each is a fit.
_MOST_WINDOWS = 200
# Slower streams sit out if the others give this part of the gain. With them, it would be noisier.
_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class Backtest:
    """`steps` has a score for each time to predict, and `labels` counts those that were scored."""

    overall: Score
    steps: Sequence[Score]
    windows: int
    labels: int
    note: str


class Backtests:
    """Runs each on the streams that a bid of the price would get for the live order."""

    def __init__(
        self, context: Context, pricing: Pricing, purchases: Purchases, dispatcher: Dispatcher
    ) -> None:
        self._context = context
        self._pricing = pricing
        self._purchases = purchases
        self._dispatcher = dispatcher
        self._ration = RateLimit(
            context.settings.max_backtests_per_day,
            86_400,
            "An account may backtest {} series a day.",
        )

    def run(
        self, caller: Caller, form: OrderForm, windows: int | None, checkpoint: Callable[[], None]
    ) -> Backtest:
        windows = _USUAL_WINDOWS if windows is None else windows
        self._check_size(form, windows)
        with self._purchases.open_orders.slot(caller.account_id):
            self._ration.spend(caller.account_id)
            checkpoint = self._purchases.with_time_limit(checkpoint)
            # It is many fits, and free, so no linear order waits behind it.
            turn = self._dispatcher.scheduler.turn(checkpoint, is_slow=True)
            with turn, market_errors(), single_threaded_blas():
                return self._run(caller.account_id, form, windows, checkpoint)

    def _run(
        self, account_id: int, form: OrderForm, windows: int, checkpoint: Callable[[], None]
    ) -> Backtest:
        # Not this buyer's own offer, which it must not learn before it bids.
        with self._context.database.read() as connection:
            median = self._pricing.at_quantile(connection, 0.5)
        evaluator = self._dispatcher.evaluator
        fitted = evaluator.fitter.fit(account_id, form, checkpoint)
        _, notes = evaluator.at_the_price(fitted, median)

        def fit(task: SeriesTask) -> mechanism.Ladder:
            checkpoint()
            return evaluator.fitter.ladder(form, task, checkpoint, is_clean_only=True)

        task = _without_needless_slow_streams(notes.ladder)
        losses = backtest(task, windows, fit, jumps_in(notes.ladder))
        overall, steps = scores(losses, form.metric, self._seed(form, losses))
        covered = fitted.covered_times(notes.ladder)
        note = notes.of_backtest(overall.gain, covered, is_rough=is_rough(losses))
        return Backtest(overall, steps, losses.windows, losses.labels, note)

    def _seed(self, form: OrderForm, losses: BacktestLosses) -> bytes:
        """The same for every account, so that more accounts cannot average the noise away."""
        outcome = hashlib.sha256(losses.market.tobytes()).hexdigest()
        return self._context.keyed_hash("backtest", form.fingerprint(), outcome)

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


def _without_needless_slow_streams(ladder: mechanism.Ladder) -> SeriesTask:
    """The slowest stream sets the noise on the scores, so one that adds little must not count."""
    task = ladder.task
    assert isinstance(task, SeriesTask)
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
