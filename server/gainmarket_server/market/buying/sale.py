"""Selling a delivery to a bid. This is the only code that charges a buyer."""

import secrets
from dataclasses import dataclass

from sqlalchemy import Connection

from gainmarket.shared.money import show_money

from ...alignment.timeline import usual_step
from ...forecasting.errors import RefitNeededError
from ...storage import divisions, ledger, orders, participation
from ...storage.ledger import UNDIVIDED, Entry, Kind, available_book, held_book
from ...storage.orders import Order
from ..context import Context
from ..selling.trust import record_catches
from .bid import Bid, Charge
from .order_form import OrderForm
from .pricing import Pricing
from .quote import Delivery

HOLD_NOTICE = "It is billed on outcomes"


@dataclass(frozen=True)
class Sale:
    """An order as it is stored under `number`, with what it got and was charged."""

    number: int
    order: Order
    delivery: Delivery
    charge: Charge


def sell(
    context: Context,
    pricing: Pricing,
    connection: Connection,
    form: OrderForm,
    delivery: Delivery,
    bid: Bid,
) -> Sale:
    """Store the order, take its payment or its hold, and let the price learn from it.

    Call it in a `MONEY` transaction, with a bid that was made in that transaction.

    Raises:
        RefitNeededError: If the bid buys another choice than the one delivered.
    """
    charge = bid.under(delivery.tariff, context.rules.offers)
    if charge.choice != delivery.choice:
        raise RefitNeededError("The bid buys another choice.")
    order = _order(context, form, delivery, bid, charge)
    number = orders.add(connection, order, delivery.forecast)
    if delivery.snapshot is not None:
        divisions.add_snapshot(connection, number, delivery.snapshot)
    buyer = form.account_id
    hold = Entry(Kind.HOLD, available_book(buyer), held_book(buyer), charge.hold, order.order_id)
    ledger.post(connection, [hold], order.placed_at)
    collect(context, connection, number, order)
    pricing.learn(connection, buyer, charge.payments)
    participation.count(connection, delivery.outcomes)
    record_catches(connection, delivery.caught, order, is_witnessed=form.witnessed_id is not None)
    if delivery.is_shortlisted:
        participation.count_shortlist(connection, delivery.outcomes.keys())
    return Sale(number, order, delivery, charge)


def collect(context: Context, connection: Connection, number: int, order: Order) -> None:
    """Take the order's payment, if it has one, and queue its division among the sellers."""
    if order.payment:
        book = available_book(order.account_id)
        payment = Entry(Kind.PAYMENT, book, UNDIVIDED, order.payment, order.order_id)
        ledger.post(connection, [payment], context.now())
        divisions.add_job(connection, number, context.rules.refits(order.model, order.classes))


def _order(
    context: Context, form: OrderForm, delivery: Delivery, bid: Bid, charge: Charge
) -> Order:
    offers = context.rules.offers
    shortfall = delivery.shortfall.in_words(delivery.tariff, offers.only(bid.offer), bid, charge)
    note = f"{shortfall} {delivery.note}".strip()
    if charge.hold:
        held = show_money(charge.hold)
        note += f" {HOLD_NOTICE}, and {held} is held until its period is settled."
    return Order(
        order_id=f"ord_{secrets.token_hex(10)}",
        account_id=form.account_id,
        placed_at=context.now(),
        bid=charge.bid,
        price=int(offers.prices[bid.offer]),
        noise_scale=float(offers.noise_scales[bid.offer]),
        payment=0 if charge.hold else charge.payment,
        gain=charge.gain,
        note=note.strip(),
        classes=list(form.terms.classes),
        metric=form.metric.name,
        quantile=form.metric.quantile,
        interval=form.terms.interval,
        model=form.model.name,
        timezone=form.terms.timezone,
        division=context.settings.division,
        pace=usual_step(form.labels.times),
        horizon=delivery.steps,
        name=form.terms.name or None,
        as_of=form.terms.as_of,
        floor=charge.floor or None,
        given_bid=bid.amount if bid.amount > offers.max_bid else None,
        hides_price=not charge.gain and len(offers) > 1,
    )
