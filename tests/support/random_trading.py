"""Trades at random from several threads, and compares the market with a model of its books.

The seed fixes each thread's actions, but not how the threads interleave, so a failure may take a
few runs to come again.
"""

import argparse
import logging
import tempfile
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from decimal import Decimal

import pandas as pd

from gainmarket import FailedSeriesWarning, MarketError

from .books import Books
from .data import make_world
from .postgres import Postgres
from .replicas import BUYERS, METER, SELLERS, SILENT, WITNESS, CountingClock, Replica
from .trader import WEIGHTS, Trader

DATABASES = ("sqlite", "postgresql")
MUST_HAPPEN = {
    *WEIGHTS,
    "two answers at once",
    *(f"paid order of {kind}" for kind in ("buy", "buy_many", "subscribe")),
    *(f"max_spend reached in {kind}" for kind in ("buy", "buy_many", "subscribe")),
    "max_daily_spend reached in subscribe",
    *(f"{kind} met InsufficientFundsError" for kind in ("buy", "subscribe", "withdraw")),
    "buy met AuthenticationError",
    "order by a barred buyer",
    "minimum met",
    "pay withheld",
    "open period",
    *(f"period with {what}" for what in ("a gain", "no gain", "no outcomes", "some outcomes")),
}

_ACTIONS_A_ROUND = 20
# A run goes on for up to so many more rounds, until all that must happen has.
_SPARE_ROUNDS = 10
_HISTORY = 300
_MOST_READINGS = 200


class Run:
    """One seed's market, traders and model. `failures` has what went wrong outside the model."""

    def __init__(self, stack, database_url, seed, rounds):
        self.seed = seed
        self.books = Books()
        self.failures = []
        stack.enter_context(_logged_errors(self.failures))
        self.clock = CountingClock()
        # So that a day soon ends, for the daily caps.
        self.clock.add("16h")
        count = 1 if database_url.startswith("sqlite") else 2
        self.replicas = [
            Replica(stack, self.clock, database_url=database_url) for _ in range(count)
        ]
        # An action takes an hour at most.
        self.world = make_world(_HISTORY, ahead=rounds * _ACTIONS_A_ROUND * len(BUYERS))
        self._hours = iter(self.world.times)
        self._passing_time = threading.Lock()
        self._forecasts = {}
        self._traders = [Trader(self, number) for number in range(len(BUYERS))]
        self._stock(self.replicas[0])

    def trade(self):
        with ThreadPoolExecutor(len(self._traders)) as pool:
            list(pool.map(lambda trader: trader.trade(_ACTIONS_A_ROUND), self._traders))

    def pass_an_hour(self, replica, report):
        """The meter reports the "truth", or the "mean", which baselines expect, or nothing."""
        with self._passing_time:
            hour = next(self._hours)
            if report:
                value = self.world.truth[hour] if report == "truth" else self.world.labels.mean()
                replica.sellers[WITNESS].upload(pd.Series({hour: value}, name=METER.series))
                self.books.outcomes[METER.series][hour] = value
            self.clock.add("1h")

    def inspect(self, replica):
        """What must hold at any moment."""
        accounts = replica.operator.accounts()
        if min(*accounts.balance, *accounts.held) < 0:
            self.failures.append(f"a balance is below zero:\n{accounts}")
        self.failures += (f"audit: {problem}" for problem in replica.operator.audit().problems)
        status = replica.operator.status()
        if status.set_aside or status.failures:
            self.failures.append(f"status: {status}")

    def check(self, *, is_last=False):
        """Other failures wait for the last check, so that the model can say what they cost."""
        listed = self._still_listings()
        for replica in self.replicas:
            self.inspect(replica)
        problems = [f"model: {problem}" for problem in self.books.problems(listed)]
        if problems or is_last:
            problems += dict.fromkeys(self.failures)
        assert not problems, "\n".join([f"{len(problems)} problems:", *problems[:30]])
        return listed

    def wind_up(self):
        """Once no outcome is awaited any longer, nothing may be held."""
        for buyer in self.replicas[0].buyers.values():
            for subscription_id in buyer.subscriptions().query("state != 'cancelled'").index:
                buyer.unsubscribe(subscription_id)
        self.clock.add("365D")
        listed = self.check(is_last=True)
        assert not any(held for _, held in listed.balances.values()), listed.balances
        return listed

    def _stock(self, replica):
        for name in SELLERS:
            replica.sellers[name].upload(self.world.streams[name])
        replica.operator.set_witness(WITNESS)
        for series in (METER.series, SILENT.series):
            self.books.outcomes[series] = self.world.labels.rename(series).copy()
            replica.sellers[WITNESS].upload(self.books.outcomes[series])
            for buyer in BUYERS:
                replica.sellers[WITNESS].grant(series, buyer)
        for buyer in BUYERS[:-1]:
            self._traders[0].deposit(buyer, Decimal(5000))

    def _still_listings(self):
        """Subscriptions go on after the traders stop, but not for long, since no time passes."""
        replica = self.replicas[-1]
        for _ in range(_MOST_READINGS):
            before = self._progress(replica)
            try:
                replica.operator.settle()
            except MarketError as error:
                self.failures.append(f"settle raised {error!r}")
            if self._progress(replica) != before:
                continue
            listed = replica.listings(self.clock.now(), self._forecasts)
            if self._progress(replica) == before:
                return listed
        raise AssertionError("money goes on moving, though nobody trades and no time passes")

    def _progress(self, replica):
        return replica.operator.audit().entries, replica.operator.status().orders


@contextmanager
def _logged_errors(failures):
    """Background work that fails and then succeeds leaves no other trace."""
    handler = logging.Handler(logging.ERROR)
    handler.emit = lambda record: failures.append(f"log: {record.getMessage()}")
    logger = logging.getLogger("gainmarket")
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def trade_at_random(database_url, seed, rounds):
    """Checks the books after each round. Returns a line of figures."""
    try:
        with ExitStack() as stack, warnings.catch_warnings():
            warnings.simplefilter("ignore", FailedSeriesWarning)
            run = Run(stack, database_url, seed, rounds + _SPARE_ROUNDS)
            for done in range(1, rounds + _SPARE_ROUNDS + 1):
                run.trade()
                run.check()
                missing = MUST_HAPPEN - set(+run.books.seen)
                if done >= rounds and not missing:
                    break
            listed = run.wind_up()
            assert not missing, f"these never happened: {sorted(missing)}"
    except BaseException as error:
        database = database_url.partition(":")[0]
        error.add_note(
            f"The seed was {seed}. To run it again: PYTHONPATH=tests python -m "
            f"support.random_trading --database {database} --first-seed {seed} --rounds {rounds}"
        )
        raise
    orders, periods = (sum(map(len, its.values())) for its in (listed.orders, listed.periods))
    return f"{done} rounds, {len(run.books.requests)} requests, {orders} orders, {periods} periods"


def _main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", choices=DATABASES, help="by default, both")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--seeds", type=int, default=1, help="how many")
    parser.add_argument("--rounds", type=int, default=6, help="for each seed")
    options = parser.parse_args()
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        for database in [options.database] if options.database else DATABASES:
            with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
                url = f"sqlite:///{folder}/market.db"
                if database == "postgresql":
                    url = stack.enter_context(Postgres()).new_database()
                started = time.monotonic()
                figures = trade_at_random(url, seed, options.rounds)
            print(
                f"seed {seed}, {database}: {figures}, {time.monotonic() - started:.0f} s",
                flush=True,
            )
    print("The books agreed with the model.")


if __name__ == "__main__":
    _main()
