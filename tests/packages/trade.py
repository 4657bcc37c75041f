"""A user's program: sells three files and buys once, in the current folder. Prints what it got."""

import json
import os

import pandas as pd

from gainmarket import Buyer, Operator, Seller

FILES = {"strong": "strong.csv", "weak": "weak.parquet", "idle": "idle.xlsx"}

address = os.environ["GAINMARKET_ADDRESS"]
with Operator(address, os.environ["GAINMARKET_API_KEY"]) as operator:

    def new_key(account, role):
        operator.open_account(account)
        return operator.create_key(account, role).api_key

    added = {}
    for name, file in FILES.items():
        with Seller(address, new_key(name, "seller")) as seller:
            added[name] = seller.upload(file).added

    demand = pd.read_csv("demand.csv", index_col=0, parse_dates=True)["demand"]
    with Buyer(address, new_key("depot", "buyer")) as buyer:
        operator.deposit("depot", 1000)
        purchase = buyer.buy(demand.dropna(), predict_at=demand.index[demand.isna()], bid=120)

    operator.settle()
    audit = operator.audit()
    results = {
        "added": added,
        "predictions": purchase.predictions.tolist(),
        "baseline": purchase.baseline.tolist(),
        "gain": purchase.gain,
        "payment": purchase.payment,
        "balances": operator.accounts()["balance"].to_dict(),
        "audit_ok": audit.ok,
        "payouts": audit.payouts,
    }
print(json.dumps(results, default=str))
