"""Today's server takes over a market that a released server wrote.

storage/test_formats.py restores a stored backup of each schema. Here the live database is opened
in place, and all that its clients could read is compared.
"""

from decimal import Decimal

import pandas as pd
import pytest

from gainmarket import AuthenticationError, Buyer, Seller
from gainmarket_server import LocalMarket, cli
from support.releases import keep_known

# The price is learned, so that the learner's state has to carry over too.
SETTINGS = {"fee": "0.1"}


def check_nothing_changed(version, market, written):
    """The market reads as it did, and repeating every old request id is answered from the store."""
    keys = written["keys"] | {"operator": market.operator.api_key}
    found = version.run("history", address=market.address, keys=keys)
    assert keep_known(found["before"], written["queued"]) == written["queued"]
    assert keep_known(found["answers"], written["answers"]) == written["answers"]
    assert found["after"] == found["before"]
    with Buyer(market.address, keys["revoked"]) as revoked, pytest.raises(AuthenticationError):
        revoked.balance()


def check_queue_settles(market, written):
    """The queued orders pay each stream what the release would have paid it."""
    market.operator.settle()
    audit = market.operator.audit()
    assert (audit.ok, audit.undivided) == (True, 0)
    for name in ("payments", "payouts", "fees"):
        assert getattr(audit, name) == Decimal(written["settled"]["audit"][name])
    for account in ("shop", "kiosk"):
        expected = pd.DataFrame(written["settled"][f"{account} statement"])
        with Seller(market.address, written["keys"][account]) as seller:
            shares = seller.statement().set_index(["order_id", "stream"]).share.to_dict()
        assert shares == pytest.approx(expected.set_index(["order_id", "stream"]).share.to_dict())


def test_a_released_market_carries_on(release, today, database_url, tmp_path):
    backup = tmp_path / "backup.db"
    written = release.run(
        "write_store", database_url=database_url, backup=backup, settings=SETTINGS
    )
    assert written["queued"]["status"]["pending"] == 4

    # The old client meets the database opened in place, and today's meets the restored backup.
    with LocalMarket(database_url=database_url, divide=False, **SETTINGS) as market:
        check_nothing_changed(release, market, written)
    with LocalMarket(database_url=database_url, **SETTINGS) as market:
        check_queue_settles(market, written)

    restored = tmp_path / "restored"
    assert cli.run(["restore", str(backup), "--data-dir", str(restored)]) == 0
    with LocalMarket(restored, divide=False, **SETTINGS) as market:
        check_nothing_changed(today, market, written)
