"""One order: offer, hold, appraise, deliver and charge, learn, and queue the division."""

import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from gainmarket._money import show_money
from gainmarket._series import check_name
from gainmarket.errors import InsufficientFundsError, LimitError, NotFoundError

from .. import mechanism
from ..logs import log
from ..mechanism._arrays import Floats
from ..storage import divisions, ledger, orders, requests
from ..storage.ledger import Entry, Kind
from ..storage.orders import Forecast, Order, Sale
from ..storage.paging import Cursor, Page
from ..storage.requests import Request
from .appraisal import Appraisal, Appraiser
from .context import Caller, Context
from .holds import Holds
from .lanes import Lanes
from .offers import Pricing
from .order_form import OrderForm
from .rates import RateLimit
from .snapshot import Snapshot, freeze

_ESTIMATE_BANDS = (0.0, 0.05, 0.15, 0.3, 1.0)


@dataclass(frozen=True)
class _Deal:
    """All that the final transaction writes. `payments` is the revenue of every offer."""

    order: Order
    forecast: Forecast
    payments: Floats
    snapshot: bytes | None


class Purchases:
    def __init__(
        self, context: Context, pricing: Pricing, holds: Holds, on_sale: Callable[[], None]
    ) -> None:
        self._context, self._pricing, self._holds, self._on_sale = context, pricing, holds, on_sale
        self._database = context.database
        self._appraiser, self._lanes = Appraiser(context), Lanes(context.settings)
        self._estimates = RateLimit(
            context.settings.max_estimates_per_hour, 3600, "estimates an hour"
        )

    def buy(
        self, caller: Caller, request_id: str, form: OrderForm, checkpoint: Callable[[], None]
    ) -> tuple[Order, Forecast]:
        """`checkpoint` raises once the buyer has gone, which leaves the order free."""
        request = caller.request(request_id, "purchase", form.fingerprint())
        checkpoint = self._with_time_limit(checkpoint)
        with self._lanes.admit(caller.account_id), self._holds.guard(request) as hold:
            with self._database.write() as connection:
                if answer := request.recall(connection):
                    return _fetch(connection, caller, answer["order_id"])
                offer = self._pricing.offer(connection, caller.account_id)
                bid, budget, most = self._limits(connection, request, form, offer)
                hold.place(connection, most)
            with self._lanes.compute(form, checkpoint):
                appraisal = self._appraiser.appraise(caller.account_id, form, checkpoint)
                deal = self._deal(caller, form, appraisal, offer, bid, budget)
            with self._database.write() as connection:
                checkpoint()
                if answer := request.recall(connection):
                    return _fetch(connection, caller, answer["order_id"])
                self._commit(connection, request, deal)
            hold.spent()
        order = deal.order
        log.info("order", order_id=order.order_id, payment=order.payment, gain=round(order.gain, 4))
        self._on_sale()
        return order, deal.forecast

    def estimate(
        self, caller: Caller, form: OrderForm, checkpoint: Callable[[], None]
    ) -> tuple[float, float, str]:
        """The band that holds the best gain, and if there is none, why."""
        checkpoint = self._with_time_limit(checkpoint)
        with self._lanes.admit(caller.account_id):
            self._estimates.spend(caller.account_id)
            with self._lanes.compute(form, checkpoint):
                appraisal = self._appraiser.appraise(caller.account_id, form, checkpoint)
        band = int(np.searchsorted(_ESTIMATE_BANDS, appraisal.ladder.gains.max()))
        if not band:
            return 0, 0, appraisal.why_no_gain()
        return _ESTIMATE_BANDS[band - 1], _ESTIMATE_BANDS[band], ""

    def fetch(self, caller: Caller, order_id: str, request_id: str) -> tuple[Order, Forecast]:
        with self._database.read() as connection:
            if request_id:
                check_name(request_id, field="request_id")
                answer = requests.answer_to(connection, caller.account_id, request_id)
                if "order_id" not in answer:
                    raise NotFoundError(
                        "no order was completed, or charged, under this id", field="request_id"
                    )
                order_id = answer["order_id"]
            return _fetch(connection, caller, check_name(order_id, field="order_id"))

    def page(self, caller: Caller, cursor: Cursor) -> Page[Order]:
        with self._database.read() as connection:
            return orders.page(connection, caller.account_id, cursor)

    def page_sales(self, cursor: Cursor) -> Page[Sale]:
        with self._database.read() as connection:
            return orders.page_sales(connection, cursor)

    def _limits(
        self, connection: Connection, request: Request, form: OrderForm, offer: int
    ) -> tuple[int, int, int]:
        """The bid as it counts, the most that the buyer can pay, and the most that it may owe."""
        offers, terms = self._context.rules.offers, form.terms
        bid = min(terms.bid, int(offers.max_bid))
        funds = ledger.balance(connection, request.account_id).available
        funds += ledger.held_for(connection, request.account_id, request.request_id)
        cap = bid if terms.max_spend is None else terms.max_spend
        # No rung's threshold is above the price, and gain is at most 1.
        most = min(bid, cap, int(offers.prices[offer]))
        if funds < most:
            raise InsufficientFundsError(
                f"too little money: this order could cost {show_money(most)} and the balance is "
                f"{show_money(funds)}; deposit more, or set max_spend to the balance or less",
                field="bid",
            )
        return bid, min(cap, funds), most

    def _deal(
        self,
        caller: Caller,
        form: OrderForm,
        appraisal: Appraisal,
        offer: int,
        bid: int,
        budget: int,
    ) -> _Deal:
        ladder, rules = appraisal.ladder, self._context.rules
        outcomes = ladder.outcomes(rules.offers, bid, budget)
        rung, gain = int(outcomes.rungs[offer]), float(outcomes.gains[offer])
        payment = math.floor(min(outcomes.payments[offer], bid * gain))
        baseline = ladder.predict(mechanism.BASELINE)
        predicted = baseline if rung == mechanism.BASELINE else ladder.predict(rung)
        bounds = np.empty((len(form.wanted), 0))
        if form.terms.interval is not None:
            bounds = predicted[:, None] + ladder.margins(rung, form.terms.interval)
        order = Order(
            order_id=f"ord_{secrets.token_hex(10)}",
            account_id=caller.account_id,
            placed_at=self._context.now(),
            bid=bid,
            price=int(rules.offers.prices[offer]),
            noise_scale=float(rules.offers.noise_scales[offer]),
            payment=payment,
            gain=gain,
            note=_note(appraisal, gain, float(ladder.outcomes(rules.offers, bid).gains[offer])),
            classes=list(form.terms.classes),
            metric=form.metric.name,
            quantile=form.metric.quantile,
            interval=form.terms.interval,
            model=form.model.name,
            timezone=form.terms.timezone,
            division=self._context.settings.division,
        )
        snapshot = self._snapshot(appraisal, rung) if payment else None
        forecast = Forecast(form.wanted, predicted, baseline, bounds)
        return _Deal(order, forecast, outcomes.payments, snapshot)

    def _snapshot(self, appraisal: Appraisal, rung: int) -> bytes:
        ladder = appraisal.ladder
        held = [(stream.key, appraisal.owners[stream.key]) for stream in ladder.task.streams]
        sale = self._context.rules.division.record(ladder, rung, [owner for _, owner in held])
        holdings = [[held[member] for member in player.members] for player in ladder.design.players]
        return freeze(Snapshot(sale, holdings, self._context.settings))

    def _commit(self, connection: Connection, request: Request, deal: _Deal) -> None:
        order, buyer = deal.order, request.account_id
        book = ledger.available_book(buyer)
        charge = Entry(Kind.PAYMENT, book, ledger.UNDIVIDED, order.payment, order.order_id)
        ledger.release(connection, buyer, request.request_id, order.placed_at, then=[charge])
        number = orders.add(connection, order, deal.forecast)
        self._pricing.learn(connection, buyer, deal.payments)
        if deal.snapshot is not None:
            divisions.enqueue(connection, number, deal.snapshot)
        request.record(connection, {"order_id": order.order_id})

    def _with_time_limit(self, checkpoint: Callable[[], None]) -> Callable[[], None]:
        seconds = self._context.settings.max_order_seconds
        deadline = time.monotonic() + seconds

        def check() -> None:
            checkpoint()
            if time.monotonic() > deadline:
                raise LimitError(
                    f"the order needs more than this market's {seconds:g} seconds, and was not "
                    "charged; choose a lighter model or send a shorter history",
                    field="model",
                )

        return check


def _fetch(connection: Connection, caller: Caller, order_id: str) -> tuple[Order, Forecast]:
    found = orders.fetch(connection, caller.account_id, order_id)
    if found is None:
        raise NotFoundError("you have no order with this id; list your orders", field="order_id")
    return found


def _note(appraisal: Appraisal, gain: float, gain_without_budget: float) -> str:
    best = appraisal.ladder.gains.max()
    if 0 < best == gain:
        return ""
    if best == 0:
        cause = appraisal.why_no_gain()
    elif gain < gain_without_budget:
        cause = "max_spend does not cover the best that the bid reaches."
    else:
        cause = "The bid is below the price." if gain else "The bid is too far below the price."
    result = "The predictions carry noise." if gain else "The predictions are your baseline, free."
    return f"{cause} {result}"
