"""Leaves a stopped market with its divisions still queued, and a backup of it."""

import tempfile

import history
from sample_data import LABELS, STREAMS, TIMES

from gainmarket import Buyer, Seller
from gainmarket_server import LocalMarket, cli


def main(database_url, backup, settings):
    with LocalMarket(database_url=database_url, **settings) as market:
        keys = history.open_accounts(market.operator)
        # One order is divided already, and was paid to a stream that is no longer on sale.
        with (
            Seller(market.address, keys["kiosk"]) as kiosk,
            Buyer(market.address, keys["depot"]) as depot,
        ):
            kiosk.upload(STREAMS.strong.rename("early"))
            market.operator.deposit("depot", 1000)
            depot.buy(LABELS, TIMES, 1000)
            market.operator.settle()
            kiosk.withdraw_stream("early")

    with LocalMarket(database_url=database_url, divide=False, **settings) as market:
        keys["operator"] = market.operator.api_key
        answers = history.act(market.address, keys)
        queued = history.read(market.address, keys)
        assert cli.run(["backup", backup, "--database-url", database_url]) == 0

    # What this version would have paid for the queued orders, worked out on a copy.
    with tempfile.TemporaryDirectory() as folder:
        assert cli.run(["restore", backup, "--data-dir", folder]) == 0
        with LocalMarket(folder, **settings) as market:
            market.operator.settle()
            settled = history.read(market.address, {**keys, "operator": market.operator.api_key})
    return {"keys": keys, "answers": answers, "queued": queued, "settled": settled}
