"""A market's history, as calls with fixed request ids, and all that its clients can read of it."""

from dataclasses import asdict

from sample_data import CLASSES, LABELS, STREAMS, TIMES

from gainmarket import Buyer, Operator, Seller

ORDERS = {
    "default": {"labels": LABELS, "interval": 0.9, "max_spend": 5000},
    "linear": {"labels": LABELS, "model": "linear", "features": STREAMS[["idle"]]},
    "forest": {"labels": LABELS, "model": "random_forest", "model_params": {"n_estimators": 5}},
    "classes": {"labels": CLASSES},
}


def describe(purchase):
    fields = ("order_id", "time", "gain", "bid", "price", "payment", "note", "metric", "model")
    rows = purchase.to_frame().tz_convert("UTC").to_csv()
    return {"rows": rows, **{name: getattr(purchase, name) for name in fields}}


def open_accounts(operator):
    """Returns each account's key."""
    keys = {}
    for name, role in {"shop": "seller", "kiosk": "seller", "depot": "buyer"}.items():
        operator.open_account(name)
        keys[name] = operator.create_key(name, role).api_key
    revoked = operator.create_key("depot", "buyer")
    operator.revoke_key(revoked.key_id)
    return keys | {"operator": operator.api_key, "revoked": revoked.api_key}


def act(address, keys):
    """Returns every answer. A second run must change nothing, and give the same ones."""
    with (
        Operator(address, keys["operator"]) as operator,
        Seller(address, keys["shop"]) as shop,
        Seller(address, keys["kiosk"]) as kiosk,
        Buyer(address, keys["depot"]) as depot,
    ):
        parts = [STREAMS.weak[:100], STREAMS.weak[100:]]
        answers = {
            "deposit": operator.deposit("depot", 10_000, request_id="deposit"),
            "withdraw": operator.withdraw("depot", "0.25", request_id="withdraw"),
            "table": asdict(shop.upload(STREAMS[["strong", "idle"]], request_id="table")),
            "parts": asdict(kiosk.upload(parts, request_id="parts")),
            "gone": shop.withdraw_stream("idle", request_id="gone"),
        }
        for name, order in ORDERS.items():
            purchase = depot.buy(**order, predict_at=TIMES, bid=1000, request_id=name)
            answers[name] = describe(purchase)
        return answers


def read(address, keys):
    with (
        Operator(address, keys["operator"]) as operator,
        Seller(address, keys["shop"]) as shop,
        Seller(address, keys["kiosk"]) as kiosk,
        Buyer(address, keys["depot"]) as depot,
    ):
        status = asdict(operator.status())
        del status["version"]
        lists = {
            "accounts": operator.accounts(),
            # Each start of a LocalMarket makes the operator another key.
            "keys": operator.keys().query("role != 'operator'"),
            "sales": operator.sales(),
            "orders": depot.orders(),
            "shop": shop.streams(),
            "kiosk": kiosk.streams(),
            "shop statement": shop.statement(),
            "kiosk statement": kiosk.statement(),
        }
        return {
            "status": status,
            "audit": asdict(operator.audit()),
            "purchases": [describe(depot.order(order_id)) for order_id in lists["orders"].index],
            **{name: frame.reset_index().to_dict("records") for name, frame in lists.items()},
        }


def main(address, keys):
    """Reads the market, repeats its whole history, and reads it again."""
    return {
        "before": read(address, keys),
        "answers": act(address, keys),
        "after": read(address, keys),
    }
