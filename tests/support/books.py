"""A model of the market's books, from only what clients did and were told.

It follows the manual's rules, and shares no code with the server's ledger or audit.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from decimal import ROUND_FLOOR, Decimal
from typing import NamedTuple

import pandas as pd

from gainmarket import AuthenticationError

from .periods import period_problems

FEE = Decimal("0.07")
MAX_BID = 400
MILLIONTH = Decimal("0.000001")
NEVER = pd.Timestamp.max.tz_localize("UTC")


@dataclass(eq=False)
class Request:
    """One request id, however often it was sent. The orders that it places are named after it.

    Each answer is a dict, since that to a batch may lack some of its series.
    """

    id: str
    kind: str
    account: str
    terms: dict
    asked_at: pd.Timestamp
    answers: list = field(default_factory=list)
    refusals: set = field(default_factory=set)
    cancelled_at: pd.Timestamp = NEVER


class Bought(NamedTuple):
    order_id: str
    payment: Decimal
    gain: float
    predictions: tuple


@dataclass
class Spell:
    """Terms or a suspension, surely in force: from the reply until a change was asked for."""

    account: str
    start: pd.Timestamp
    end: pd.Timestamp = NEVER
    is_suspended: bool = False
    never: tuple = ()
    min_payment: Decimal = 0


@dataclass
class Listings:
    """What the market lists while nothing moves.

    `orders` and `periods` are lists of rows, by request id. `forecasts` has the frame of each
    subscription's order, by its id. `balances` has each account's available and held money.
    """

    now: pd.Timestamp
    balances: dict
    orders: dict
    periods: dict
    forecasts: dict
    payouts: list


class Books:
    """Threads add to its records. `seen` counts the kinds of thing that have really happened."""

    def __init__(self):
        self.requests = {}
        self.spells = []
        self.outcomes = {}
        self.seen = Counter()

    def problems(self, listed):
        """Each way in which the listings differ from the model, balances first."""
        yield from self._balance_problems(listed)
        for unknown in listed.orders.keys() - self.requests.keys():
            yield f"nobody asked for the orders named {unknown!r}"
        payouts = defaultdict(list)
        for payout in listed.payouts:
            payouts[payout.order_id].append(payout)
        for request in self.requests.values():
            orders = listed.orders.get(request.id, [])
            found = [*_answer_problems(request, orders), *self._cap_problems(request, orders)]
            began = request.asked_at
            for order in orders:
                found += self._order_problems(request, order, began, payouts.pop(order.Index, []))
                if request.kind == "subscribe":
                    began = order.time
            if request.kind == "subscribe":
                found += _forecast_problems(request, orders, listed.forecasts)
            if "pay_on_outcomes" in request.terms:
                came = self.outcomes[request.terms["labels"].series]
                found += period_problems(request, orders, listed, came, self.seen)
            yield from (f"{request.kind} {request.id}: {problem}" for problem in found)
        for order_id in payouts:
            yield f"sellers were paid for {order_id}, which no buyer lists"

    def _balance_problems(self, listed):
        available, held = Counter(), Counter()
        paid_in = 0
        for request in self.requests.values():
            if request.kind in ("deposit", "withdraw") and request.answers:
                amount = request.terms["amount"] * (1 if request.kind == "deposit" else -1)
                available[request.account] += amount
                paid_in += amount
            for order in listed.orders.get(request.id, []):
                available[request.account] -= order.payment
                available["@fees"] += _fee(order.payment)
            for period in listed.periods.get(request.id, []):
                if not period.settled:
                    available[request.account] -= period.most
                    held[request.account] += period.most
        for payout in listed.payouts:
            available[payout.seller] += payout.earned
            available["@withheld"] += payout.withheld
        for name, (has, holds) in listed.balances.items():
            if (has, holds) != (available[name], held[name]) or min(has, holds) < 0:
                yield (
                    f"{name} has {has} available and {holds} held, "
                    f"and the model has {available[name]} and {held[name]}"
                )
        if (total := sum(map(sum, listed.balances.values()))) != paid_in:
            yield f"the accounts have {total} in all, and {paid_in} was paid in"

    def _order_problems(self, request, order, began, payouts):
        """`began` is a time before the market can have started on the order."""
        bid = min(request.terms["bid"], MAX_BID)
        if order.bid != bid or not 0 <= order.payment <= bid * Decimal(order.gain):
            yield f"{order.Index} paid {order.payment} for a gain of {order.gain} at {order.bid}"
        shared = sum(payout.earned + payout.withheld for payout in payouts)
        if shared + _fee(order.payment) != order.payment:
            yield f"{order.Index} paid {order.payment}, of which {shared} was shared out"
        paid = {payout.seller for payout in payouts if payout.earned or payout.withheld}
        # A bill on outcomes may be 0, so it meets no minimum.
        assured = 0 if "pay_on_outcomes" in request.terms else order.payment
        for spell in self.spells:
            if not spell.start < order.time < spell.end:
                continue
            if spell.is_suspended and spell.account == request.account:
                yield f"{order.Index} was placed while its buyer was suspended"
            if spell.start < began:
                is_barred = spell.is_suspended or request.account in spell.never
                if spell.account in paid and (is_barred or assured < spell.min_payment):
                    yield f"{order.Index} paid a seller against {spell}"
                self.seen["order by a barred buyer"] += request.account in spell.never
                self.seen["minimum met"] += spell.account in paid and spell.min_payment > 0
        self.seen[f"paid order of {request.kind}"] += order.payment > 0
        self.seen["pay withheld"] += any(payout.withheld for payout in payouts)

    def _cap_problems(self, request, orders):
        spent = Counter()
        for order in orders:
            spent["max_spend", order.Index if request.kind == "subscribe" else "all"] += (
                order.payment
            )
            spent["max_daily_spend", order.time.date()] += order.payment
            for cap in ("max_spend", "max_daily_spend"):
                self.seen[f"{cap} reached in {request.kind}"] += cap in order.note
        for (cap, scope), amount in spent.items():
            if request.terms.get(cap) is not None and amount > request.terms[cap]:
                yield f"it paid {amount} for {scope}, and its {cap} is {request.terms[cap]}"


def _fee(payment):
    return (payment * FEE).quantize(MILLIONTH, ROUND_FLOOR)


def _answer_problems(request, orders):
    told = {}
    for answer in request.answers:
        for key, value in answer.items():
            if told.setdefault(key, value) != value:
                yield f"it was answered {told[key]}, and also {value}"
    bought = {value.order_id: value for value in told.values() if isinstance(value, Bought)}
    listed = {order.Index: (order.payment, order.gain) for order in orders}
    for order_id, reply in bought.items():
        if listed.get(order_id) != (reply.payment, reply.gain):
            yield f"it was answered {reply}, which is listed as {listed.get(order_id)}"
    if request.kind != "subscribe" and len({order.name for order in orders}) < len(orders):
        yield f"it was charged more than once, in {list(listed)}"
    # If a restart loses a reply, a suspension may refuse the retry.
    may_be_untold = AuthenticationError in request.refusals or "subscription" in told
    if not may_be_untold and (untold := listed.keys() - bought.keys()):
        yield f"its buyer was never told of {untold}"


def _forecast_problems(request, orders, forecasts):
    if request.answers and not orders:
        yield "it has no first forecast"
    if any(order.time > request.cancelled_at for order in orders):
        yield "it bought a forecast after it was cancelled"
    starts = {forecasts[order.Index].index[0] for order in orders}
    if "every" not in request.terms and len(starts) < len(orders):
        yield "it bought two forecasts from the same labels"
