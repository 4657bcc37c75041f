"""Today's server takes over the subscriptions, batches and terms that a released server stored."""

import importlib
import json
import sqlite3
from contextlib import closing, contextmanager
from decimal import Decimal
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from gainmarket import AuthenticationError, RequestConflictError
from gainmarket_server import LocalMarket, cli
from support.releases import RELEASES, keep_known

# The price is fixed so that the batch's cap binds. The sellers choose their own blur.
SETTINGS = {"fee": "0.1", "price": 100, "noise_scale": 20}
START = 1_800_000_000
DAY = 86_400


@pytest.fixture
def standing(monkeypatch):
    """The program on today's SDK, in this process."""
    monkeypatch.syspath_prepend(Path(__file__).parent / "programs")
    return importlib.import_module("standing")


@contextmanager
def serving(url, day, **settings):
    now = START + (day - 1) * DAY
    with LocalMarket(database_url=url, clock=lambda: now, **SETTINGS, **settings) as market:
        yield market.address


def check_the_release_left_work(standing, written, backup):
    """Or the checks that follow would pass for want of anything to get wrong."""
    queued = {name: pd.DataFrame(written["queued"][name]) for name in ("subscriptions", "periods")}
    assert queued["subscriptions"][["name", "state", "unread"]].to_numpy().tolist() == [
        ["metered", "active", "3"],
        ["own", "active", "3"],
    ]
    closed, still_open = queued["periods"].itertuples()
    assert (closed.settled, still_open.settled, still_open.forecasts) == ("True", "False", "2")
    assert min(Decimal(closed.payment), Decimal(still_open.most)) > 0
    north, south = (Decimal(order["payment"]) for order in written["answers"][1]["batch"].values())
    assert north + south <= standing.CAP < 2 * north
    with closing(sqlite3.connect(f"{backup.as_uri()}?immutable=1", uri=True)) as connection:
        sharers = connection.execute(
            "SELECT count(*) FROM subscription_orders JOIN divisions USING (order_number) "
            "GROUP BY fitted_in"
        ).fetchall()
    assert max(sharers) >= (2,)


def check_nothing_changed(repeat, url, written):
    """The market reads as it did, and repeating every old request id is answered from the store."""
    with serving(url, day=2, divide=False) as address:
        found = json.loads(json.dumps(repeat(address=address, keys=written["keys"]), default=str))
    assert keep_known(found["before"], written["queued"]) == written["queued"]
    assert keep_known(found["answers"], written["answers"]) == written["answers"]
    assert found["after"] == found["before"]


def check_open_period_settles(standing, clients, written):
    """It costs what the release would have billed, which is the hold times the true gain."""
    depot = clients.depot
    with depot.attach("metered") as metered:
        standing.report(clients, 2)
        forecasts = [metered.poll(60) for _ in range(4)]
    assert [f.predictions.index[0] for f in forecasts] == list(standing.TIMES[::6])
    clients.operator.settle()

    periods = depot.periods("metered")
    assert list(periods.settled) == [True, True, False]
    assert list(periods.payment[:2]) == [
        Decimal(period["payment"]) for period in written["settled"]["periods"][:2]
    ]
    rows = pd.concat(forecast.to_frame() for forecast in forecasts[1:3])
    errors = (rows.sub(standing.TRUTH[rows.index], axis=0) ** 2).mean() ** 0.5
    gain = 1 - errors.prediction / errors.baseline
    assert float(periods.payment[1]) == pytest.approx(gain * float(periods.most[1]), abs=1e-4)
    assert clients.operator.accounts().held["depot"] == periods.most[2] > 0


def check_sellers_are_paid(standing, clients, written):
    """Each old order pays each stream what the release would have paid it."""
    old = {order["order_id"] for order in written["queued"]["orders"]}

    def earned(rows):
        return {
            (row["order_id"], row["stream"]): float(row["earned"])
            for row in rows
            if row["order_id"] in old
        }

    for name in ("shop", "kiosk"):
        expected = earned(written["settled"][f"{name} statement"])
        assert expected.keys() > earned(written["queued"][f"{name} statement"]).keys()
        found = earned(standing.records(getattr(clients, name).statement()))
        assert found == pytest.approx(expected, abs=1e-5)


def check_own_subscription_goes_on(standing, clients, written):
    """Its unread forecasts come free and in order, and a new label brings one more."""
    depot = clients.depot
    stored = [order for order in written["queued"]["purchases"] if order["name"] == "own"]
    before = depot.balance()
    with depot.attach("own") as own:
        unread = [own.poll(60) for _ in range(own.backlog)]
        assert [order.order_id for order in unread] == [order["order_id"] for order in stored[1:]]
        assert depot.balance() == before
        assert own.send(standing.LABELS[-1:])
        latest = own.poll(60)
    assert list(latest.predictions.index) == list(standing.TIMES[:2])
    assert (latest.bid, latest.interval_levels) == (120, (0.9,))
    assert before - depot.balance() == latest.payment > 0


def check_request_ids_still_bind(standing, depot):
    """A batch goes on under what is left of its cap, and no old id serves another request."""
    batch = standing.buy_batch(depot, standing.STORES.assign(west=standing.LABELS * 2))
    assert list(batch) == ["north", "south", "west"]
    assert batch.payment <= standing.CAP
    with pytest.raises(RequestConflictError):
        depot.buy(standing.METER, horizon=5, bid=120, request_id="witnessed")
    with pytest.raises(RequestConflictError):
        depot.subscribe(standing.METER, **standing.METERED | {"bid": 99}, request_id="metered")
    with depot.attach("own") as own, pytest.raises(RequestConflictError):
        own.send(standing.LABELS[-2:-1] + 1, request_id="label 4")


def check_trade_goes_on(standing, url, written):
    with serving(url, day=3) as address, standing.connect(address, written["keys"]) as clients:
        check_open_period_settles(standing, clients, written)
        check_sellers_are_paid(standing, clients, written)
        check_own_subscription_goes_on(standing, clients, written)
        check_request_ids_still_bind(standing, clients.depot)

        with pytest.raises(AuthenticationError, match="suspended"):
            clients.garage.balance()
        clients.operator.resume_account("garage")
        assert clients.garage.balance() == 40

        clients.operator.settle()
        audit = clients.operator.audit()
        assert (audit.problems, audit.undivided) == ((), 0)
        assert audit.payments == sum(clients.depot.orders().payment)


@pytest.mark.parametrize("release", RELEASES[1:], indirect=True, ids=lambda commit: commit[:7])
def test_released_subscriptions_carry_on(release, standing, database_url, tmp_path, request):
    backup = tmp_path / "backup.db"
    written = release.run(
        "write_standing", database_url=database_url, backup=backup, settings=SETTINGS, start=START
    )
    check_the_release_left_work(standing, written, backup)

    # The old client meets the database opened in place, and today's meets the restored backup.
    check_nothing_changed(partial(release.run, "standing"), database_url, written)
    check_trade_goes_on(standing, database_url, written)

    restored = f"sqlite:///{tmp_path / 'restored.db'}"
    if database_url.startswith("postgresql"):
        restored = request.getfixturevalue("postgres").new_database()
    words = ["restore", backup, "--database-url", restored, "--data-dir", tmp_path]
    assert cli.run(list(map(str, words))) == 0
    check_nothing_changed(standing.main, restored, written)
    check_trade_goes_on(standing, restored, written)
