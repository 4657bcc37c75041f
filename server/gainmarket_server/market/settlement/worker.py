"""Dividing each payment among the sellers, after the reply and exactly once."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from sqlalchemy import Connection

from gainmarket.errors import SettlementError, UnavailableError

from ...logs import describe, log
from ...mechanism import ArgumentError, FitFailedError
from ...runtime.blas import single_threaded_blas
from ...storage import accounts, divisions, ledger, orders, participation, subscription_orders
from ...storage.ledger import Entry, Kind
from ...storage.participation import Outcome
from ..context import Context
from ..rules import division_rule
from .division import Division
from .payouts import split_payment
from .snapshot import decode_snapshot

# Read from the queue at a time. With more than there are workers, each finds one unclaimed.
_JOBS_IN_VIEW = 32
# One call to settle holds a thread no longer than this. The client then calls again.
_SETTLE_SECONDS = 10
# Other processes cannot signal this one, so it polls: often while a caller waits, else seldom.
_POLL_SECONDS = 0.05
_IDLE_SECONDS = 0.5


class _StoppingError(Exception):
    """The market is closing, so the division in hand is abandoned."""


class Settlement:
    """Works through the queue of divisions, and lets the operator wait for it to empty."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._database = context.database
        self._progress = threading.Condition()
        self._attempts = 0
        self._has_work = {refits: threading.Event() for refits in (False, True)}
        self._is_stopping = False
        self._batches: set[object] = set()
        self._awaited = 0

    def wake(self) -> None:
        for event in self._has_work.values():
            event.set()

    @contextmanager
    def deferred(self) -> Iterator[None]:
        """Leave the processor to a batch: divide only what has waited long, or is waited for."""
        batch = object()
        self._batches.add(batch)
        try:
            yield
        finally:
            self._batches.discard(batch)
            self.wake()

    def stop(self) -> None:
        """Leave any division in hand on the queue, and take no more."""
        self._is_stopping = True
        self.wake()

    def work(self, refits: bool) -> None:
        """Attempt one division, or wait a moment for one.

        Those that refit a model have a queue of their own, so that the quick ones never wait.
        """
        self._has_work[refits].clear()
        if not self._is_stopping and not self._divide_next(refits):
            self._has_work[refits].wait(_IDLE_SECONDS)

    def _divide_next(self, refits: bool) -> bool:
        with self._database.read() as connection:
            waiting = divisions.waiting(connection, refits, _JOBS_IN_VIEW)
            if waiting and self._is_deferred(connection, waiting[0]):
                return False
        for number in waiting:
            with self._database.claim(number) as claimed:
                if claimed:
                    self._attempt(number)
                    with self._progress:
                        self._attempts += 1
                        self._progress.notify_all()
                    return True
        return False

    def _is_deferred(self, connection: Connection, number: int) -> bool:
        if not self._batches or number <= self._awaited:
            return False
        waited = self._context.now() - orders.by_number(connection, number).placed_at
        return waited < self._context.settings.division_delay_seconds * 1e6

    def settle(self, through: int) -> tuple[int, int]:
        """Wait a while for the orders up to a number, or if 0 for all so far.

        Returns how many still wait, and that number.
        """
        if through <= 0:
            with self._database.write() as connection:
                divisions.retry_set_aside(connection)
                through = orders.last_number(connection)
            self._awaited = through
            self.wake()
        deadline = time.monotonic() + _SETTLE_SECONDS
        while True:
            attempts = self._attempts
            with self._database.read() as connection:
                pending = divisions.pending(connection, through)
                failed = {} if pending else divisions.set_aside(connection, through)
            if failed:
                order_id, failure = next(iter(failed.items()))
                raise SettlementError(
                    f"The division of {len(failed)} order(s) keeps failing and is set aside. The "
                    f"first is {order_id} ({failure.removesuffix('.')}). The rest are divided. "
                    "Remove the cause, which the server's log locates, and settle again."
                )
            if not pending or time.monotonic() > deadline:
                return pending, through
            with self._progress:
                # A division that ended since the count above would not signal again.
                if self._attempts == attempts:
                    self._progress.wait(_POLL_SECONDS)

    def _attempt(self, number: int) -> None:
        with self._database.write() as connection:
            attempt = divisions.begin_attempt(connection, number)
            if attempt is None:
                return
            order_id = orders.by_number(connection, number).order_id
            if attempt > divisions.MAX_ATTEMPTS:
                divisions.fail(connection, number, "its worker stopped during every attempt")
                log.error("division set aside", order_id=order_id)
                return
        try:
            self._divide(number)
        except _StoppingError:
            with self._database.write() as connection:
                divisions.undo_attempt(connection, number)
        except UnavailableError:
            raise
        except Exception as error:
            log.error("division failed", order_id=order_id, attempt=attempt, **describe(error))
            # These two never quote the data.
            is_safe = isinstance(error, ArgumentError | FitFailedError)
            with self._database.write() as connection:
                divisions.fail(connection, number, str(error) if is_safe else type(error).__name__)

    def _check_running(self) -> None:
        if self._is_stopping:
            raise _StoppingError

    def _divide(self, number: int) -> None:
        with self._database.read() as connection:
            order = orders.by_number(connection, number)
            # A subscription's orders that share a fit are all divided as the first of them.
            shared = subscription_orders.shared_division(connection, number)
            fitted_in, known = shared or (number, None)
            blob = None if known else divisions.snapshot(connection, fitted_in)
        if known:
            division = Division.from_json(known)
        elif blob is not None:
            division = self._division_of(blob)
        else:
            return
        fee, payouts = split_payment(
            order.payment, division.fee, division.shares, division.holdings
        )
        credits = Counter({(Kind.FEE, accounts.FEES_ID): fee})
        for payout in payouts:
            credits[Kind.WITHHOLDING, accounts.WITHHELD_ID] += payout.withheld
            credits[Kind.PAYOUT, payout.account_id] += payout.earned
        if credits.total() != order.payment:
            raise ArithmeticError("the payouts do not sum to the payment")
        entries = [
            Entry(kind, ledger.UNDIVIDED, ledger.available_book(account_id), amount, order.order_id)
            for (kind, account_id), amount in credits.items()
        ]
        with self._database.write() as connection:
            if not divisions.complete(connection, number, payouts):
                return
            ledger.post(connection, entries, self._context.now())
            _recount(connection, division)
            if shared and not known:
                subscription_orders.keep_division(connection, fitted_in, division.to_json())
        log.info("divided", order_id=order.order_id, streams=len(payouts))

    def _division_of(self, blob: bytes) -> Division:
        runner_for = partial(self._context.runner, self._check_running)
        snapshot = decode_snapshot(blob, self._context.rules.models, runner_for)
        with single_threaded_blas():
            shares = division_rule(snapshot.settings).divide(snapshot.sale)
        return Division(shares, snapshot.holdings, snapshot.settings.fee, snapshot.is_counted)


def _recount(connection: Connection, division: Division) -> None:
    """Only the division can tell which of the streams in the fit were copies, or added nothing."""
    shares = division.shares
    outcomes = {}
    for player, ((stream_id, _), *_) in enumerate(division.holdings):
        if player in shares.copies:
            outcomes[stream_id] = Outcome.COPY
        elif shares.paid[player] or shares.withheld[player]:
            outcomes[stream_id] = Outcome.ENTERED
        else:
            outcomes[stream_id] = Outcome.NO_GAIN
    if division.is_counted:
        participation.count(connection, dict.fromkeys(outcomes, Outcome.ENTERED), by=-1)
    participation.count(connection, outcomes)
