"""A market: its use cases on one database, and the background work that they need."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..mechanism import FitFailedError
from ..runtime.background import Background
from ..runtime.cluster import Cluster
from ..runtime.compute import Compute
from ..settings import Settings
from ..storage import accounts, divisions, ledger, orders, streams
from .accounts.audit import Audit, audit
from .accounts.corrections import Correction, reverse_duplicates
from .accounts.registry import Accounts
from .buying.batch import Batches
from .buying.checkout import Checkout
from .buying.dispatch import Dispatcher
from .buying.pricing import Pricing
from .buying.purchase import Purchases
from .buying.quoter import Quoter
from .buying.trials import Trials
from .context import Caller, Context
from .lifecycle import Lifecycle
from .rules import Rules
from .selling.grants import Grants
from .selling.indexing import Reindexer
from .selling.ingest import Ingest
from .selling.terms import SellerTerms
from .selling.trust import Trust
from .settlement.worker import Settlement
from .store import open_database
from .subscriptions.service import Subscriptions
from .warm_up import warm_up

# Often enough that SQLite's log stays small, and each checkpoint short.
_CHECKPOINT_SECONDS = 0.5
# How late a period may be billed, once it is ready. Each look is one small query.
_BILLING_SECONDS = 1
# How late a schedule, a witness's label or another replica's forecast may be noticed.
_SUBSCRIPTION_POLL_SECONDS = 0.25
# How long a fit stays in memory once another replica has cancelled its subscription.
_FORGET_SECONDS = 60
# Orders load for themselves whatever has changed in the index since the last look.
_INDEX_SECONDS = 2
# Between the batches of streams that are summarised again under a new blur.
_REINDEX_PAUSE_SECONDS = 0.25
# How long streams may stay out of the index, if the replica that was adding them dies.
_CATCH_UP_SECONDS = 600


@dataclass(frozen=True)
class Status:
    """The market as it stands. `price` and `noise_scale` are those of the median offer."""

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
    failures: list[str]


class Market:
    """Opens the store, wires the use cases together, and owns their background threads."""

    def __init__(
        self, settings: Settings, clock: Callable[[], float] = time.time, *, create: bool = True
    ) -> None:
        rules = Rules.of(settings)
        self.settings = settings
        cluster = None
        if settings.dask_scheduler:
            cluster = Cluster(settings.dask_scheduler, settings.dask_timeout_seconds)
        compute = Compute(cluster, job_errors=(FitFailedError,))
        self.database = open_database(settings, create=create)
        with self.database.write() as connection:
            secret = accounts.initialize_market(connection, int(clock() * 1e6))
        context = Context(settings, rules, self.database, secret, clock, compute)
        self._context = context
        self.pricing = Pricing(context)
        quoter = Quoter(context)
        self._index = quoter.gatherer.index
        self._dispatcher = Dispatcher(context, quoter)
        checkout = Checkout(context, self.pricing, self._dispatcher)
        self._blender = checkout.blender
        self.accounts = Accounts(context)
        self.lifecycle = Lifecycle(context)
        self._reindexer = Reindexer(context)
        self.ingest = Ingest(context, self.accounts, self._reindexer)
        self.terms = SellerTerms(context, self._reindexer)
        self.grants = Grants(context)
        self.trust = Trust(context)
        self.settlement = Settlement(context)
        self.purchases = Purchases(context, checkout)
        workers = self._dispatcher.workers.size()
        self.batches = Batches(
            context, self.pricing, checkout, self.purchases, self.settlement, workers
        )
        self.trials = Trials(context, self.pricing, checkout, self._dispatcher)
        self.subscriptions = Subscriptions(context, checkout, self.settlement)
        self.jobs = Background()
        if self.database.is_sqlite:
            self.jobs.repeat("checkpoints", self.database.checkpoint_wal, every=_CHECKPOINT_SECONDS)

    def start_serving(self) -> None:
        """Load the pretrained model and the index, and start the background work."""
        self._blender.load()
        self.jobs.run("index-gaps", self._reindexer.catch_up)
        self._index.refresh()
        self.jobs.repeat("index", self._index.refresh, every=_INDEX_SECONDS)
        self.jobs.repeat("reindex", self._reindexer.work, every=_REINDEX_PAUSE_SECONDS)
        self.jobs.repeat("index-gaps", self._reindexer.catch_up, every=_CATCH_UP_SECONDS)
        self.jobs.repeat("periods", self.subscriptions.billing.settle_ready, every=_BILLING_SECONDS)
        self.jobs.repeat("subscriptions", self.subscriptions.poll, every=_SUBSCRIPTION_POLL_SECONDS)
        self.jobs.repeat("kept-fits", self.subscriptions.forget_cancelled, every=_FORGET_SECONDS)

    def warm_up(self) -> None:
        """Make the first order nearly as quick as later ones. A new market has none to expect."""
        with self.database.read() as connection:
            stream_count, _ = streams.usage(connection)
        if stream_count:
            warm_up()

    def start_dividing(self) -> None:
        self.jobs.repeat("divisions", lambda: self.settlement.work(refits=False))
        self.jobs.repeat("refit-divisions", lambda: self.settlement.work(refits=True))

    def close(self) -> None:
        """Divisions not yet made stay queued for the next start."""
        self.jobs.stop()
        self.database.stop_waiting()
        self.settlement.stop()
        self.subscriptions.close()
        self.jobs.join()
        self._dispatcher.workers.close()
        self._index.close()
        self._context.compute.close()
        self.database.close()

    def settle(self, through: int) -> tuple[int, int]:
        """Bill the periods that are ready, and wait a while for divisions, as `Settlement.settle`.

        A period that fails is reported only once all the rest is done.
        """
        bill = partial(self.subscriptions.billing.settle_ready, retry_now=True)
        failure = self.jobs.run("periods", bill)
        pending, through = self.settlement.settle(through)
        if failure and not pending:
            raise failure
        return pending, through

    def audit(self) -> Audit:
        with self.database.read() as connection:
            return audit(connection)

    def reverse_duplicates(self, caller: Caller, request_id: str) -> list[Correction]:
        return reverse_duplicates(self._context, caller, request_id)

    def status(self) -> Status:
        offers = self._context.rules.offers
        with self.database.read() as connection:
            median = self.pricing.at_quantile(connection, 0.5)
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
                failures=[f"{job}: {why}" for job, why in self.jobs.failures().items() if why],
            )
