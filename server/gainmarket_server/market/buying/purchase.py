"""A single purchase, and a buyer's past orders."""

from collections.abc import Callable
from functools import partial

from sqlalchemy import Connection

from gainmarket.errors import NotFoundError
from gainmarket.shared.series import check_name

from ...storage import orders, requests
from ...storage.orders import Forecast, Order, Sale
from ...storage.paging import Cursor, Page
from ...storage.requests import Request
from ..context import Caller, Context
from .checkout import Checkout, PendingOrder
from .dispatch import Job
from .order_form import OrderParts
from .quote import Delivery
from .terms import Terms


class Purchases:
    """Buys one series, and reads past orders."""

    def __init__(self, context: Context, checkout: Checkout) -> None:
        self._context = context
        self._database = context.database
        self._checkout = checkout

    def buy(
        self,
        caller: Caller,
        request_id: str,
        parts: OrderParts,
        terms: Terms,
        checkpoint: Callable[[], None],
    ) -> tuple[Order, Forecast]:
        """Place the order, or return the one that this request id has placed already."""
        # A witness's labels may by now run past the times to predict, so a retry reads none.
        finish = partial(parts.finish, self._context, caller.account_id, terms)
        form = None if terms.witnessed else finish()
        content = form.fingerprint() if form else parts.fingerprint(terms)
        request = caller.request(request_id, "purchase", content)
        if earlier := self.placed_by(request):
            return earlier
        with self._checkout.open_orders.slot(caller.account_id):
            return self.place(PendingOrder(request=request, form=form or finish()), checkpoint)

    def place(
        self, order: PendingOrder, checkpoint: Callable[[], None], job: Job[Delivery] | None = None
    ) -> tuple[Order, Forecast]:
        """As `Checkout.place`. If a retry has overtaken the order, return what that bought."""
        if sale := self._checkout.place(order, checkpoint, job):
            return sale.order, sale.delivery.forecast
        earlier = self.placed_by(order.request)
        assert earlier is not None
        return earlier

    def placed_by(self, request: Request) -> tuple[Order, Forecast] | None:
        """The order that this very request has placed, if it has."""
        with self._database.read() as connection:
            answer = request.recall(connection)
            return _stored(connection, request.account_id, answer["order_id"]) if answer else None

    def fetch(self, caller: Caller, order_id: str, request_id: str) -> tuple[Order, Forecast]:
        with self._database.read() as connection:
            if request_id:
                order_id = _order_id_of(connection, caller.account_id, request_id)
            return _stored(connection, caller.account_id, check_name(order_id, field="order_id"))

    def page(self, caller: Caller, cursor: Cursor, name: str | None = None) -> Page[Order]:
        if name:
            check_name(name, field="name")
        with self._database.read() as connection:
            return orders.page(connection, caller.account_id, cursor, name)

    def page_sales(self, cursor: Cursor) -> Page[Sale]:
        with self._database.read() as connection:
            return orders.page_sales(connection, cursor)


def _order_id_of(connection: Connection, account_id: int, request_id: str) -> str:
    answer = requests.answer_to(connection, account_id, check_name(request_id, field="request_id"))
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
    return str(answer["order_id"])


def _stored(connection: Connection, account_id: int, order_id: str) -> tuple[Order, Forecast]:
    found = orders.fetch(connection, account_id, order_id)
    if found is None:
        raise NotFoundError(
            "You have no order with this id. List your orders to find the right one.",
            field="order_id",
        )
    return found
