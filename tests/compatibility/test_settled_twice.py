"""A store in which a release has settled periods twice opens, and can be put right."""

import json
from decimal import Decimal

import pytest

from gainmarket import Buyer, SettlementError
from gainmarket_server import LocalMarket, cli
from support.releases import RELEASES


@pytest.mark.parametrize("release", RELEASES[1:2], indirect=True, ids=lambda commit: commit[:7])
def test_duplicate_entries_are_reversed(release, database_url, capsys):
    right = release.run("settle_twice", database_url=database_url)
    balances = {name: Decimal(account["balance"]) for name, account in right.items()}
    held = {name: Decimal(account["held"]) for name, account in right.items()}
    with LocalMarket(database_url=database_url) as market:
        operator = market.operator
        damaged = operator.audit()
        assert "reverse-duplicates" in damaged.problems[0]
        # The open periods' outcomes have come, so each is ready once it is cancelled.
        for name in ("spent", "sound"):
            with Buyer(market.address, right[name]["key"]) as buyer:
                buyer.unsubscribe("open")
        with pytest.raises(SettlementError):
            operator.settle()
        assert "1 period(s) cannot be billed" in operator.status().failures[0]
        assert operator.accounts().held["sound"] == 0

        words = ["--address", market.address, "--api-key", operator.api_key, "--json"]
        assert cli.run(["operator", "reverse-duplicates", *words]) == 8
        found = {row["account"]: row for row in json.loads(capsys.readouterr().out)}
        assert {name: row["entries"] for name, row in found.items()} == {
            "paying": 2,
            "free": 3,
            "spent": 1,
        }
        accounts = operator.accounts()
        for name in ("paying", "free"):
            assert (accounts.balance[name], accounts.held[name]) == (balances[name], held[name])
        shortfall = Decimal(found["spent"]["shortfall"])
        assert (shortfall, accounts.balance["spent"]) == (held["spent"] - 1, 1)

        operator.deposit("spent", shortfall)
        last = operator.reverse_duplicates(request_id="last")
        assert last.to_dict("index") == {
            "spent": {"entries": 1, "change": -held["spent"], "shortfall": 0}
        }
        assert operator.reverse_duplicates(request_id="last").equals(last)
        assert operator.reverse_duplicates().empty
        operator.settle()
        audit = operator.audit()
        assert (audit.problems, audit.undivided) == ((), 0)
        assert audit.payments == operator.sales().payment.sum() == audit.payouts + audit.fees
        assert operator.accounts().balance["spent"] == held["spent"]
        assert operator.status().set_aside == ()
