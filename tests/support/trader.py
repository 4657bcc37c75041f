"""One thread's random actions on a market. It tells the model what it did and what it was told."""

import itertools
import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from gainmarket import AuthenticationError, InsufficientFundsError, MarketError, Witnessed

from .books import MILLIONTH, Bought, Request, Spell
from .replicas import BUYERS, METER, SELLERS, SILENT

WEIGHTS = {
    "deposit": 3,
    "withdraw": 2,
    "buy": 4,
    "buy_many": 3,
    "repeat": 3,
    "subscribe": 5,
    "end_many_periods": 1,
    "send": 3,
    "read": 2,
    "cancel": 1,
    "pass_an_hour": 4,
    "settle": 2,
    "set_terms": 2,
    "suspend": 1,
    "restart": 0.5,
    "inspect": 1,
}
REFUSALS = (AuthenticationError, InsufficientFundsError)
# From below any price to above the highest bid that counts.
_BIDS = (1, 30, 90, 150, 150, 150, 200, 500)


class Trader:
    """No draw depends on a reply, so the seed fixes the sequence of actions.

    It trades for any account. It alone suspends, and sets the terms of, the accounts of its own.
    """

    def __init__(self, run, number):
        self._run = run
        self._books = run.books
        self._number = number
        self._random = random.Random(f"{run.seed}/{number}")
        self._own = [BUYERS[number], *SELLERS[number : number + 1]]
        self._requests = []
        self._subscriptions = []
        self._sent = {}
        self._terms = None

    def trade(self, count):
        for action in self._random.choices(list(WEIGHTS), list(WEIGHTS.values()), k=count):
            self.act(action)

    def act(self, action):
        try:
            with suppress(*REFUSALS):
                getattr(self, action)()
        except MarketError as error:
            self._run.failures.append(f"{action} raised {error!r}")

    def deposit(self, account=None, amount=None):
        account = account or self._random.choice(BUYERS)
        # The last buyer is always short of money.
        amount = amount or self._money(100 if account == BUYERS[-1] else 5000)
        self._ask("deposit", account, amount=amount)

    def withdraw(self):
        account = self._random.choice([*BUYERS, *SELLERS, "@fees"])
        self._ask("withdraw", account, amount=self._money(300))

    def buy(self, account=None):
        self._order("buy", account, labels=self._labels())

    def buy_many(self):
        self._order(
            "buy_many", labels=[self._labels() for _ in range(3)], max_spend=self._money(80)
        )

    def repeat(self):
        # A send's subscription may be cancelled by now.
        if earlier := [request for request in self._requests if request.kind != "send"]:
            self._submit(self._random.choice(earlier))

    def subscribe(self):
        terms = {"max_daily_spend": self._cap(300), "max_unread": 8, "labels": self._labels()}
        if self._random.random() < 0.75:
            terms["labels"] = self._random.choices([METER, SILENT], [5, 1])[0]
            if self._random.random() < 0.85:
                terms["pay_on_outcomes"] = self._random.choice(["1s", "1s", "1h", "3h"])
        if self._random.random() < 0.25:
            terms["every"] = self._random.choice(["1h", "2h"])
        self._order("subscribe", **terms)

    def send(self):
        own = [its for its in self._subscriptions if not isinstance(its.terms["labels"], Witnessed)]
        if own:
            request = self._random.choice(own)
            row = self._sent.get(request.id, len(request.terms["labels"]))
            self._sent[request.id] = row + 1
            labels = self._run.world.truth[row : row + 1]
            self._ask("send", request.account, labels=labels, subscription=request)

    def read(self):
        """Reading lets a subscription that has paused go on."""
        if request := self._pick_subscription():
            buyer = self._replica().buyers[request.account]
            if subscription_id := _id_of(request):
                unread = buyer.subscriptions().unread[subscription_id]
                with buyer.attach(subscription_id) as forecasts:
                    for purchase in itertools.islice(forecasts, unread):
                        self._books.seen["read"] += 1
                        # A bill on outcomes changes when its period is settled.
                        if "pay_on_outcomes" not in request.terms:
                            request.answers.append({purchase.order_id: _bought(purchase)})

    def cancel(self):
        if request := self._pick_subscription():
            self._cancel(request)

    def pass_an_hour(self):
        """Periods end, and often the operator settles just as they do."""
        report = self._random.choices(["truth", "mean", None], [5, 3, 2])[0]
        self._run.pass_an_hour(self._replica(), report)
        self._books.seen["pass_an_hour"] += 1
        if self._random.random() < 0.7:
            self.settle()

    def end_many_periods(self):
        """With no gain, and while they are being settled from several sides."""
        account = self._random.choice(BUYERS[:-1])
        terms = {"labels": METER, "bid": 200, "horizon": 1, "pay_on_outcomes": "1s"}
        for _ in range(6):
            self._order("subscribe", account, max_spend=None, max_daily_spend=None, **terms)
            with suppress(*REFUSALS):
                self._cancel(self._subscriptions[-1])
        self._run.pass_an_hour(self._replica(), "mean")
        self.settle()
        self._books.seen["end_many_periods"] += 1

    def settle(self):
        _at_once(lambda replica: replica.operator.settle(), [self._replica() for _ in range(3)])
        self._books.seen["settle"] += 1

    def set_terms(self):
        never = tuple(self._random.sample(BUYERS, self._random.choice([0, 1, 1])))
        terms = {"never": never, "min_payment": self._random.choice([0, self._money(30)])}
        seller = self._replica().sellers.get(self._own[-1])
        if seller:
            if self._terms:
                self._terms.end = min(self._terms.end, self._run.clock.now())
            seller.set_terms(**terms)
            self._terms = self._begin(self._own[-1], **terms)
            self._books.seen["set_terms"] += 1

    def suspend(self):
        account = self._random.choice(self._own)
        self._replica().operator.suspend_account(account)
        spell = self._begin(account, is_suspended=True)
        try:
            self.buy(self._own[0])
            self.act(self._random.choice(["pass_an_hour", "repeat", "deposit"]))
        finally:
            spell.end = self._run.clock.now()
            self._replica().operator.resume_account(account)
        self._books.seen["suspend"] += 1

    def restart(self):
        self._replica().restart()
        self._books.seen["restart"] += 1

    def inspect(self):
        self._run.inspect(self._replica())
        self._books.seen["inspect"] += 1

    def _order(self, kind, account=None, **terms):
        usual = {
            "bid": self._random.choice(_BIDS),
            "horizon": self._random.choice([1, 1, 2]),
            "max_spend": self._cap(80),
        }
        self._ask(kind, account or self._random.choice(BUYERS), **usual | terms)

    def _ask(self, kind, account, **terms):
        request_id = f"{self._number}-{len(self._requests)}"
        request = Request(request_id, kind, account, terms, self._run.clock.now())
        self._books.requests[request_id] = request
        self._requests.append(request)
        if kind == "subscribe":
            self._subscriptions.append(request)
        self._submit(request)

    def _submit(self, request):
        """Sometimes twice at once, to each replica if there are two."""
        replicas = self._run.replicas
        chosen = self._random.choice([[self._replica()]] * 3 + [[replicas[0], replicas[-1]]])
        earlier = len(request.answers)
        _at_once(lambda replica: self._call(replica, request), chosen)
        answered = len(request.answers) - earlier
        self._books.seen[request.kind] += answered > 0
        self._books.seen["repeat"] += answered > 0 and earlier > 0
        self._books.seen["two answers at once"] += answered > 1

    def _call(self, replica, request):
        errors = []
        try:
            if answer := _CALLS[request.kind](replica, request, errors):
                request.answers.append(answer)
        except MarketError as error:
            errors.append(error)
        for error in errors:
            request.refusals.add(type(error))
            self._books.seen[f"{request.kind} met {type(error).__name__}"] += 1
            if not isinstance(error, REFUSALS):
                self._run.failures.append(f"{request.kind} {request.id} raised {error!r}")

    def _cancel(self, request):
        self._subscriptions.remove(request)
        buyer = self._replica().buyers[request.account]
        if subscription_id := _id_of(request):
            buyer.unsubscribe(subscription_id)
            request.cancelled_at = self._run.clock.now()
            self._books.seen["cancel"] += 1

    def _begin(self, account, **conditions):
        spell = Spell(account, self._run.clock.now(), **conditions)
        self._books.spells.append(spell)
        return spell

    def _pick_subscription(self):
        return self._subscriptions and self._random.choice(self._subscriptions)

    def _replica(self):
        # The same draws on either database.
        return self._run.replicas[self._random.choice([0, -1])]

    def _labels(self):
        return self._run.world.labels[: self._random.randint(-40, -1)]

    def _money(self, most):
        return self._random.randint(1, most * 10**6) * MILLIONTH

    def _cap(self, most):
        return self._random.choice([None, None, self._money(most)])


