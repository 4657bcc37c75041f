"""Makes the forecasts that are due, in the background. Any replica may make any of them."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

from loky import cpu_count

from gainmarket.errors import AuthenticationError, MarketError, UnavailableError

from ...logs import describe, log
from ...storage import subscriptions
from ...storage.subscriptions import Subscription
from ..context import Context
from ..settlement.worker import Settlement
from .pauses import pause
from .placing import Placer
from .watchers import Watchers

# Each keeps a worker process busy, and on PostgreSQL holds a connection for its claim.
_MOST_QUICK_THREADS = 6
# After the database fails a forecast, so that an outage neither spins nor floods the log.
_REST_SECONDS = 1


class _StoppingError(Exception):
    """The market is closing, so the forecast in hand is left for the next start."""


class Runner:
    """Subscriptions that refit a model have a thread of their own, so that the rest never wait."""

    def __init__(
        self, context: Context, placer: Placer, watchers: Watchers, settlement: Settlement
    ) -> None:
        self._context = context
        self._database = context.database
        self._placer = placer
        self._watchers = watchers
        self._settlement = settlement
        quick = min(cpu_count() + 1, _MOST_QUICK_THREADS)
        self._quick = ThreadPoolExecutor(quick, "gainmarket-forecasts")
        self._slow = ThreadPoolExecutor(1, "gainmarket-refit-forecasts")
        # For each subscription in hand, whether it was asked for again meanwhile.
        self._in_hand: dict[int, bool] = {}
        # While forecasts come in a rush, as on the hour, divisions wait.
        self._rush: ExitStack | None = None
        self._was_asked = False
        self._rests_until = 0.0
        self._lock = threading.Lock()
        self.is_stopping = False

    def poll(self) -> None:
        with self._database.read() as connection:
            due = subscriptions.all_due(connection, self._context.now())
        for subscription in due:
            if subscription.id not in self._in_hand and time.monotonic() >= self._rests_until:
                self.submit(subscription)
        with self._lock:
            if self._rush and not self._in_hand and not self._was_asked:
                self._rush.close()
                self._rush = None
            self._was_asked = False

    def submit(self, subscription: Subscription) -> None:
        """Make its next forecast soon, if one is due."""
        terms = subscription.terms
        refits = self._context.rules.refits(terms["model"], terms["classes"])
        with self._lock:
            self._was_asked = True
            if self._rush is None:
                self._rush = ExitStack()
                self._rush.enter_context(self._settlement.deferred())
            is_in_hand = subscription.id in self._in_hand
            self._in_hand[subscription.id] = is_in_hand
            if not is_in_hand and not self.is_stopping:
                (self._slow if refits else self._quick).submit(self._run, subscription)

    def stop(self) -> None:
        with self._lock:
            self.is_stopping = True

    def close(self) -> None:
        self.stop()
        for pool in (self._quick, self._slow):
            pool.shutdown(cancel_futures=True)

    def _run(self, subscription: Subscription) -> None:
        has_more = False
        try:
            # Negative, to keep clear of the orders whose divisions are claimed.
            with self._database.claim(-subscription.id) as claimed:
                has_more = claimed and self._forecast(subscription.id)
        except _StoppingError:
            pass
        except Exception as error:
            # It is still due, so a later poll tries again.
            self._rests_until = time.monotonic() + _REST_SECONDS
            log.warning("forecast put off", **describe(error))
        finally:
            with self._lock:
                has_more |= self._in_hand.pop(subscription.id)
        if has_more:
            self.submit(subscription)

    def _forecast(self, number: int) -> bool:
        """Returns whether another may be due at once."""
        with self._database.read() as connection:
            subscription = subscriptions.if_due(connection, number, self._context.now())
        if subscription is None:
            return False
        try:
            self._placer.place_next(subscription, len(self._in_hand), self._check_running)
        except (_StoppingError, UnavailableError):
            raise
        except AuthenticationError:
            # Its account was suspended meanwhile. It stays due, for when that is resumed.
            return False
        except MarketError as error:
            self._pause(subscription, error)
        except Exception as error:
            log.error("forecast crashed", **describe(error))
            crash = "The server failed. Tell the market's operator, whose log says where."
            self._pause(subscription, MarketError(crash))
        self._watchers.wake(number)
        return len(subscription.origins) > 1

    def _pause(self, tried: Subscription, error: MarketError) -> None:
        with self._database.write() as connection:
            current = subscriptions.by_number(connection, tried.id)
            # What was sent meanwhile may have mended it.
            is_same = (current.forecasts, current.sends) == (tried.forecasts, tried.sends)
            if is_same and not current.is_cancelled:
                pause(connection, current, error, self._context.now())
        if not tried.pause:
            log.info("paused", subscription_id=tried.subscription_id, reason=error.reason)

    def _check_running(self) -> None:
        if self.is_stopping:
            raise _StoppingError
