"""The path of every order that is paid for: quote it, and then sell it.

The quote is made with no lock held, and delivers what the bid is expected to buy. The sale reads
the balance and the caps again under the money lock, and only that reading counts. So no order
depends on timing, and no money need be set aside while it computes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from sqlalchemy import Connection

from ...forecasting.errors import RefitNeededError
from ...logs import log
from ...runtime.concurrency_limit import ConcurrencyLimit
from ...storage import ledger
from ...storage.requests import Request
from ..context import Context
from .bid import Bid, Cap
from .blending import Blender
from .dispatch import Dispatcher, Job
from .free_looks import FreeLooks
from .order_form import OrderForm
from .pricing import Pricing
from .quote import Delivery
from .quoter import Quoter
from .sale import Sale, sell


@dataclass(kw_only=True)
class PendingOrder:
    """An order to place. A batch and a subscription override the methods, to add their own rules.

    Attributes:
        offer: The one that it is sold under. By default, the buyer's as the order starts.
        queue: How many orders its caller has to place, this one included.
        keeps_fit: Whether its delivery should come with a kept fit.
        previous: Such a delivery, to update instead of fitting afresh.
    """

    request: Request
    form: OrderForm
    offer: int | None = None
    queue: int = 1
    keeps_fit: bool = False
    previous: Delivery | None = None

    def is_wanted(self, connection: Connection) -> bool:
        """Whether it is still to be placed. A retry may have overtaken it."""
        return self.request.recall(connection) is None

    def cap(self, connection: Connection) -> Cap | None:
        """The most that it may cost, beside its own `max_spend`."""
        return None

    def record(self, connection: Connection, sale: Sale) -> None:
        """Store whatever must be stored with the sale, in its transaction."""
        self.request.record(connection, {"order_id": sale.order.order_id})


class Checkout:
    """Places orders.

    Attributes:
        open_orders: Each call that computes takes a slot of its account's.
        free_looks: Rations what an account learns of the streams without paying.
        blender: Holds the pretrained model, if the market has one.
    """

    def __init__(self, context: Context, pricing: Pricing, dispatcher: Dispatcher) -> None:
        self._context = context
        self._pricing = pricing
        self._dispatcher = dispatcher
        self.open_orders = ConcurrencyLimit(
            context.settings.max_open_orders, "An account may have {} orders in progress."
        )
        self.free_looks = FreeLooks(context.settings.max_estimates_per_hour)
        self.blender = Blender(context.settings.pretrained)

    def place(
        self, order: PendingOrder, checkpoint: Callable[[], None], job: Job[Delivery] | None = None
    ) -> Sale | None:
        """Quote and sell the order, unless it is no longer wanted.

        Args:
            checkpoint: Raises once the buyer has gone, which leaves the order free.
            job: Its quote, if that was started ahead.
        """
        checkpoint = self._context.with_time_limit(checkpoint)
        while job := job or self.start(order):
            try:
                (delivery,) = self.blender.finish([job.result(checkpoint)], checkpoint)
                return self._sell(order, delivery, checkpoint)
            except RefitNeededError as why:
                log.info("refitting", cause=str(why))
                order.previous = None
                job = None
        return None

    def start(self, order: PendingOrder) -> Job[Delivery] | None:
        """Start the order's quote, unless it is no longer wanted."""
        with self._context.database.read() as connection:
            if not order.is_wanted(connection):
                return None
            bid = self._bid(connection, order)
        work = partial(_deliver, order.form, bid, order.previous, order.keeps_fit)
        return self._dispatcher.start(work, order.form, queue=order.queue)

    def _sell(
        self, order: PendingOrder, delivery: Delivery, checkpoint: Callable[[], None]
    ) -> Sale | None:
        with self._context.database.write() as connection:
            checkpoint()
            if not order.is_wanted(connection):
                return None
            bid = self._bid(connection, order)
            # An update tells no more than its fit did, unless that had to keep silent.
            if not order.previous or delivery.shortfall.cause:
                low_price = partial(self._pricing.low_price, connection)
                delivery = self.free_looks.rationed(order.form.account_id, delivery, bid, low_price)
            sale = sell(self._context, self._pricing, connection, order.form, delivery, bid)
            order.record(connection, sale)
        sold = sale.order
        log.info("order", order_id=sold.order_id, payment=sold.payment, gain=round(sold.gain, 4))
        return sale

    def _bid(self, connection: Connection, order: PendingOrder) -> Bid:
        buyer = order.form.account_id
        if order.offer is None:
            order.offer = self._pricing.offer(connection, buyer)
        funds = ledger.balance(connection, buyer).available
        low_price = partial(self._pricing.low_price, connection)
        return Bid.of(order.form, order.offer, funds, order.cap(connection), low_price)


def _deliver(
    form: OrderForm,
    bid: Bid,
    previous: Delivery | None,
    keeps_fit: bool,
    quoter: Quoter,
    checkpoint: Callable[[], None],
) -> Delivery:
    """Compute what the bid is expected to buy. This may run in a worker process."""
    with quoter.context.caches.sharing_work(form.grid):
        if previous:
            return quoter.update(form, previous, checkpoint)
        quote = quoter.quote(form, checkpoint)
        expected = bid.under(quote.tariff, quoter.context.rules.offers)
        return quote.deliver(expected.choice, keep_fit=keeps_fit)
