"""One order: offer, evaluate, deliver and charge, learn, and queue the division."""

import bisect
import secrets
import time
from collections.abc import Callable

from sqlalchemy import Connection

from gainmarket.errors import InsufficientFundsError, LimitError, NotFoundError
from gainmarket.shared.money import show_money
from gainmarket.shared.series import check_name

from ...alignment.timeline import usual_step
from ...logs import log
from ...runtime.concurrency_limit import ConcurrencyLimit
from ...runtime.rate_limit import RateLimit
from ...storage import divisions, ledger, orders, participation, requests, streams
from ...storage.ledger import Entry, Kind
from ...storage.orders import Forecast, Order, Sale
from ...storage.paging import Cursor, Page
from ...storage.requests import Request
from ..context import Caller, Context
from .dispatch import Dispatcher
from .evaluation import Bid, Evaluation
from .order_form import OrderForm, OrderParts, Terms
from .pricing import PriceRange, Pricing
from .witnessed import witnessed_labels

# An estimate is free, so it is coarse: an exact gain would tell of the sellers' data for nothing.
_ESTIMATE_BANDS = (0.0, 0.05, 0.15, 0.3, 1.0)


class Purchases:
    """What a buyer can do: buy, ask for an estimate, and read its past orders."""

    def __init__(self, context: Context, pricing: Pricing, dispatcher: Dispatcher) -> None:
        self._context = context
        self._database = context.database
        self._pricing = pricing
        self._dispatcher = dispatcher
        settings = context.settings
        self.open_orders = ConcurrencyLimit(
            settings.max_open_orders, "An account may have {} orders in progress."
        )
        self._estimates = RateLimit(
            settings.max_estimates_per_hour, 3600, "An account may ask for {} estimates an hour."
        )

    def buy(
        self,
        caller: Caller,
        request_id: str,
        parts: OrderParts,
        terms: Terms,
        checkpoint: Callable[[], None],
    ) -> tuple[Order, Forecast]:
        """`checkpoint` raises once the buyer has gone, which leaves the order free."""
        if terms.witnessed is None:
            form = self.form(caller, parts, terms)
            request = caller.request(request_id, "purchase", form.fingerprint())
        else:
            request = caller.request(request_id, "purchase", parts.fingerprint(terms))
            # Before the labels are read, which may by now run past the times that were asked for.
            with self._database.read() as connection:
                if answer := request.recall(connection):
                    return stored_order(connection, caller, answer["order_id"])
            form = self.form(caller, parts, terms)
        checkpoint = self.with_time_limit(checkpoint)
        with self.open_orders.slot(caller.account_id):
            while not (bought := self._attempt(caller, request, form, checkpoint)):
                checkpoint()
        return bought

    def form(self, caller: Caller, parts: OrderParts, terms: Terms) -> OrderForm:
        """The checked order, with the witness's labels if it names some."""
        models = self._context.rules.models
        if terms.witnessed is None:
            return parts.finish(terms, models)
        with self._database.read() as connection:
            labels = witnessed_labels(
                connection, caller.account_id, *terms.witnessed, terms.as_of, self._context.now()
            )
        return parts.finish(terms, models, labels)

    def estimate(
        self, caller: Caller, form: OrderForm, checkpoint: Callable[[], None]
    ) -> tuple[float, float, str]:
        """The band that holds the gain at the full price, and if there is none, why."""
        with self.open_orders.slot(caller.account_id):
            self._estimates.spend(caller.account_id)
            checkpoint = self.with_time_limit(checkpoint)
            # Not this buyer's own offer, which it must not learn before it bids.
            with self._database.read() as connection:
                median = self._pricing.at_quantile(connection, 0.5)
            gain, why_none = self._dispatcher.best_gain(caller.account_id, form, median, checkpoint)
        band = bisect.bisect_left(_ESTIMATE_BANDS, gain)
        if not band:
            return 0, 0, why_none
        return _ESTIMATE_BANDS[band - 1], _ESTIMATE_BANDS[band], ""

    def price_range(self) -> PriceRange:
        with self._database.read() as connection:
            return self._pricing.price_range(connection)

    def fetch(self, caller: Caller, order_id: str, request_id: str) -> tuple[Order, Forecast]:
        with self._database.read() as connection:
            if request_id:
                check_name(request_id, field="request_id")
                answer = requests.answer_to(connection, caller.account_id, request_id)
                if "spent" in answer:
                    raise NotFoundError(
                        "This request id is that of a batch, which has an order for each series. "
                        "List your orders, or repeat the batch, which is not charged again.",
                        field="request_id",
                    )
                if "order_id" not in answer:
                    raise NotFoundError(
                        "No order was completed, or charged, under this request id. "
                        "Check the id, or place the order again.",
                        field="request_id",
                    )
                order_id = answer["order_id"]
            return stored_order(connection, caller, check_name(order_id, field="order_id"))

    def page(self, caller: Caller, cursor: Cursor, name: str | None = None) -> Page[Order]:
        if name:
            check_name(name, field="name")
        with self._database.read() as connection:
            return orders.page(connection, caller.account_id, cursor, name)

    def page_sales(self, cursor: Cursor) -> Page[Sale]:
        with self._database.read() as connection:
            return orders.page_sales(connection, cursor)

    def _attempt(
        self,
        caller: Caller,
        request: Request,
        form: OrderForm,
        checkpoint: Callable[[], None],
    ) -> tuple[Order, Forecast] | None:
        """`None` if the money has gone while the order was computed."""
        with self._database.read() as connection:
            if answer := request.recall(connection):
                return stored_order(connection, caller, answer["order_id"])
            bid, _ = self.bid(connection, request, form)
            stream_count, _ = streams.usage(connection)
        evaluation = self._dispatcher.evaluate(bid, stream_count, checkpoint)
        with self._database.write() as connection:
            checkpoint()
            # A retry may have overtaken this attempt.
            if answer := request.recall(connection):
                return stored_order(connection, caller, answer["order_id"])
            if evaluation.payment > funds_for(connection, request):
                return None
            order = self.commit(connection, request, bid, evaluation)
        log.info("order", order_id=order.order_id, payment=order.payment, gain=round(order.gain, 4))
        return order, evaluation.forecast

    def bid(self, connection: Connection, request: Request, form: OrderForm) -> tuple[Bid, int]:
        """The bid as it counts, and the most that it may cost unless a seller has a minimum."""
        offer = self._pricing.offer(connection, request.account_id)
        return self.bid_under(offer, request.account_id, form, funds_for(connection, request))

    def bid_under(
        self, offer: int, account_id: int, form: OrderForm, funds: int
    ) -> tuple[Bid, int]:
        offers = self._context.rules.offers
        terms = form.terms
        bid = min(terms.bid, int(offers.max_bid))
        cap = bid if terms.max_spend is None else terms.max_spend
        # No rung's threshold is above the price, and gain is at most 1.
        most = min(bid, cap, int(offers.prices[offer]))
        if funds < most:
            raise InsufficientFundsError(
                f"This order could cost {show_money(most)} and the balance is {show_money(funds)}. "
                "Set max_spend to the balance or less, or ask the market's operator to add money "
                "to your account.",
                field="bid",
            )
        return Bid(account_id, form, offer, bid, min(cap, funds)), most

    def commit(
        self, connection: Connection, request: Request, bid: Bid, evaluation: Evaluation
    ) -> Order:
        form = bid.form
        offers = self._context.rules.offers
        buyer = request.account_id
        order = Order(
            order_id=f"ord_{secrets.token_hex(10)}",
            account_id=buyer,
            placed_at=self._context.now(),
            bid=bid.amount,
            price=int(offers.prices[bid.offer]),
            noise_scale=float(offers.noise_scales[bid.offer]),
            payment=evaluation.payment,
            gain=evaluation.gain,
            note=evaluation.note,
            classes=list(form.terms.classes),
            metric=form.metric.name,
            quantile=form.metric.quantile,
            interval=form.terms.interval,
            model=form.model.name,
            timezone=form.terms.timezone,
            division=self._context.settings.division,
            pace=usual_step(form.labels.times),
            horizon=evaluation.steps,
            name=form.terms.name or None,
            as_of=form.terms.as_of,
        )
        book = ledger.available_book(buyer)
        charge = Entry(Kind.PAYMENT, book, ledger.UNDIVIDED, order.payment, order.order_id)
        ledger.post(connection, [charge], order.placed_at)
        number = orders.add(connection, order, evaluation.forecast)
        self._pricing.learn(connection, buyer, evaluation.payments)
        participation.count(connection, evaluation.outcomes)
        if evaluation.is_shortlisted:
            participation.count_shortlist(connection, evaluation.outcomes.keys())
        if evaluation.snapshot is not None:
            divisions.enqueue(connection, number, evaluation.snapshot, form.refits)
        request.record(connection, {"order_id": order.order_id})
        return order

    def with_time_limit(self, checkpoint: Callable[[], None]) -> Callable[[], None]:
        seconds = self._context.settings.max_order_seconds
        deadline = time.monotonic() + seconds

        def check() -> None:
            checkpoint()
            if time.monotonic() > deadline:
                raise LimitError(
                    f"The order needs more than this market's {seconds:g} seconds, and was not "
                    "charged. Choose a lighter model or send a shorter history.",
                    field="model",
                )

        return check


def funds_for(connection: Connection, request: Request) -> int:
    return ledger.balance(connection, request.account_id).available


def stored_order(connection: Connection, caller: Caller, order_id: str) -> tuple[Order, Forecast]:
    found = orders.fetch(connection, caller.account_id, order_id)
    if found is None:
        raise NotFoundError(
            "You have no order with this id. List your orders to find the right one.",
            field="order_id",
        )
    return found
