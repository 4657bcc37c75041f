"""A market: its use cases on one database, and the background work that they need."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from gainmarket.errors import InvalidInputError, UnavailableError

from ..logs import describe, log
from ..settings import Settings
from ..storage import accounts, divisions, ledger, orders, streams
from ..storage.database import Database, sqlite_url
from .accounts import Accounts
from .audit import Audit, audit
from .context import Context
from .holds import Holds
from .ingest import Ingest
from .offers import Pricing
from .purchase import Purchases
from .rules import Rules
from .settlement import Settlement

DATABASE_FILE = "market.db"
_IDLE_SECONDS = 0.5


@dataclass(frozen=True)
class Status:
    accounts: int
    streams: int
    orders: int
    revenue: int
    pending: int
    set_aside: list[str]
    price: int
    noise_scale: float
    max_bid: int
    division: str
    fees: int
    withheld: int


def open_database(settings: Settings) -> Database:
    try:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InvalidInputError(
            f"cannot use {settings.data_dir} as a folder: {error.strerror}", field="data_dir"
        ) from None
    return Database(settings.database_url or sqlite_url(settings.data_dir / DATABASE_FILE))


class Market:
    def __init__(self, settings: Settings, clock: Callable[[], float] = time.time) -> None:
        rules = Rules.of(settings)
        self.settings = settings
        self.database = open_database(settings)
        with self.database.write() as connection:
            secret = accounts.found_market(connection, int(clock() * 1e6))
        self._context = context = Context(settings, rules, self.database, secret, clock)
        self._pricing, self._holds = Pricing(context), Holds(context)
        self.accounts, self.ingest = Accounts(context), Ingest(context)
        self.settlement = Settlement(context)
        self.purchases = Purchases(
            context, self._pricing, self._holds, self.settlement.work_arrived.set
        )
        self.models = rules.models
        self._closing = threading.Event()
        self._threads: list[threading.Thread] = []

    def start_serving(self) -> None:
        """Release the holds that a crash left behind, and go on releasing stranded ones."""
        self._holds.sweep(everything=True)
        self.repeat("holds", self._holds.sweep, every=1)

    def start_dividing(self) -> None:
        self.repeat("divisions", self._divide)

    def repeat(self, name: str, step: Callable[[], object], every: float = 0) -> None:
        """Call `step` again and again on a thread of its own, until the market closes."""

        def run() -> None:
            while not self._closing.wait(every):
                try:
                    step()
                except Exception as error:
                    level = log.warning if isinstance(error, UnavailableError) else log.error
                    level("background work failed", work=name, **describe(error))
                    self._closing.wait(_IDLE_SECONDS)

        self._threads.append(threading.Thread(target=run, name=f"gainmarket-{name}", daemon=True))
        self._threads[-1].start()

    def close(self) -> None:
        """Finish the division in hand. The rest stay queued for the next start."""
        self._closing.set()
        self.settlement.work_arrived.set()
        for thread in self._threads:
            thread.join()
        self.database.close()

    def audit(self) -> Audit:
        with self.database.read() as connection:
            return audit(connection)

    def status(self) -> Status:
        offers = self._context.rules.offers
        with self.database.read() as connection:
            median = self._pricing.at_quantile(connection, 0.5)
            order_count, revenue = orders.totals(connection)
            return Status(
                accounts=accounts.count(connection),
                streams=streams.usage(connection)[0],
                orders=order_count,
                revenue=revenue,
                pending=divisions.pending(connection),
                set_aside=list(divisions.set_aside(connection)),
                price=int(offers.prices[median]),
                noise_scale=float(offers.noise_scales[median]),
                max_bid=int(offers.max_bid),
                division=self.settings.division,
                fees=ledger.balance(connection, accounts.FEES_ID).available,
                withheld=ledger.balance(connection, accounts.WITHHELD_ID).available,
            )

    def _divide(self) -> None:
        self.settlement.work_arrived.clear()
        if not self.settlement.divide_next() and not self._closing.is_set():
            self.settlement.work_arrived.wait(_IDLE_SECONDS)
