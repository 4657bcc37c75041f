"""Leaves the market of `standing` stopped amid its second day, and a backup of it."""

import tempfile

import standing

from gainmarket_server import LocalMarket, cli

DAY = 86_400


def main(database_url, backup, settings, start):
    now = start
    settings = settings | {"clock": lambda: now}
    with LocalMarket(database_url=database_url, **settings) as market:
        keys = standing.open_accounts(market.operator)
        with standing.connect(market.address, keys) as clients:
            first = standing.first_day(clients)
            now += DAY
            standing.report(clients, 0)
            clients.operator.settle()

    with (
        LocalMarket(database_url=database_url, divide=False, **settings) as market,
        standing.connect(market.address, keys) as clients,
    ):
        second = standing.second_day(clients)
        with clients.depot.attach("own") as own:
            next(own)
        queued = standing.read(clients)
        assert cli.run(["backup", backup, "--database-url", database_url]) == 0

    # What this version would have billed and paid out on the third day, worked out on a copy.
    now += DAY
    with tempfile.TemporaryDirectory() as folder:
        assert cli.run(["restore", backup, "--data-dir", folder]) == 0
        with (
            LocalMarket(folder, **settings) as market,
            standing.connect(market.address, keys) as clients,
        ):
            standing.report(clients, 2)
            clients.operator.settle()
            settled = standing.read(clients)
    return {"keys": keys, "answers": [first, second], "queued": queued, "settled": settled}