def _at_once(call, replicas):
    with ThreadPoolExecutor(len(replicas)) as pool:
        list(pool.map(call, replicas))


def _id_of(request):
    """`None` if the subscription was refused."""
    return request.answers[0]["subscription"] if request.answers else None


def _bought(purchase):
    return Bought(purchase.order_id, purchase.payment, purchase.gain, tuple(purchase.predictions))


def _transfer(replica, request, errors):
    transfer = getattr(replica.operator, request.kind)
    return {"balance": transfer(request.account, request_id=request.id, **request.terms)}


def _buy(replica, request, errors):
    buyer = replica.buyers[request.account]
    return {request.id: _bought(buyer.buy(name=request.id, request_id=request.id, **request.terms))}


def _buy_many(replica, request, errors):
    named = {f"{request.id}/{n}": labels for n, labels in enumerate(request.terms["labels"])}
    buyer = replica.buyers[request.account]
    purchases = buyer.buy_many(request_id=request.id, **request.terms | {"labels": named})
    errors += purchases.failures.values()
    return {name: _bought(purchase) for name, purchase in purchases.items()}


def _subscribe(replica, request, errors):
    buyer = replica.buyers[request.account]
    with buyer.subscribe(name=request.id, request_id=request.id, **request.terms) as forecasts:
        return {"subscription": forecasts.id}


def _send(replica, request, errors):
    subscription = request.terms["subscription"]
    if not _id_of(subscription):
        return None
    with replica.buyers[request.account].attach(_id_of(subscription)) as forecasts:
        return {"brings a forecast": forecasts.send(request.terms["labels"], request_id=request.id)}


_CALLS = {
    "deposit": _transfer,
    "withdraw": _transfer,
    "buy": _buy,
    "buy_many": _buy_many,
    "subscribe": _subscribe,
    "send": _send,
}
