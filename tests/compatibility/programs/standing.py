"""A market with batches, terms, witnesses and subscriptions. The first release has none of them.

Its buyer has two subscriptions: "own" on labels that it sends, and "metered" on a witness's, which
is billed on outcomes by the day.
"""

import time
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from types import SimpleNamespace

import pandas as pd
from sample_data import LABELS, STREAMS, TIMES, TRUTH

from gainmarket import Buyer, Operator, Seller, Witnessed

ROLES = {"shop": Seller, "kiosk": Seller, "grid": Seller, "depot": Buyer, "garage": Buyer}
METER = Witnessed("grid", "demand")
METERED = {"horizon": 6, "bid": 120, "pay_on_outcomes": "1D", "name": "metered"}
# What the witness reports after its first labels. Each is the outcome of the forecast before it.
READINGS = [TRUTH[TIMES[start : start + 6]] for start in (0, 6, 12)]
STORES = pd.DataFrame({"north": LABELS, "south": LABELS / 2})
# Enough for the first of the stores, and not for both.
CAP = 55


@contextmanager
def connect(address, keys):
    with ExitStack() as stack:
        yield SimpleNamespace(
            **{
                name: stack.enter_context(kind(address, keys[name], timezone="UTC"))
                for name, kind in ROLES.items()
            },
            operator=stack.enter_context(Operator(address, keys["operator"])),
        )


def describe(purchase):
    fields = ("order_id", "name", "time", "as_of", "gain", "bid", "price", "payment", "note")
    rows = purchase.to_frame().tz_convert("UTC").to_csv()
    return {"rows": rows, **{name: getattr(purchase, name) for name in fields}}


def records(frame):
    """As text, since an open period's gain is NaN, which equals nothing."""
    return frame.reset_index().map(str).to_dict("records")


def wait_for_forecasts(buyer, name, count):
    deadline = time.monotonic() + 100
    while (found := buyer.subscriptions().set_index("name").loc[name]).forecasts < count:
        assert time.monotonic() < deadline, found
        time.sleep(0.05)


def open_accounts(operator):
    """Returns each account's key."""
    keys = {"operator": operator.api_key}
    for name, kind in ROLES.items():
        operator.open_account(name)
        keys[name] = operator.create_key(name, kind.__name__.lower()).api_key
    return keys


def first_day(clients):
    """Returns every answer. A second run must change nothing, and give the same ones."""
    clients.operator.deposit("depot", 10_000, request_id="depot")
    clients.operator.deposit("garage", 40, request_id="garage")
    clients.operator.suspend_account("garage", request_id="suspend")
    clients.operator.set_witness("grid", request_id="witness")
    clients.grid.upload(LABELS, request_id="labels")
    clients.grid.grant("demand", "depot", request_id="grant")
    clients.shop.upload(STREAMS[["strong", "idle"]], request_id="streams")
    clients.kiosk.upload(STREAMS.weak, request_id="streams")
    terms = [
        clients.shop.set_terms(blur=0.25, never=["garage"], request_id="defaults"),
        clients.shop.set_terms("idle", min_payment=5, witnessed_only=True, request_id="idle"),
        clients.kiosk.set_terms("weak", blur=0.1, only=["depot"], request_id="weak"),
    ]
    # The witness's labels will have grown by the time that these two are repeated.
    witnessed = clients.depot.buy(METER, horizon=6, bid=120, request_id="witnessed")
    with clients.depot.subscribe(METER, **METERED, request_id="metered") as metered:
        return {"terms": list(map(asdict, terms)), "order": describe(witnessed), "id": metered.id}


def report(clients, number):
    """The witness adds readings, which bring a forecast."""
    clients.grid.upload(READINGS[number], request_id=f"readings {number}")
    wait_for_forecasts(clients.depot, "metered", number + 2)


def buy_batch(buyer, stores):
    return buyer.buy_many(stores, TIMES, 120, max_spend=CAP, interval=0.8, request_id="batch")


def second_day(clients):
    """As `first_day`."""
    depot = clients.depot
    report(clients, 1)
    batch = buy_batch(depot, STORES)
    options = {"interval": [0.5, 0.9], "holidays": "DE", "quantile": 0.7, "name": "past"}
    past = depot.buy(LABELS, horizon="3h", bid=120, as_of=TIMES[0], **options, request_id="past")
    options = {"max_spend": 110, "max_daily_spend": 2000, "interval": 0.9, "name": "own"}
    sent = []
    with depot.subscribe(LABELS[:-4], horizon=2, bid=120, **options, request_id="own") as own:
        for count, at in enumerate(LABELS.index[-4:-1], 2):
            sent.append(own.send(LABELS[[at]], request_id=f"label {count}"))
            wait_for_forecasts(depot, "own", count)
    return {
        "batch": {name: describe(purchase) for name, purchase in batch.items()},
        "past": describe(past),
        "id": own.id,
        "sent": sent,
    }


def read(clients):
    depot = clients.depot
    status = asdict(clients.operator.status())
    del status["version"]
    lists = {
        "accounts": clients.operator.accounts(),
        "orders": depot.orders(),
        "subscriptions": depot.subscriptions(),
        "periods": depot.periods("metered"),
        "granted": depot.grants(),
        "grants": clients.grid.grants(),
    }
    for name in ("shop", "kiosk", "grid"):
        for method in ("streams", "terms", "participation", "statement"):
            lists[f"{name} {method}"] = getattr(getattr(clients, name), method)()
    return {
        "status": status,
        "audit": asdict(clients.operator.audit()),
        "purchases": [describe(depot.order(order_id)) for order_id in lists["orders"].index],
        **{name: records(frame) for name, frame in lists.items()},
    }


def main(address, keys):
    """Reads the market, repeats its whole history, and reads it again."""
    with connect(address, keys) as clients:
        return {
            "before": read(clients),
            "answers": [first_day(clients), second_day(clients)],
            "after": read(clients),
        }
