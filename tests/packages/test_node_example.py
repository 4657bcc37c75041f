"""The Node example, given nothing but the protos, against a real server."""

import re
import shutil
import subprocess
from decimal import Decimal

import pandas as pd
import pytest

from support.data import rmse
from support.processes import clean_environment

# Over 2**53 millionths, where a float can no longer count them.
FUNDS = Decimal("900000000000.000001")


@pytest.fixture(scope="module")
def example(checkout, tmp_path_factory):
    root = tmp_path_factory.mktemp("node")
    for folder in ("protos", "examples/node"):
        skipped = shutil.ignore_patterns("node_modules")
        shutil.copytree(checkout / folder, root / folder, ignore=skipped)
    install = ["npm", "ci", "--ignore-scripts", "--prefer-offline", "--no-audit", "--no-fund"]
    subprocess.run(install, cwd=root / "examples/node", check=True, timeout=300)
    return root / "examples/node"


def trade(example, market, seller, buyer):
    environment = clean_environment(
        GAINMARKET_ADDRESS=market.address,
        GAINMARKET_SELLER_KEY=seller.api_key,
        GAINMARKET_BUYER_KEY=buyer.api_key,
    )
    command = ["node", "trade.js"]
    return subprocess.run(
        command, cwd=example, env=environment, capture_output=True, text=True, timeout=120
    )


@pytest.mark.by_hand
def test_it_prints_what_the_market_recorded(example, market):
    seller, buyer = market.seller("corner-shop"), market.buyer("depot", funds=FUNDS)

    done = trade(example, market, seller, buyer)
    market.operator.settle()

    assert done.returncode == 0, done.stderr
    printed = dict(re.findall(r"(?m)^(\w+): (.*)$", done.stdout))
    assert printed["uploaded"] == "606 new values, 0 unchanged"
    assert [printed["order"]] == [printed["repeated"]] == list(buyer.orders().index)
    assert re.match(r"ALREADY_EXISTS: .*request_id", printed["refused"])

    purchase = buyer.order(printed["order"])
    assert float(printed["gain"]) == round(purchase.gain, 3) > 0.7
    assert Decimal(printed["payment"]) == purchase.payment == seller.balance() > 0
    assert Decimal(printed["balance"]) == FUNDS - purchase.payment

    rows = re.findall(r"(\S+)Z +predicted (\S+) +baseline (\S+) +actual (\S+)", done.stdout)
    table = pd.DataFrame(rows, columns=["time", "predicted", "baseline", "actual"])
    table = table.set_index("time").astype(float)
    assert list(pd.to_datetime(table.index)) == list(
        pd.date_range("2024-01-26", periods=6, freq="h")
    )
    assert table.predicted.tolist() == purchase.predictions.round(1).tolist()
    assert rmse(table.predicted, table.actual) < rmse(table.baseline, table.actual) / 2


def test_an_unexpected_refusal_ends_it_with_the_status(example, market):
    done = trade(example, market, market.seller("corner-shop"), market.buyer("depot"))
    assert done.returncode == 1
    assert done.stderr.startswith("FAILED_PRECONDITION: ")
    assert "order:" not in done.stdout


def test_the_lock_file_works_with_any_registry(checkout):
    assert "://" not in (checkout / "examples/node/package-lock.json").read_text()
